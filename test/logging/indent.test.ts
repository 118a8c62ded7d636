import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { configure, logCalls, logNote } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, lines, nextTurn } from '../support/harness.ts';
import { silently, tallyOf } from '../support/tallying.ts';

const indented = (name, fn, options = { showCallsOnly: true }) =>
  logCalls(fn, { name, indent: true, ...options });

test('both lines and notes stand at the depth of their call', () => {
  const inner = indented('inner', () => logNote('retrying', { attempt: 2 }, 'a\nb'), {});
  const flat = logCalls(inner, { name: 'flat', showCallsOnly: true });
  indented('outer', flat, {})();
  assertLines(
    '≫ Call: outer()',
    '≫ Call: flat()',
    '  ≫ Call: inner()',
    '    retrying { attempt: 2 } a\\nb',
    '  ≪ Call done: inner() took 0ns: undefined',
    '≪ Call done: outer() took 0ns: undefined',
  );
});

test('depth holds across await and between concurrent calls', async () => {
  const step = indented('step', async (id) => {
    await nextTurn();
    logNote(id);
  });
  const job = indented('job', async (id) => {
    await nextTurn();
    await step(id);
  });
  const both = Promise.all([job('a'), job('b')]);
  logNote('meanwhile');
  await both;
  assertLines(
    '≫ Call: job(a)',
    '≫ Call: job(b)',
    'meanwhile',
    '… in job(a)',
    '  ≫ Call: step(a)',
    '… in job(b)',
    '  ≫ Call: step(b)',
    '  … in job(a) › step(a)',
    '    a',
    '  … in job(b) › step(b)',
    '    b',
  );
});

test('a generator encloses its own steps, and not its consumer', () => {
  const rows = indented('rows', function* () {
    yield logNote('made');
  });
  for (const _ of rows()) logNote('used');
  assertLines('≫ Call: rows()', '  made', 'used');
});

test('a call that has ended encloses nothing', async () => {
  indented('schedule', () => void setImmediate(logNote, 'later'))();
  await nextTurn();
  assertLines('≫ Call: schedule()', 'later');
});

test('a timer from the bottom of a very deep recursion that has ended still works', async () => {
  const quietly = { showErrorsOnly: true };
  const later = indented('later', () => logNote('later'), quietly);
  const dive = indented(
    'dive',
    async (n) => (n > (await 0) ? await dive(n - 1) : void setImmediate(later)),
    quietly,
  );
  await dive(20_000);
  await nextTurn();
  assertLines('  later');
});

test('past 40 levels a number replaces further spaces', () => {
  const dive = indented('dive', (n) => n < 41 && dive(n + 1));
  dive(0);
  assert.deepEqual(lines.slice(40), [
    `${' '.repeat(80)}≫ Call: dive(40)`,
    `${' '.repeat(80)}[41] ≫ Call: dive(41)`,
  ]);
});

test('notes follow the configured level and switch', () => {
  configure({ level: 'debug', minLevel: 'info' });
  logNote('below the level');
  configure({ level: 'info', enabled: false });
  logNote('switched off');
  assertLines();
});

test('a program that never asks for indent has no async context', async () => {
  const { stdout } = await run(`
    import { AsyncLocalStorage } from 'node:async_hooks';
    AsyncLocalStorage.prototype.run = (_, action) => console.log('entered') ?? action();
    configure({ logFunc() {}, onCall() {} });
    await tallyCalls(logCalls(async () => logNote('x')))();
    console.log('asking');
    logCalls(() => {}, { indent: true })();`);
  assert.equal(stdout, 'asking\nentered\nentered\n');
});

test("the first run of the async context is not in a call's time", async () => {
  const { stderr } = await run(`
    import { AsyncLocalStorage } from 'node:async_hooks';
    let runs = 0;
    AsyncLocalStorage.prototype.run = (_, action) => spend(runs++ === 0 ? 100 : 0) ?? action();
    logCalls(function first() { spend(1); }, { indent: true, showTimingOnly: true })();`);
  assert.equal(stderr, '⏱ Call to first took 1.00ms\n');
});

describe('maxDepth', () => {
  /** Calls itself until `n` is 4, and then throws. */
  function diver(options, wrap = (fn) => fn) {
    const body = (n) => (n < 4 ? (logNote(`at ${n}`) ?? dive(n + 1)) : assert.fail(new Error('deep')));
    const dive = wrap(logCalls(body, { name: 'dive', ...options }));
    return dive;
  }
  const TWO_LEVELS = [
    '≫ Call: dive(1)',
    '  at 1',
    '  ≫ Call: dive(2)',
    '    at 2',
    '  ≪ Exception: dive(2) took 0ns: Error: deep',
    '≪ Exception: dive(1) took 0ns: Error: deep',
  ];

  test('prints that many levels, indented, from a wrapper or from configure', () => {
    assert.throws(() => diver({ maxDepth: 2 })(1));
    assertLines(...TWO_LEVELS);
    configure({ maxDepth: 2 });
    assert.throws(() => diver()(1));
    assertLines(...TWO_LEVELS);
  });

  test('still cuts the tree with indent: false', () => {
    assert.throws(() => diver({ maxDepth: 2, indent: false })(1));
    assertLines(...TWO_LEVELS.map((line) => line.trim()));
  });

  test('holds across await, and in a mode that starts no line', async () => {
    const dive = logCalls(async (n) => (await nextTurn()) ?? (n < 3 ? dive(n + 1) : assert.fail('deep')), {
      name: 'dive',
      maxDepth: 1,
      indent: false,
      showErrorsOnly: true,
      reprFunc: (value) => value.message,
    });
    await assert.rejects(dive(1));
    assertLines('≪ Exception: dive(1) took 0ns: deep');
  });

  test('formats nothing deeper, and still counts those calls', () => {
    const seen = { formatted: new Set(), records: [] };
    const options = {
      maxDepth: 1,
      showCallsOnly: true,
      showCallNumbers: true,
      reprFunc: (value) => void seen.formatted.add(value),
      onCall: ({ callNumber, depth }) => seen.records.push(`${callNumber} at ${depth}`),
    };
    const dive = diver(options, (fn) => silently('dive', fn));
    for (const n of [2, 4]) assert.throws(() => dive(n));
    assertLines('≫ Call: dive[1](2)', '  at 2', '≫ Call: dive[4](4)');
    assert.deepEqual(seen, { formatted: new Set([2, 4]), records: ['3 at 2', '2 at 1', '1 at 0', '4 at 0'] });
    assert.equal(tallyOf('dive').calls, 4);
  });

  for (const maxDepth of [1, 2]) {
    test(`of ${maxDepth} counts only running calls, so a poller that starts its next round goes on printing`, async () => {
      const rounds = [];
      const poll = logCalls(
        async (round) => {
          await nextTurn();
          if (round === 4) throw logNote('last') ?? 'down';
          rounds.push(poll(round + 1).catch(() => {}));
        },
        { name: 'poll', maxDepth, showReturnValue: false },
      );
      await poll(1);
      for (const round of rounds) await round;
      const started = (round) => (maxDepth > 1 ? [`  ≫ Call: poll(${round})`] : []);
      const done = (round) => `≪ Call done: poll(${round}) took 0ns`;
      assert.deepEqual(
        lines.filter((line) => !line.startsWith('… in ')),
        [
          '≫ Call: poll(1)',
          ...[1, 2, 3].flatMap((round) => [...started(round + 1), done(round)]),
          '  last',
          '≪ Exception: poll(4) took 0ns: down',
        ],
      );
    });
  }

  test('takes no stack trace for a deeper call', (t) => {
    const dive = logCalls((n) => n && dive(n - 1), { name: 'dive', maxDepth: 1, showCaller: true });
    const capture = t.mock.method(Error, 'captureStackTrace');
    dive(3);
    assert.equal(capture.mock.callCount(), 1);
  });

  test('hides the line for a deeper call that is still running', async (t) => {
    t.mock.timers.enable({ apis: ['setTimeout'] });
    const options = { maxDepth: 1, showErrorsOnly: true, showRunningAfterSec: 1 };
    const pending = indented('job', async () => await indented('step', nextTurn, options)(), options)();
    t.mock.timers.tick(1000);
    await pending;
    assertLines('⏱ Call to job() is still running after 1.00s');
  });

  test('of Infinity lifts a configured limit, and still indents', () => {
    configure({ maxDepth: 1 });
    assert.throws(() => diver({ maxDepth: Infinity, showCallsOnly: true })(3));
    assertLines('≫ Call: dive(3)', '  at 3', '  ≫ Call: dive(4)');
  });

  test('must be a whole number, 1 or more', () => {
    for (const maxDepth of [0, 1.5])
      assert.throws(() => logCalls({ maxDepth }), {
        message: `funlog: option maxDepth of logCalls must be a whole number, 1 or more, or Infinity, not ${maxDepth}`,
      });
  });
});
