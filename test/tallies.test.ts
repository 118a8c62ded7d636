import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { configure, getTallies, logTallies, resetTallies, tallyCalls } from '../funlog.ts';
import { run } from './child.ts';
import { assertLines, clock, lines, nextTurn, spend } from './harness.ts';

const silently = (name, fn, options = {}) => tallyCalls(fn, { name, periodicRatio: Infinity, ...options });
const tallyOf = (name) => getTallies().find((tally) => tally.name === name);
const figures = (...fields) => getTallies().map((tally) => fields.map((field) => tally[field]));
const shownCounts = () => lines.splice(0).map((line) => Number(/called (\d+)/.exec(line)[1]));

function assertNear(actual, expected, tolerance) {
  assert.ok(Math.abs(actual - expected) <= expected * tolerance, `${actual} is not near ${expected}`);
}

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
      ['walk', 3, 3, undefined],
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

describe('sampleEvery', () => {
  const sampled = (name, fn) => silently(name, fn, { sampleEvery: 100 });

  test('times the first 1,000 calls, then about one in N', () => {
    const work = sampled('work', spend);
    for (let n = 0; n < 1000; n++) work(1);
    assert.deepEqual([clock.reads, tallyOf('work').sampled], [2000, false]);
    for (let n = 0; n < 100_000; n++) work(1);
    assertNear((clock.reads - 2000) / 2, 1000, 0.1);
    logTallies();
    assertLines(
      '⏱ Function tallies:\n    work() was called 101000 times, total time ~101s, avg per call ~1.00ms',
    );
  });

  test('keeps counts exact, reads a periodic workload right, and leaves Math.random alone', (t) => {
    const random = t.mock.method(Math, 'random');
    const work = sampled('work', (n) => {
      spend(n % 100 < 50 ? 1 : 5);
      if (n % 4 === 0) throw n;
    });
    for (let n = 0; n < 200_000; n++) {
      try {
        work(n);
      } catch {}
    }
    assert.deepEqual(figures('calls', 'errors'), [[200_000, 50_000]]);
    assertNear(tallyOf('work').totalSec, clock.ms / 1000, 0.1);
    assert.equal(random.mock.callCount(), 0);
  });

  for (const [depth, runs] of [
    [24, 1],
    [15, 40],
    [4, 30_000],
  ]) {
    test(`holds for ${runs} recursions of depth ${depth}`, () => {
      let calls = 0;
      const tree = sampled('tree', (n) => {
        calls++;
        spend(n < 2 ? 3 : 1);
        return n < 2 ? n : tree(n - 1) + tree(n - 2);
      });
      for (let run = 0; run < runs; run++) tree(depth);
      const tally = tallyOf('tree');
      assert.deepEqual([tally.calls, tally.sampled], [calls, true]);
      assertNear(tally.totalSec, clock.ms / 1000, 0.02);
      assertNear(tally.selfSec, clock.ms / 1000, 0.02);
      assert.ok(clock.reads < calls / 10);
    });
  }

  test('holds for recursions of varying depth, in a function that once gave a promise', async () => {
    const dive = sampled('dive', (depth) => {
      if (depth < 0) return Promise.resolve();
      return depth > 0 ? dive(depth - 1) : spend(1);
    });
    await dive(-1);
    for (let n = 0; n < 100_000; n++) dive(n % 2 ? 9 : 0);
    assertNear(tallyOf('dive').totalSec, 100, 0.01);
  });

  test('does not multiply a pause that lands on a sample', () => {
    let pauses = 2;
    const work = sampled('work', (n) => spend(n > 5000 && clock.reads % 2 && pauses-- > 0 ? 5000 : 1));
    for (let n = 0; n < 50_000; n++) work(n);
    assertNear(tallyOf('work').totalSec, 60, 0.01);
  });

  test('follows a lasting slowdown', () => {
    const work = sampled('work', spend);
    for (let n = 0; n < 50_000; n++) work(n < 40_000 ? 1 : 100);
    assertNear(tallyOf('work').totalSec, 1040, 0.02);
  });

  test('counts async failures exactly', async () => {
    const load = sampled('load', async (n) => {
      await null;
      spend(2);
      if (n % 5 === 0) throw n;
    });
    for (let n = 0; n < 5000; n++) await load(n).catch(() => {});
    assert.deepEqual(figures('calls', 'errors', 'sampled'), [[5000, 1000, true]]);
    assertNear(tallyOf('load').totalSec, 10, 0.01);
  });

  test("leaves untimed calls out of their caller's self time", () => {
    const inner = sampled('inner', spend);
    silently('outer', () => {
      for (let n = 0; n < 10_000; n++) inner(1);
      spend(500);
    })();
    assertNear(tallyOf('outer').selfSec, 0.5, 0.01);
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

  test('keeps a table within 120 columns', () => {
    const hot = silently('CustomerRepository.findByEmail', spend, { sampleEvery: 100 });
    for (let n = 0; n < 1e6; n++) hot(0.01234);
    logTallies({ table: true });
    for (const row of lines[0].split('\n')) assert.ok(row.length <= 120, row);
  });
});
