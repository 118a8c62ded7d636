// Masking when parameter names are lost. The real wrappers, compilers and minifiers are in e2e/.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { runInNewContext } from 'node:vm';
import { configure, logCalls } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines } from '../support/harness.ts';

test('where names are lost, strings are masked until redact says which are secret', async () => {
  const { stderr } = await run(`
    // Every long name in a function's source reads as one letter, in funlog's own functions too.
    const { toString } = Function.prototype;
    Function.prototype.toString = function () { return toString.call(this).replace(/\\w{12,}/g, 'n'); };
    configure({ showReturnsOnly: true });
    for (const redact of [true, ['ssn'], [1], []]) logCalls(function login(u, p, t) {}, { redact })('ada', 'hunter2', 3);
    logCalls(function find(user) { return user; })('ada');
    logCalls(function t() { return 'hunter2'; })();
    logCalls(function t() { return 'ada'; }, { name: 'whoami' })();`);
  const [warning, ...lines] = stderr.trim().split('\n');
  assert.equal(
    warning,
    'funlog: login has lost its parameter names, because it passes its arguments on, or is compiled or minified. So its strings show as ***. ' +
      'To show them, here and in other such functions, give the positions of secret arguments, as in redact: [1], or redact: []',
  );
  assert.deepEqual(lines, [
    '⏱ Call to login(***, ***, 3) took 0ns: undefined',
    '⏱ Call to login(***, ***, 3) took 0ns: undefined',
    '⏱ Call to login(ada, ***, 3) took 0ns: undefined',
    '⏱ Call to login(ada, hunter2, 3) took 0ns: undefined',
    '⏱ Call to find(ada) took 0ns: ada',
    '⏱ Call to t() took 0ns: ***',
    '⏱ Call to whoami() took 0ns: ada',
  ]);
});

function login(_user, _password, _tries) {}
const compiled = (source) => runInNewContext(`(${source})`, { login });

function assertShows(fn, args, options = {}) {
  logCalls(fn, { name: 'f', showCallsOnly: true, ...options })('ada', 'tulip', 3);
  assertLines(`≫ Call: f(${args})`);
}

describe('strings are masked, until redact says which are secret, behind', () => {
  const sources = [
    '(...args) => login(...args)',
    'function (...callArgs) { return login.apply(this, callArgs); }',
    '(...values) => login(...values)',
    '(...values) => Reflect.apply(login, null, values)',
    '(...params) => login(params[0], params[1])',
    '(...$) => { const call = { list: $ }; }',
    'function () { return login.apply(this, arguments); }',
    'function () { return login(...arguments); }',
    'function (a0, a1) { return login.apply(this, arguments); }',
    'function () { var password = arguments.length > 1 ? arguments[1] : 0; }',
    'function (_x, _x2) {}',
    'function (_0, _10) {}',
  ];
  const functions = {
    ...Object.fromEntries(sources.map((source) => [source, compiled(source)])),
    bind: login.bind(null),
    'bind, with a new name': Object.defineProperty(login.bind(null), 'name', { value: 'login' }),
    'a proxy': new Proxy(login, {}),
    'a proxy of a function with no name': new Proxy(compiled('(user, password) => 0'), {}),
    promisify: promisify(login),
  };
  for (const [title, fn] of Object.entries(functions)) {
    test(title, () => {
      assertShows(fn, '***, ***, 3');
      assertShows(fn, 'ada, ***, 3', { redact: [1] });
      assertShows(fn, 'ada, tulip, 3', { redact: [] });
    });
  }

  test("bind, on an engine that writes a native function's current name into its source", (t) => {
    const bound = login.bind(null);
    const { toString: sourceOf } = Function.prototype;
    t.mock.method(Function.prototype, 'toString', function () {
      return this === bound ? `function ${bound.name}() { [native code] }` : sourceOf.call(this);
    });
    assertShows(bound, '***, ***, 3');
  });

  test("another decorator's wrapper", () => {
    const step = (method) =>
      function (...args) {
        return method.apply(this, args);
      };
    configure({ showCallsOnly: true });
    @logCalls
    class Page {
      @step register(_user, _password) {}
    }
    new Page().register('ada', 'tulip');
    assertLines('≫ Call: Page.register(***, ***)');
  });
});

test('a parameter that keeps its name shows beside those that are passed on', () => {
  assertShows(compiled('(user, ...rest) => login(user, ...rest)'), 'ada, ***, 3');
  assertShows(compiled('function (user) { login.apply(this, arguments); }'), 'ada, ***, 3');
});

describe('strings still show for', () => {
  const sources = [
    '(...parts) => parts.join()',
    '(...parts) => login(...parts)',
    '(...args) => args.join()',
    '(...names) => names.map(String)',
    '(user) => user',
    'function (s) { /* takes two arguments only */ return arguments.length; }',
    '(s) => [s.arguments, { arguments: 1 }, "Too many arguments", `Bad arguments.`]',
    '(_, b) => b',
  ];
  for (const source of sources) test(source, () => assertShows(compiled(source), 'ada, tulip, 3'));

  test('built-ins', () => {
    configure({ showCallsOnly: true });
    logCalls(JSON.parse)('"a"');
    logCalls(join)('a', 'b');
    assertLines(`≫ Call: parse('"a"')`, '≫ Call: join(a, b)');
  });

  test('short names, with spaces or with a long name beside them', async () => {
    const { stderr } = await run(`
      configure({ showReturnsOnly: true });
      for (const fn of [(a, b) => a + b, function (a, b){ return a + b; }, (a,other)=>a+other]) logCalls(fn, { name: 'f' })('x', 'y');`);
    assert.equal(stderr, '⏱ Call to f(x, y) took 0ns: xy\n'.repeat(3));
  });
});
