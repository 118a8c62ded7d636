// configure, levels, enabled, FUNLOG, logger and onCall.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import {
  configure,
  formatCall,
  formatValue,
  getTallies,
  logCalls,
  logIfModifies,
  logNote,
  logTallies,
  resetConfig,
  tallyCalls,
  traceCalls,
} from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, clock, lines, spend } from '../support/harness.ts';

function half(n) {
  spend(n);
  if (n % 2) throw 'odd';
  return n / 2;
}

function loggerWith(...methods) {
  const entries = methods.map((method) => [
    method,
    function (...args) {
      lines.push(`${this.id}.${method} ${args.join('|')}`);
    },
  ]);
  return { id: 'logger', ...Object.fromEntries(entries) };
}

describe('configure', () => {
  test('reaches functions already wrapped and called', () => {
    const wrapped = logCalls(half, { showCallNumbers: true });
    wrapped(2);
    configure({ showTimingOnly: true, includeModule: true });
    wrapped(2);
    assertLines(
      '≫ Call: half[1](2)',
      '≪ Call done: half[1]() took 2.00ms: 1',
      '⏱ Call to settings.test.half[2] took 2.00ms',
    );
  });

  test('merges, returns a copy, and resets', () => {
    resetConfig();
    configure({ level: 'warn', showCallsOnly: true, redact: ['ssn'] }).redact.pop();
    assert.deepEqual(configure({ showTimingOnly: true, level: undefined }), {
      level: 'warn',
      showTimingOnly: true,
      redact: ['ssn'],
    });
    assert.equal(formatValue({ ssn: 1 }), '{ ssn: *** }');
    resetConfig();
    assert.deepEqual(configure(), {});
  });

  test("gives way to a wrapper's own option, mode or destination", () => {
    configure({ showTimingOnly: true, ifSlowerThanSec: 9, enabled: false });
    logCalls(half, { showCallsOnly: true, enabled: true, logger: loggerWith('info') })(2);
    configure({ showCallsOnly: true, enabled: true });
    logCalls(half, { ifSlowerThanSec: 0.001 })(2);
    assertLines('logger.info ≫ Call: half(2)', '⏱ Call to half(2) took 2.00ms');
  });

  test("takes an ifSlowerThanSec of 0 as logCalls' default, not as a progress line for every call", () => {
    configure({ ifSlowerThanSec: 0, periodicRatio: Infinity });
    tallyCalls(half)(2);
    assertLines();
  });

  test('minLevel silences lines, but not tallies or failures of a higher level', () => {
    configure({ minLevel: 'warning' });
    const wrapped = tallyCalls(logCalls(half, { errorLevel: 'error' }));
    wrapped(2);
    assert.throws(() => wrapped(3));
    logTallies();
    assertLines('≪ Exception: half(3) took 3.00ms: odd');
    assert.equal(getTallies()[0].calls, 2);
  });
});

test('an enabled function chooses among the calls of a generator too', async () => {
  const options = { name: 'rows', showReturnsOnly: true, enabled: (n) => n > 1 };
  function* rows(n) {
    yield n;
  }
  async function* laterRows(n) {
    yield n;
  }
  for (const fn of [rows, laterRows]) {
    for (const n of [1, 2]) assert.equal((await logCalls(fn, options)(n).return(n)).value, n);
    assertLines('⏱ Call to rows(2) took 0ns: yielded 0');
  }
});

test("a formatter's own options take priority over those from configure", () => {
  configure({ redact: false, truncateLength: 5, reprFunc: () => 'configured' });
  const own = { redact: true, truncateLength: 50, reprFunc: () => undefined };
  assert.equal(formatValue({ password: 'hunter2' }, own), '{ password: *** }');
  assert.equal(formatCall('login', [{ password: 'hunter2' }], own), 'login({ password: *** })');
});

test('a call that is not enabled runs unobserved', () => {
  for (const wrap of [logCalls, tallyCalls, logIfModifies]) {
    assert.equal(wrap(half, { enabled: false })(2), 1);
    assert.equal(wrap(half, { enabled: (n) => n > 2 })(2), 1);
  }
  assert.deepEqual([lines, getTallies(), clock.reads], [[], [], 0]);
  logIfModifies(half, { enabled: (n) => n > 2 })(4);
  assertLines('half(4) -> 2');
});

describe('FUNLOG', () => {
  for (const value of ['off', ' OFF ', '0', 'False']) {
    test(`'${value}' returns originals and silences everything`, () => {
      const early = logCalls(half);
      process.env.FUNLOG = value;
      for (const wrap of [logCalls, tallyCalls, logIfModifies({})]) assert.equal(wrap(half), half);
      class Box {
        @logCalls field = half;
      }
      const api = { half };
      traceCalls(api);
      assert.deepEqual([new Box().field, api.half], [half, half]);
      early(2);
      logNote('x');
      assertLines();
    });
  }

  test('off silences the reports too, and a level lets tallies count', async () => {
    const program =
      'tallyCalls(spend)(1); console.log(getTallies().length); logTallies(); tallyCalls(spend)(1);';
    for (const [FUNLOG, stdout] of [
      ['off', '0\n'],
      ['error', '1\n'],
    ]) {
      assert.deepEqual(await run(program, { env: { FUNLOG } }), {
        stdout,
        stderr: '',
        code: 0,
        signal: null,
      });
    }
  });

  test('a level overrides minLevel', () => {
    process.env.FUNLOG = 'Warn';
    configure({ minLevel: 'error', showCallsOnly: true });
    logCalls(half)(2);
    logCalls(half, { level: 'warn' })(4);
    assertLines('≫ Call: half(4)');
  });

  test('an unknown value earns one warning', async () => {
    const { stderr } = await run("logNote('a'); logNote('b');", { env: { FUNLOG: 'loud' } });
    assert.equal(stderr, 'funlog: ignoring FUNLOG=loud; expected debug, info, warn, error or off\na\nb\n');
  });
});

describe('logger', () => {
  test('gets one string through the method of the level, looked up on each call', () => {
    const logger = loggerWith('warn', 'error');
    const wrapped = logCalls(half, { logger, level: 'warning', errorLevel: 'error', showReturnsOnly: true });
    wrapped(2);
    logger.error = loggerWith('swapped').swapped;
    assert.throws(() => wrapped(1));
    assertLines(
      'logger.warn ⏱ Call to half(2) took 2.00ms: 1',
      'logger.swapped ≪ Exception: half(1) took 1.00ms: odd',
    );
  });

  test('may have log for info, and loses to logFunc', () => {
    configure({ showCallsOnly: true });
    logCalls(half, { logger: loggerWith('log') })(2);
    logCalls(half, { logger: loggerWith('info'), logFunc: (...args) => lines.push(args) })(2);
    assertLines('logger.log ≫ Call: half(2)', ['≫ Call: half(2)']);
  });

  test('has nothing formatted while its level is off', (t) => {
    const reprFunc = t.mock.fn();
    const logger = { ...loggerWith('info'), isLevelEnabled: (level) => level === logger.level };
    const wrapped = logCalls(half, { logger, reprFunc, showReturnsOnly: true });
    wrapped(2);
    logIfModifies(half, { logger, reprFunc })(2);
    assert.equal(reprFunc.mock.callCount(), 0);
    logger.level = 'info';
    wrapped(4);
    assertLines('logger.info ⏱ Call to half(4) took 4.00ms: 2');
  });
});

describe('onCall', () => {
  const onCall = (record) => lines.push(record);

  for (const wrap of [logCalls, tallyCalls, logIfModifies]) {
    test('gets a record of each call, whatever the level', (t) => {
      t.mock.method(Date, 'now', () => 1e12 + clock.ms);
      configure({ minLevel: 'error' });
      const wrapped = wrap(half, { onCall });
      wrapped(2, { token: 'raw' });
      assert.throws(() => wrapped(3));
      const common = { name: 'half', depth: 0 };
      assertLines(
        {
          ...common,
          args: [2, { token: 'raw' }],
          failed: false,
          result: 1,
          error: undefined,
          startedAt: 1e12,
          elapsedSec: 0.002,
          callNumber: 1,
        },
        {
          ...common,
          args: [3],
          failed: true,
          result: undefined,
          error: 'odd',
          startedAt: 1e12 + 2,
          elapsedSec: 0.003,
          callNumber: 2,
        },
      );
    });
  }

  test('under logCalls gets only calls past ifSlowerThanSec', () => {
    const wrapped = logCalls(half, { onCall, logFunc() {}, ifSlowerThanSec: 0.003 });
    wrapped(2);
    wrapped(4);
    assert.deepEqual(
      lines.map((record) => record.callNumber),
      [2],
    );
  });

  test('under sampleEvery gets only timed calls, numbered among all', () => {
    const wrapped = tallyCalls(half, { onCall, sampleEvery: 100, periodicRatio: Infinity });
    for (let n = 1; n <= 3000; n++) wrapped(2, n);
    assert.ok(lines.length > 1000 && lines.length < 1050, `${lines.length} records`);
    for (const { callNumber, args } of lines) assert.equal(callNumber, args[1]);
  });

  test('gives depths, and whole durations for recursive calls', () => {
    configure({ logFunc() {} });
    const dive = tallyCalls(
      logCalls((n) => spend(1000) ?? (n && dive(n - 1)), { indent: true }),
      { onCall },
    );
    dive(1);
    assert.deepEqual(
      lines.map(({ callNumber, depth, elapsedSec }) => [callNumber, depth, elapsedSec]),
      [
        [2, 1, 1],
        [1, 0, 2],
      ],
    );
  });
});
