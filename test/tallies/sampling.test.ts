import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { getTallies, logTallies, resetTallies } from '../../funlog.ts';
import { assertLines, clock, spend } from '../support/harness.ts';
import { assertNear, figures, silently, tallyOf } from '../support/tallying.ts';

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

  test('holds when the sampled recursions are shallower than the others, but take as long', () => {
    const dive = sampled('dive', (depth) => {
      // The clock has been read an odd number of times only inside a timed call.
      const isSkipped = depth === 0 && clock.reads % 2 === 0;
      if (depth === 0) spend(1);
      if (isSkipped && clock.ms % 200 === 1) dive(1);
    });
    for (let n = 0; n < 50_000; n++) dive(0) ?? spend(9);
    assert.ok(tallyOf('dive').calls > 52_000);
    assertNear(tallyOf('dive').totalSec, 50, 0.001);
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

  /** Starts a call for each duration at once, and settles them quickest first. One in five rejects. */
  async function overlap(load, durations) {
    const startMs = clock.ms;
    const calls = durations.map((ms, index) => {
      const call = { ms };
      const answer = new Promise((resolve, reject) => {
        call.settle = index % 5 ? resolve : reject;
      });
      return { ...call, done: load(answer).catch(() => {}) };
    });
    for (const { ms, settle, done } of calls.sort((a, b) => a.ms - b.ms)) {
      await null;
      clock.ms = startMs + ms;
      settle();
      await done;
    }
  }
  const durations = Array.from({ length: 2000 }, (_, n) => (n % 4 ? 300 : 10));

  for (const [kind, fn] of Object.entries({ async: async (answer) => answer, plain: (answer) => answer })) {
    test(`times every call of a function that gives promises: ${kind}`, async () => {
      const load = sampled('load', fn);
      for (let batch = 0; batch < 5; batch++) await overlap(load, durations);
      assert.deepEqual(figures('calls', 'errors', 'totalSec', 'sampled'), [[10_000, 2000, 2275, false]]);
      assertNear(tallyOf('load').p50Sec, 0.3, 0.04);
    });
  }

  test('and of one that is wrapped anew for each call', async () => {
    await overlap((answer) => sampled('load', () => answer)(), durations);
    assert.deepEqual(figures('calls', 'errors', 'totalSec', 'sampled'), [[2000, 400, 455, false]]);
  });

  for (const options of [{ sampleEvery: 100 }, { sampleEvery: 1e6 }, { sampleEvery: 100, onCall() {} }]) {
    test(`and of one that starts to give them late, under ${Object.entries(options).join(' ')}`, async () => {
      const load = silently('load', (answer) => answer ?? spend(1), options);
      for (let n = 0; n < 50_000; n++) load();
      await overlap(load, durations);
      assert.deepEqual(figures('calls', 'errors'), [[52_000, 400]]);
      assertNear(tallyOf('load').totalSec, 50 + 455, 0.0001);
    });
  }

  test('counts an untimed call that resets the tallies', () => {
    const work = silently('work', (resets) => resets && resetTallies(), { sampleEvery: 1e6 });
    for (let n = 0; n < 2000; n++) work(n === 1999);
    assert.deepEqual(figures('calls'), [[1]]);
  });

  test("leaves untimed calls out of their caller's self time", () => {
    const inner = sampled('inner', spend);
    silently('outer', () => {
      for (let n = 0; n < 10_000; n++) inner(1);
      spend(500);
    })();
    assertNear(tallyOf('outer').selfSec, 0.5, 0.01);
  });

  test('marks every self time in a table, even if the sampled row is hidden', () => {
    const inner = sampled('inner', spend);
    silently('outer', () => {
      for (let n = 0; n < 2000; n++) inner(1);
      spend(1000);
    })();
    logTallies({ table: true, ifSlowerThanSec: 2.5 });
    assertLines(
      [
        '⏱ Function tallies:',
        '    function  calls  failed  total    self    avg    p50    p95    p99    max',
        '    outer         1       0  3.00s  ~1.00s  3.00s  3.00s  3.00s  3.00s  3.00s  ████████████████████',
      ].join('\n'),
    );
  });

  test("lets no single slow sample take much from a caller's self time", () => {
    let slowSamples = 1;
    const inner = sampled('inner', (n) =>
      spend(n > 2000 && clock.reads % 2 === 0 && slowSamples-- > 0 ? 9 : 1),
    );
    silently('outer', () => {
      for (let n = 0; n < 10_000; n++) inner(n);
      spend(2000);
    })();
    assert.ok(slowSamples < 1);
    assertNear(tallyOf('outer').selfSec, 2, 0.15);
  });

  for (const oneIn of [20, 100]) {
    test(`counts slow calls in full when they are one in ${oneIn}`, () => {
      let sum = 0;
      for (let run = 0; run < 100; run++) {
        resetTallies();
        const work = sampled('work', spend);
        for (let n = 1; n <= 20_000; n++) work(n % oneIn ? 1 : 100) ?? spend(50);
        sum += tallyOf('work').avgSec * 1000;
      }
      assertNear(sum / 100, 1 + 99 / oneIn, 0.1);
    });
  }

  test('never gives more than the clock, nor more while nothing is called', () => {
    // Every timed call is a slow one, so the estimate alone would be ten times too high.
    const work = sampled('work', () => spend(clock.reads % 2 ? 10 : 1));
    for (let n = 0; n < 50_000; n++) work();
    const [before] = getTallies();
    assert.ok(before.totalSec <= clock.ms / 1000 && before.selfSec <= before.totalSec);
    spend(1e6);
    assert.deepEqual(getTallies(), [before]);
  });

  test('does not take a long silence before the report for time spent', () => {
    const work = sampled('work', () => spend(clock.reads % 2 ? 10 : 1));
    for (let n = 0; n < 50_000; n++) work();
    const runSec = clock.ms / 1000;
    spend(1e6);
    assertNear(tallyOf('work').totalSec, runSec, 0.01);
  });

  test('counts the calls since the last sample', () => {
    const work = silently('work', spend, { sampleEvery: 1e6 });
    for (let n = 0; n < 5000; n++) work(1);
    assertNear(tallyOf('work').totalSec, 5, 0.001);
  });

  test('does not multiply one huge recursion that lands on a sample', () => {
    let isDue = true;
    const dive = sampled('dive', (depth) => {
      spend(1);
      if (depth !== 0 || !isDue || clock.ms < 20_000 || clock.reads % 2 === 0) return;
      isDue = false;
      for (let n = 0; n < 10_000; n++) dive(1);
    });
    for (let n = 0; n < 10_000; n++) dive(0) ?? spend(9);
    assertNear(tallyOf('dive').totalSec, 20, 0.11);
  });
});
