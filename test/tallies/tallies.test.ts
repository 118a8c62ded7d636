import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { configure, getTallies, logCalls, logTallies, resetTallies, tallyCalls } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { Query } from '../support/fixtures/query.ts';
import { assertLines, clock, lines, nextTurn, spend } from '../support/harness.ts';
import { assertNear, figures, silently, tallyOf } from '../support/tallying.ts';

const shownCounts = () => lines.splice(0).map((line) => Number(/called (\d+)/.exec(line)[1]));

function fail(ms) {
  spend(ms);
  throw new Error('no');
}

describe('progress lines', () => {
  test('have one format', () => {
    const sleep = tallyCalls(spend, { name: 'sleep' });
    sleep(125);
    sleep(114);
    assertLines(
      '⏱ sleep() took 125ms, now called 1 time, 125ms avg per call, total time 125ms',
      '⏱ sleep() took 114ms, now called 2 times, 120ms avg per call, total time 239ms',
    );
  });

  const cases = [
    ['come as the count doubles, on a clock that stands still', {}, Array(20).fill(0), [1, 2, 4, 8, 16]],
    ['come as the total doubles', {}, [1, 1, 1, 1, 10, 1], [1, 2, 4, 5]],
    ['follow periodicRatio', { periodicRatio: 10 }, Array(100).fill(1), [1, 10, 100]],
    ['stay away under Infinity', { periodicRatio: Infinity }, [1, 100], []],
    ['wait for minTotalRuntimeSec', { minTotalRuntimeSec: 0.003 }, Array(6).fill(1), [3, 6]],
    ['come for slow calls', { periodicRatio: Infinity, ifSlowerThanSec: 0.005 }, [1, 6, 5, 7], [2, 4]],
  ];
  for (const [title, options, durations, expected] of cases) {
    test(title, () => {
      for (const ms of durations) tallyCalls(spend, options)(ms);
      assert.deepEqual(shownCounts(), expected);
    });
  }
});

test('getTallies gives plain data on the functions that were called, largest total first', () => {
  silently('unused', spend);
  silently('small', spend)(1);
  const save = silently('save', (ms) => (ms > 1000 ? fail(ms) : spend(ms)));
  save(1000);
  assert.throws(() => save(3000));
  const [{ p50Sec, p95Sec, p99Sec, ...first }, ...rest] = getTallies();
  assert.deepEqual(first, {
    name: 'save',
    calls: 2,
    errors: 1,
    totalSec: 4,
    selfSec: 4,
    avgSec: 2,
    minSec: 1,
    maxSec: 3,
    sampled: false,
  });
  for (const [actual, expected] of [
    [p50Sec, 1],
    [p95Sec, 3],
    [p99Sec, 3],
  ])
    assertNear(actual, expected, 0.04);
  assert.deepEqual(
    rest.map((tally) => tally.name),
    ['small'],
  );
});

describe('recursion counts once', () => {
  test('directly', () => {
    const sleep = silently('sleep', spend);
    const fibonacci = silently('fibonacci', (n) =>
      n <= 1 ? n : (sleep(40) ?? fibonacci(n - 1) + fibonacci(n - 2)),
    );
    assert.equal(fibonacci(12), 144);
    assert.equal(clock.ms, 9280);
    assert.deepEqual(figures('name', 'calls', 'totalSec', 'selfSec', 'maxSec'), [
      ['fibonacci', 465, 9.28, 0, 0.04],
      ['sleep', 232, 9.28, 9.28, 0.04],
    ]);
  });

  test('through another function', () => {
    const even = silently('even', (n) => spend(1000) ?? (n && odd(n - 1)));
    const odd = silently('odd', (n) => spend(2000) ?? even(n - 1));
    even(4);
    assert.deepEqual(figures('name', 'calls', 'totalSec', 'selfSec'), [
      ['even', 3, 7, 3],
      ['odd', 2, 6, 4],
    ]);
  });

  test("in a generator, whose steps leave its consumer's self time", () => {
    const walk = silently('walk', function* (depth) {
      yield spend(1000);
      if (depth > 0) yield* walk(depth - 1);
    });
    silently('consume', () => {
      for (const _ of walk(2)) spend(2000);
    })();
    assert.deepEqual(figures('name', 'calls', 'totalSec', 'selfSec'), [
      ['consume', 1, 9, 6],
      ['walk', 3, 3, 3],
    ]);
  });
});

test('async calls count from start to settlement, overlapping or failed', async () => {
  const gate = nextTurn();
  const load = silently('load', async (fails) => {
    spend(1000);
    await gate;
    if (fails) fail(0);
  });
  const pending = silently('start', () => [load(false), load(true)])();
  spend(3000);
  await Promise.allSettled(pending);
  assert.deepEqual(figures('name', 'calls', 'errors', 'totalSec', 'selfSec'), [
    ['load', 2, 1, 9, undefined],
    ['start', 1, 0, 2, 0],
  ]);
});

test("a generator's time includes its creation, which runs its parameters' defaults", () => {
  function* rows(_first = spend(300)) {
    yield spend(200);
  }
  assert.equal([...silently('rows', rows)()].length, 1);
  assert.deepEqual(figures('calls', 'totalSec'), [[1, 0.5]]);
  assert.equal([...logCalls(rows, { showTimingOnly: true })()].length, 1);
  assertLines('⏱ Call to rows took 500ms');
});

test('percentiles are within 4%, from nanoseconds to an hour', () => {
  for (let unit = 1e-6; unit < 4e4; unit *= 3.7) {
    resetTallies();
    clock.ms = 0;
    const work = silently('work', spend);
    for (let step = 1; step <= 100; step++) work(step * unit);
    const tally = tallyOf('work');
    for (const percent of [50, 95, 99]) assertNear(tally[`p${percent}Sec`], (percent * unit) / 1000, 0.04);
  }
});

test('a progress line follows level and includeModule', () => {
  tallyCalls(spend, { level: 'warn', includeModule: true, logger: { warn: (line) => lines.push(line) } })(1);
  assertLines(
    '⏱ tallies.test.spend() took 1.00ms, now called 1 time, 1.00ms avg per call, total time 1.00ms',
  );
});

describe('identity', () => {
  test('the same code shares a tally, and so does the same name option', () => {
    for (let request = 0; request < 3; request++)
      tallyCalls(function handle() {
        return request;
      })();
    silently('io', () => 1)();
    silently('io', () => 2)();
    assert.deepEqual(figures('name', 'calls'), [
      ['handle', 3],
      ['io', 2],
    ]);
  });

  test('closures of the same code share only if they are wrapped in one place, and one function always does', () => {
    const memoize = (fn) =>
      function memoized(value) {
        return fn(value);
      };
    const [parse, render] = [tallyCalls(memoize(Number)), tallyCalls(memoize(String))];
    for (const call of [parse, parse, render, tallyCalls(spend), tallyCalls(spend)]) call(0);
    assert.deepEqual(figures('name', 'calls'), [
      ['memoized', 2],
      ['memoized#2', 1],
      ['spend', 2],
    ]);
  });

  test('a module that is loaded again under a new query keeps its tallies', () => {
    for (const filename of ['file:///a/cart.js?v=1', 'file:///a/cart.js?v=2', 'file:///b/cart.js'])
      runInNewContext('tallyCalls(function add() {})()', { tallyCalls }, { filename });
    assert.deepEqual(figures('name', 'calls'), [
      ['add', 2],
      ['add#2', 1],
    ]);
  });

  test('namesakes are numbered', () => {
    tallyCalls(function parse() {
      return 1;
    })();
    tallyCalls(function parse() {
      return 2;
    })();
    assert.deepEqual(figures('name', 'calls'), [
      ['parse', 1],
      ['parse#2', 1],
    ]);
  });

  test('native and bound functions, which have no source, go by where they are wrapped', () => {
    for (const instance of [{}, {}]) tallyCalls(spend.bind(instance))(0);
    tallyCalls(JSON.parse)('1');
    tallyCalls(Date.parse)('1');
    assert.deepEqual(figures('name', 'calls'), [
      ['bound spend', 2],
      ['parse', 1],
      ['parse#2', 1],
    ]);
  });

  test('so do all functions on Hermes, where every source text reads the same', (t) => {
    t.mock.method(Function.prototype, 'toString', () => 'function parse(a0) { [bytecode] }');
    for (let n = 0; n < 2; n++) tallyCalls(function parse() {})();
    tallyCalls(function parse() {})();
    assert.deepEqual(figures('name', 'calls'), [
      ['parse', 2],
      ['parse#2', 1],
    ]);
  });

  test('a function tallied twice over does not count double', () => {
    tallyCalls(tallyCalls(spend))(1000);
    assert.deepEqual(figures('calls', 'totalSec'), [
      [1, 1],
      [1, 1],
    ]);
  });

  test('past 10,000 tallies the rest go into one, with one warning', async () => {
    const { stdout, stderr } = await run(`
      logTalliesOnExit(false);
      for (let n = 0; n < 10005; n++) tallyCalls(spend, { name: 'f' + n, periodicRatio: Infinity })(1);
      console.log(getTallies().length, getTallies()[0].name, getTallies()[0].calls);`);
    assert.equal(stdout, '10001 (others) 5\n');
    assert.equal(stderr, 'funlog: over 10000 tallies; further ones go into (others)\n');
  });
});

test('resetTallies starts again, and loses no call under way', async () => {
  const wait = tallyCalls(nextTurn);
  await wait();
  const pending = wait();
  resetTallies();
  assert.deepEqual(getTallies(), []);
  await pending;
  await wait();
  assert.deepEqual(figures('name', 'calls'), [['nextTurn', 2]]);
  assert.deepEqual(shownCounts(), [1, 1, 2]);
});

test('resetTallies in the middle of a recursion leaves no more than the clock', () => {
  const dive = silently('dive', (n) => {
    spend(1000);
    if (n === 2) resetTallies();
    if (n > 0) dive(n - 1);
  });
  dive(4);
  assert.deepEqual(figures('calls', 'totalSec', 'selfSec'), [[5, 5, 5]]);
});

test('a clock that is installed after the first call drives the durations', () => {
  let fakeMs = 0;
  const work = silently('work', () => (fakeMs += 3000));
  work();
  const real = Object.getOwnPropertyDescriptor(globalThis, 'performance');
  Object.defineProperty(globalThis, 'performance', { value: { now: () => fakeMs } });
  work();
  Object.defineProperty(globalThis, 'performance', real);
  assert.deepEqual(figures('calls', 'totalSec'), [[2, 3]]);
});

describe('the note on what tallying cost', () => {
  /** The report's last line, on a clock that takes a microsecond to read. */
  function lastLine(t, { calls, otherMs = 0, sampleEvery = 1, ...reportOptions }) {
    t.mock.method(performance, 'now', () => (clock.ms += 0.001));
    const hot = silently('hot', () => {}, { sampleEvery });
    silently('parent', () => {
      for (let n = 0; n < calls; n++) hot();
      spend(otherMs);
    })();
    logTallies(reportOptions);
    return lines.pop().split('\n').pop();
  }

  for (const table of [false, true]) {
    test(`ends a report, with table: ${table}, and subtracts nothing`, (t) => {
      assert.equal(
        lastLine(t, { calls: 10_000, table }),
        '    note: tallying 10001 calls cost about 30.00ms; part of that is in these times. For tiny functions, use funlog/profile',
      );
      assertNear(tallyOf('parent').totalSec, 0.02, 0.001);
    });
  }

  test('counts an untimed call as one reading', (t) => {
    assert.equal(
      lastLine(t, { calls: 20_000, sampleEvery: 1e6 }),
      '    note: tallying 20001 calls cost about 22.00ms; part of that is in these times. For tiny functions, use funlog/profile',
    );
  });

  function* count(steps) {
    for (let n = 0; n < steps; n++) yield n;
  }
  const kinds = [
    ['an async function', async () => {}, 2000, '20.00ms'],
    ['a function that returns a promise', () => Promise.resolve(), 2000, '58.00ms'],
    ['a followed query', () => new Query(() => 1), 2000, '116ms'],
    ['a short generator', count, 2000, '124ms', 2],
    ['a long generator', count, 2, '60.11ms', 10_000],
  ];
  for (const [kind, fn, calls, cost, steps] of kinds) {
    test(`gives ${kind} its own weight`, async (t) => {
      const hot = silently('hot', fn, { followPromiseLike: true });
      for (let n = 0; n < calls; n++) await (steps ? [...hot(steps)] : hot());
      t.mock.method(performance, 'now', () => (clock.ms += 0.001));
      logTallies();
      assert.equal(
        lines.pop().split('\n').pop(),
        `    note: tallying ${calls} calls cost about ${cost}; part of that is in these times. For tiny functions, use funlog/profile`,
      );
    });
  }

  test('forgets the cost of earlier calls at a reset, even while a call is running', (t) => {
    const hot = silently('hot', (work) => work?.());
    for (let n = 0; n < 10_000; n++) hot();
    hot(resetTallies);
    assert.match(lastLine(t, { calls: 1 }), /hot\(\) was called/);
  });

  test('is not raised by a clock that is slow until the engine has optimised the trial', (t) => {
    const hot = silently('hot', () => {});
    for (let n = 0; n < 100_000; n++) hot();
    let reads = 0;
    const { now } = performance;
    t.after(() => Object.assign(performance, { now }));
    performance.now = () => (clock.ms += ++reads < 60_000 ? 0.002 : 0.001);
    logTallies();
    assert.match(
      lines.pop(),
      /note: tallying 100000 calls cost about 300ms; part of that is in these times\. For tiny functions, use funlog\/profile$/,
    );
  });

  test('takes few readings of the clock after few calls', () => {
    const hot = silently('hot', () => {});
    for (let n = 0; n < 100; n++) hot();
    clock.reads = 0;
    logTallies();
    assert.ok(clock.reads <= 400, `${clock.reads} readings`);
  });

  test('stays away below 10 ms', (t) => assert.match(lastLine(t, { calls: 3000 }), /hot\(\) was called/));

  test('stays away below a tenth of the largest total', (t) => {
    assert.match(lastLine(t, { calls: 10_000, otherMs: 300 }), /hot\(\) was called/);
  });

  test('counts a total that top leaves out as the largest too', (t) => {
    assert.equal(lastLine(t, { calls: 10_000, otherMs: 300, sortBy: 'calls', top: 1 }), '    … 1 more');
  });
});

describe('logTallies', () => {
  function workload(name = 'query') {
    const query = silently(name, spend);
    silently('page', () => query(300) ?? query(300) ?? spend(200))();
    assert.throws(() => silently('save', fail)(3.1));
  }

  test('sends one message, or none', () => {
    logTallies();
    workload();
    logTallies({ ifSlowerThanSec: 1 });
    assertLines();
    logTallies();
    logTallies({ ifSlowerThanSec: 0.7 });
    const page = '⏱ Function tallies:\n    page() was called 1 time, total time 800ms, avg per call 800ms';
    assertLines(
      `${page}\n    query() was called 2 times, total time 600ms, avg per call 300ms\n    save() was called 1 time, total time 3.10ms, avg per call 3.10ms, 1 failed`,
      page,
    );
  });

  test('takes only its level and destination from configure', () => {
    workload();
    configure({
      ifSlowerThanSec: 100,
      enabled: false,
      level: 'warn',
      logger: { warn: (text) => lines.push(text.split('\n').length) },
    });
    logTallies();
    assertLines(4);
  });

  test('prints a table', () => {
    workload();
    logTallies({ table: true });
    assertLines(
      [
        '⏱ Function tallies:',
        '    function  calls  failed   total    self     avg     p50     p95     p99     max',
        '    page          1       0   800ms   200ms   800ms   800ms   800ms   800ms   800ms  ████████████████████',
        '    query         2       0   600ms   600ms   300ms   300ms   300ms   300ms   300ms  ███████████████',
        '    save          1       1  3.10ms  3.10ms  3.10ms  3.10ms  3.10ms  3.10ms  3.10ms  ▏',
      ].join('\n'),
    );
  });

  test('sorts by each column, largest first, and getTallies keeps its order', async () => {
    const run = (name, ...times) => times.map((ms) => silently(name, spend)(ms));
    await silently('waits', async () => spend(await nextTurn().then(() => 103)))();
    silently('parent', () => run('often', 20, 20, 20, 20, 20))();
    run('spiky', 105, 1);
    const orderBy = (sortBy) => {
      logTallies({
        sortBy,
        logEntry: ({ tallies }) => lines.push(tallies.map(({ name }) => name).join(' ')),
      });
    };
    ['total', 'self', 'calls', 'avg', 'max'].forEach(orderBy);
    assertLines(
      'spiky waits parent often',
      'spiky waits often parent',
      'often spiky waits parent',
      'waits parent spiky often',
      'spiky waits parent often',
    );
    assert.equal(figures('name').join(' '), 'spiky waits parent often');
  });

  test('shows self time in the sentences and the bars, when it sorts by that', async () => {
    workload();
    await silently('waits', async () => spend(await nextTurn().then(() => 300)))();
    logTallies({ sortBy: 'self' });
    logTallies({ sortBy: 'self', table: true, top: 2 });
    assertLines(
      [
        '⏱ Function tallies:',
        '    query() was called 2 times, total time 600ms, avg per call 300ms, self time 600ms',
        '    waits() was called 1 time, total time 300ms, avg per call 300ms, self time ≤300ms',
        '    page() was called 1 time, total time 800ms, avg per call 800ms, self time 200ms',
        '    save() was called 1 time, total time 3.10ms, avg per call 3.10ms, self time 3.10ms, 1 failed',
      ].join('\n'),
      [
        '⏱ Function tallies:',
        '    function  calls  failed  total    self    avg    p50    p95    p99    max',
        '    query         2       0  600ms   600ms  300ms  300ms  300ms  300ms  300ms  ████████████████████',
        '    waits         1       0  300ms  ≤300ms  300ms  300ms  300ms  300ms  300ms  ██████████',
        '    … 2 more',
      ].join('\n'),
    );
  });

  test('ranks a function that waits by its time on the clock, less the tallied synchronous time in it', async () => {
    const hot = silently('hot', spend);
    const main = silently('main', async () => {
      hot(100);
      await nextTurn();
      hot(100);
      spend(5);
    });
    const works = silently('works', async () => spend(100) ?? spend(await nextTurn().then(() => 200)));
    await main();
    // The time of a caller before and after the call is not within the wait, nor is it taken from it.
    await silently('start', () => [spend(20), works(), spend(20)])()[1];
    logTallies({ sortBy: 'self' });
    assert.deepEqual(
      Array.from(lines[0].matchAll(/(\w+)\(\) was.*self time (.*)/g), ([, name, self]) => `${name} ${self}`),
      ['works ≤300ms', 'hot 200ms', 'start 40.00ms', 'main ≤5.00ms'],
    );
  });

  test('keeps that bound within the total, although a dropped generator has waited too', async () => {
    const pages = silently('pages', async function* (ms) {
      yield spend(await nextTurn().then(() => ms));
    });
    await pages(900).next();
    for await (const _ of pages(100)) break;
    logTallies({ sortBy: 'self' });
    assert.match(lines[0], /total time 100ms, avg per call 100ms, self time ≤100ms\n/);
  });

  test('counts the rows beyond top, and gives an entry only those that it shows', () => {
    workload();
    const logEntry = ({ message, tallies }) => lines.push([message.split('\n').pop().trim(), tallies.length]);
    logTallies({ top: 1, logEntry });
    logTallies({ top: 1, ifSlowerThanSec: 0.1, logEntry });
    logTallies({ top: 2, ifSlowerThanSec: 0.1, logEntry });
    const query = 'query() was called 2 times, total time 600ms, avg per call 300ms';
    assertLines(['… 2 more', 1], ['… 1 more', 1], [query, 2]);
  });

  test('names a bad sortBy or top', () => {
    assert.throws(() => logTallies({ sortBy: 'p99' }), {
      message:
        "funlog: option sortBy of logTallies must be 'total', 'self', 'calls', 'avg' or 'max', not p99",
    });
    workload();
    logTallies({ top: Infinity, logEntry: ({ tallies }) => lines.push(tallies.length) });
    assertLines(3);
    for (const top of [0, 1.5, -Infinity])
      assert.throws(() => logTallies({ top }), {
        message: `funlog: option top of logTallies must be a whole number, 1 or more, or Infinity, not ${top}`,
      });
  });

  test('keeps a table within 120 columns', () => {
    const hot = silently('CustomerRepository.findByEmail', spend, { sampleEvery: 100 });
    for (let n = 0; n < 1e6; n++) hot(0.01234);
    logTallies({ table: true });
    for (const row of lines[0].split('\n')) assert.ok(row.length <= 120, row);
  });
});
