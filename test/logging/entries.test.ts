// logEntry. The real loggers are in e2e/.
import assert from 'node:assert/strict';
import { beforeEach, test } from 'node:test';
import {
  configure,
  getTallies,
  logCalls,
  logIfModifies,
  logNote,
  logTallies,
  tallyCalls,
} from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, lines, spend } from '../support/harness.ts';

const logEntry = (entry) => lines.push(entry);
beforeEach(() => configure({ logEntry }));

function login(user, password) {
  spend(2);
  if (user instanceof Error) throw user;
  return { user, token: password };
}

test('a call and its return have the fields that their lines show', async () => {
  const common = { level: 'warn', fn: 'login' };
  const result = "{ user: 'ada', token: *** }";
  logCalls(login, { level: 'warning' })('ada', 'hunter2');
  logCalls(login, { level: 'warn', showTimingOnly: true })('ada', 'hunter2');
  await logCalls(async () => spend(2), { name: 'login', level: 'warn', showReturnsOnly: true })();
  const returned = { ...common, event: 'return', elapsedSec: 0.002 };
  assertLines(
    { ...common, event: 'call', message: '≫ Call: login(ada, ***)', args: 'ada, ***' },
    { ...returned, message: `≪ Call done: login() took 2.00ms: ${result}`, result },
    { ...returned, message: '⏱ Call to login took 2.00ms' },
    { ...returned, message: '⏱ Call to login() took 2.00ms: undefined', args: '', result: 'undefined' },
  );
});

test('an exception has its stack, masked and bounded', () => {
  const failing = logCalls(login, { showErrorsOnly: true, showArgs: false, errorLevel: 'error' });
  const error = new TypeError('no db://app:hunter2@host');
  assert.throws(() => failing(error));
  assertLines({
    level: 'error',
    event: 'exception',
    message: '≪ Exception: login took 2.00ms: TypeError: no db://app:***@host',
    fn: 'login',
    error: 'TypeError: no db://app:***@host',
    elapsedSec: 0.002,
    stack: error.stack.replace('hunter2', '***'),
  });
  const long = new Error('x'.repeat(9000));
  const frames = long.stack.slice(long.stack.indexOf('\n'));
  assert.throws(() => failing(long));
  assert.equal(lines.pop().stack, `Error: ${'x'.repeat(3992 - frames.length)}…${frames}`);
});

test('a secret that is masked to the end of the message leaves the frames', () => {
  const failing = logCalls(login, { showErrorsOnly: true });
  for (const secret of ['{"user":"ada"}', '"unclosed', '{\n  at: 1,\n  at home\n  pw: "x" }']) {
    const error = new Error(`Invalid credentials: ${secret}`);
    assert.throws(() => failing(error));
    assert.equal(lines.pop().stack, error.stack.replace(secret, '***'));
  }
});

test("a failed query's values are masked to the end of the message, and its frames stay", () => {
  const query = 'Failed query: update users set note = $1\nparams: ';
  const manyRows = 'ada,'.repeat(5000);
  for (const values of ['ada@mail.test,a note', 'one\ntwo', 'Error: x\n    at home (/a.js:1:2)', manyRows]) {
    const error = new Error(query + values);
    assert.throws(() => logCalls(login, { showErrorsOnly: true })(error));
    const entry = lines.pop();
    assert.equal(entry.error, `Error: ${query.replace('\n', '\\n')}***`);
    assert.equal(entry.stack, error.stack.replace(values, '***'));
  }
  const inner = (values) =>
    `Error: no\n    at a (/a.js:1:2)\nCaused by: ${query}${values}\n    at b (/b.js:1:2)`;
  assert.equal(stackOf(inner('ada')), inner('***'));
});

test('nothing is masked in a query with no values, in other text with params, or with redact: false', () => {
  for (const [message, redact] of [
    ['Failed query: select 1\nparams: ', true],
    ['Bad route\nparams: id', true],
    ['Failed query: select $1\nparams: ada', false],
  ]) {
    const error = new Error(message);
    assert.throws(() => logCalls(login, { showErrorsOnly: true, redact })(error));
    assert.equal(lines.pop().stack, error.stack);
  }
});

test('if a line shows issues instead of the message, the stack has only the name and the frames', () => {
  const failing = logCalls(login, { showErrorsOnly: true });
  const issues = Array(200).fill({ message: 'bad', input: 'tulip42' });
  const message = JSON.stringify(issues, null, 2);
  const frames = '\n    at parse (/app/zod.js:1:2)\n    at Array.map (<anonymous>)';
  const stackWith = (fields) => {
    assert.throws(() => failing(Object.assign(new Error(message), { name: 'ZodError', issues }, fields)));
    return lines.pop().stack;
  };
  assert.equal(stackWith({ stack: `ZodError: ${message}${frames}` }), `ZodError${frames}`);
  assert.equal(stackWith({ stack: `ZodError: ${message}` }), 'ZodError');
  assert.equal(
    stackWith({ stack: 'parse@https://a.test/zod.js:1:2' }),
    'ZodError\nparse@https://a.test/zod.js:1:2',
  );
  assert.equal(stackWith({ name: 'Other', stack: `Other: no${frames}` }), `Other: no${frames}`);
});

function stackOf(stack) {
  assert.throws(() => logCalls(login, { showErrorsOnly: true })(Object.assign(new Error('no'), { stack })));
  return lines.pop().stack;
}

test('a frame is masked if it holds a URL or is no ordinary frame', () => {
  const stack = (secret) =>
    [
      'Error: no',
      '    at getToken (/app/token.service.js:12:5)',
      `    at load (https://app:${secret}@cdn.test/a.js:1:2)`,
      `    at file:///app/a.js?token=${secret}&v=1:3:4`,
      '    at new Cookie (C:\\app\\cookie.js:5:6)',
      `    at login with password: ${secret}`,
      '    at Array.map (<anonymous>)',
    ].join('\n');
  assert.equal(stackOf(stack('hunter2')), stack('***'));
});

test('only the part of a long stack that is kept is searched', (t) => {
  const frames = '\n    at run (/app/child.js:1:2)'.repeat(4000);
  const stack = `Error: Command failed${frames}\n\nNode.js v20${frames}`;
  // Every kind of search comes down to `exec`, once that is replaced.
  const exec = t.mock.method(RegExp.prototype, 'exec');
  const shown = stackOf(stack);
  const longest = Math.max(...exec.mock.calls.map(({ arguments: [text] }) => String(text).length));
  exec.mock.restore();
  assert.equal(shown, `${stack.slice(0, 3999)}…`);
  assert.ok(longest > 3000 && longest < 5000, `${longest} characters`);
});

test('what has no stack, or only a getter for one, gives none', () => {
  const get = () => 'a getter ran';
  for (const thrown of ['x', null, Object.defineProperty({}, 'stack', { get })]) {
    assert.throws(
      logCalls(
        () => {
          throw thrown;
        },
        { showErrorsOnly: true },
      ),
    );
    assert.deepEqual(Object.keys(lines.pop()), [
      'level',
      'message',
      'event',
      'fn',
      'args',
      'error',
      'elapsedSec',
    ]);
  }
});

test('a change, a note, progress and a report', () => {
  logIfModifies(Math.abs)(-1);
  logNote('retrying', 2);
  tallyCalls(spend)(5);
  tallyCalls(() => {}, { periodicRatio: Infinity })();
  logTallies({ ifSlowerThanSec: 0.001 });
  const level = 'info';
  assertLines(
    { level, event: 'modified', message: 'abs(-1) -> 1', fn: 'abs', args: '-1', result: '1' },
    { level, event: 'note', message: 'retrying 2' },
    {
      level,
      event: 'progress',
      message: '⏱ spend() took 5.00ms, now called 1 time, 5.00ms avg per call, total time 5.00ms',
      fn: 'spend',
      elapsedSec: 0.005,
    },
    {
      level,
      event: 'tallies',
      message: '⏱ Function tallies:\n    spend() was called 1 time, total time 5.00ms, avg per call 5.00ms',
      tallies: getTallies().slice(0, 1),
    },
  );
});

test('it wins over logFunc and logger, and gives way to a later or closer destination', () => {
  const logFunc = (line) => lines.push(line);
  const logger = { info: assert.fail, isLevelEnabled: () => false };
  configure({ showCallsOnly: true });
  logCalls(Math.abs, { logEntry: ({ event }) => lines.push(event), logFunc, logger })(1);
  logCalls(Math.abs, { logFunc })(2);
  configure({ logFunc });
  logCalls(Math.abs)(3);
  assertLines('call', '≫ Call: abs(2)', '≫ Call: abs(3)');
});

test('a line that goes elsewhere reads no stack', () => {
  const asked = [];
  const getOwnPropertyDescriptor = (target, key) =>
    asked.push(key) && Reflect.getOwnPropertyDescriptor(target, key);
  const error = new Proxy(new Error('x'), { getOwnPropertyDescriptor });
  for (const [destination, isRead] of [
    [{ logFunc() {} }, false],
    [{ logEntry }, true],
  ]) {
    assert.throws(() => logCalls(login, destination)(error));
    assert.equal(asked.includes('stack'), isRead);
  }
});

test("the report at exit takes it, and funlog's warnings stay on stderr", async () => {
  const { stdout, stderr } = await run(`
    logTalliesOnExit({ logEntry: ({ event, tallies }) => console.log(event, tallies[0].calls) });
    configure({ logEntry: ({ event }) => console.log(event), onCall() { throw 'x'; } });
    tallyCalls(spend)(1);`);
  assert.deepEqual([stdout, stderr], ['progress\ntallies 1\n', 'funlog: onCall failed: x\n']);
});
