// Calls that overlap get `wallSec`, the time during which at least one of them was running.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { logTallies, resetTallies } from '../../funlog.ts';
import { assertLines, clock, lines, nextTurn, spend } from '../support/harness.ts';
import { figures, silently, tallyOf } from '../support/tallying.ts';

const NOTE = '    note: these calls overlapped, so their time on the clock is less than their total: ';

/** Runs `count` calls at once, which all wait for `ms`. */
async function together(fn, count, ms) {
  const gate = nextTurn().then(() => spend(ms));
  await Promise.all(Array.from({ length: count }, () => fn(gate)));
}
const waiter = (name = 'load') => silently(name, async (gate) => await gate);

test('both forms of the report have the note, and the bars show the time on the clock', async () => {
  await together(waiter(), 200, 100);
  silently('parse', spend)(400);
  logTallies();
  logTallies({ table: true });
  assertLines(
    [
      '⏱ Function tallies:',
      '    load() was called 200 times, total time 20.00s, avg per call 100ms',
      '    parse() was called 1 time, total time 400ms, avg per call 400ms',
      `${NOTE}load() 100ms`,
    ].join('\n'),
    [
      '⏱ Function tallies:',
      '    function  calls  failed   total    self    avg    p50    p95    p99    max',
      '    load        200       0  20.00s  ≤100ms  100ms  100ms  100ms  100ms  100ms  █████',
      '    parse         1       0   400ms   400ms  400ms  400ms  400ms  400ms  400ms  ████████████████████',
      `${NOTE}load() 100ms`,
    ].join('\n'),
  );
});

test('the key is present only if the total is over 10% larger', async () => {
  for (const [name, overlapMs] of Object.entries({ little: 99, more: 101 })) {
    await together(waiter(name), 2, overlapMs);
    await together(waiter(name), 1, 1000 - overlapMs);
  }
  assert.deepEqual(['wallSec' in tallyOf('little'), tallyOf('more').wallSec], [false, 1]);
});

test('async recursion counts once, with its synchronous parts', async () => {
  const walk = silently('walk', async (depth) => {
    spend(1000);
    await (depth > 0 ? walk(depth - 1) : nextTurn());
    spend(1000);
  });
  await walk(2);
  assert.deepEqual(figures('totalSec', 'wallSec'), [[12, 6]]);
});

test('a call that works and then starts its own kind counts both parts', async () => {
  const crawl = silently('crawl', async (gate) => {
    if (gate) return await gate;
    spend(100);
    pending = together(crawl, 3, 100);
  });
  let pending = null;
  await crawl();
  await pending;
  assert.deepEqual(figures('totalSec', 'wallSec'), [[0.4, 0.2]]);
});

test("async generators overlap by their steps, without their consumers' time", async () => {
  const pages = silently('pages', async function* (gate) {
    yield await gate;
  });
  const started = [];
  await together((gate) => started[started.push(pages(gate)) - 1].next(), 3, 1000);
  spend(5000);
  for (const generator of started) await generator.next();
  assert.deepEqual(figures('totalSec', 'wallSec'), [[3, 1]]);
});

test('beside a call that never ends, the time reaches from the first start to the last end', async () => {
  const load = waiter('stuck');
  void load(new Promise(() => {}));
  await together(load, 10, 1000);
  spend(1000);
  await together(load, 10, 1000);
  spend(1000);
  assert.deepEqual(figures('totalSec', 'wallSec'), [[20, 3]]);
});

test('a reset forgets the earlier time, even while a call is running', async () => {
  const load = silently('stuck at a reset', async (gate) => spend(1000) ?? (await gate));
  void load(new Promise(() => {}));
  await together(load, 2, 5000);
  resetTallies();
  await together(load, 2, 1000);
  assert.deepEqual(figures('totalSec', 'wallSec'), [[5, 3]]);
});

test('one call that spans a reset does not overlap, and nor do sampled calls', async () => {
  const pending = silently('load', async () => spend(1000) ?? (await nextTurn()))();
  resetTallies();
  await pending;
  const hot = silently('hot', (result) => spend(1) ?? result, { sampleEvery: 100 });
  for (let n = 0; n < 5000; n++) hot(n);
  await hot(nextTurn());
  assert.deepEqual(figures('wallSec'), [[undefined], [undefined]]);
});

test('the note on cost is weighed against the time on the clock', async (t) => {
  await together(waiter(), 200, 100);
  t.mock.method(performance, 'now', () => (clock.ms += 0.001));
  const hot = silently('hot', () => {});
  for (let n = 0; n < 10_000; n++) hot();
  logTallies();
  assert.match(lines[0], /note: tallying 10200 calls cost about/);
});

test('for any calls, it is the time during which at least one was running', () => {
  const seconds = fc.nat(5);
  const call = fc.record({ idle: seconds, busy: seconds, turns: fc.nat(4), isSync: fc.boolean() });
  const property = fc.asyncProperty(fc.array(call, { minLength: 1, maxLength: 8 }), async (calls) => {
    resetTallies();
    let running = 0;
    let wallSec = 0;
    function pass(count) {
      spend(count * 1000);
      if (running > 0) wallSec += count;
    }
    async function wait(turns) {
      for (let turn = 0; turn < turns; turn++) await nextTurn();
      running--;
    }
    const load = silently('load', ({ busy, turns, isSync }) => {
      running++;
      pass(busy);
      return isSync ? running-- : wait(turns);
    });
    for (const each of calls) {
      void load(each);
      pass(each.idle);
      await nextTurn();
    }
    while (running > 0) await nextTurn(pass(1));
    const tally = tallyOf('load');
    assert.equal(tally.wallSec, tally.totalSec > 1.1 * wallSec ? wallSec : undefined);
  });
  return fc.assert(property, { seed: 20261229, numRuns: 300, includeErrorInReport: true });
});
