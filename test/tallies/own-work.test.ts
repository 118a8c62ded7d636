// A synchronous call's time leaves out funlog's own set-up and lines. Here each line takes 100 ms.
import assert from 'node:assert/strict';
import { beforeEach, test } from 'node:test';
import { configure, logCalls, logIfModifies, logNote, logTallies, tallyCalls } from '../../funlog.ts';
import { assertLines, clock, lines, nextTurn, spend } from '../support/harness.ts';
import { figures, silently, tallyOf } from '../support/tallying.ts';

beforeEach(() => configure({ logFunc: (line) => lines.push(line) && spend(100) }));

const work = () => spend(2) ?? 'done';
const fail = () => assert.fail(work());
const timed = (fn, options) => logCalls(fn, { name: 'outer', showTimingOnly: true, ...options });

/** Each does 2 ms of work, and makes funlog spend more than that. */
const INNER_CALLS = {
  'a call and its return': () => logCalls(work)(),
  'an exception': () => assert.throws(logCalls(fail, { showErrorsOnly: true })),
  'a call with no last line': () => logCalls(work, { showCallsOnly: true })(),
  'a slow call': () => logCalls(work, { ifSlowerThanSec: 0.001 })(),
  'a formatted value': () => logCalls(work, { reprFunc: () => spend(50) })(1),
  logIfModifies: () => logIfModifies(work, { reprFunc: () => spend(50) })(1),
  'a progress line': () => {
    const tallied = tallyCalls(() => spend(1));
    tallied();
    tallied();
  },
  'the look at a first result': () =>
    silently('inner', () => work() && new Proxy({}, { has: () => spend(100) }))(),
  'a note': () => logNote(work()),
  'a report': () => silently('inner', work)() && logTallies(),
  'a note inside a line': () => logCalls(work, { reprFunc: () => 'x', onCall: () => logNote('seen') })(),
  'the last step of a generator': () => [
    ...logCalls(function* () {
      yield work();
    })(),
  ],
  'a then that answers at once': () => {
    // biome-ignore lint/suspicious/noThenProperty: it is meant to be awaited
    const answer = { then: (onValue) => onValue(work()) };
    logCalls(() => answer, { followPromiseLike: true })().then(String, String);
  },
};

for (const [name, inner] of Object.entries(INNER_CALLS)) {
  test(`a line and a tally leave out ${name}`, () => {
    timed(silently('outer', () => spend(1) ?? inner()))();
    assert.ok(clock.ms > 200);
    assert.equal(lines.pop(), '⏱ Call to outer took 3.00ms');
    assert.equal(tallyOf('outer').totalSec, 0.003);
  });
}

test('a time leaves out wrapping, and the set-up at the first call', (t) => {
  t.mock.method(Error, 'captureStackTrace', () => spend(100));
  // The wrapper copies the function's properties, and its first call reads the function's name.
  const slowToRead = new Proxy(work, {
    getOwnPropertyDescriptor: (...args) => spend(100) ?? Reflect.getOwnPropertyDescriptor(...args),
  });
  const options = { periodicRatio: Infinity };
  timed(() => tallyCalls(slowToRead, options)() && tallyCalls(options)(slowToRead)())();
  assertLines('⏱ Call to outer took 4.00ms');
});

test('self time points at the function that does the work', () => {
  const inner = tallyCalls(work, { name: 'inner' });
  silently('outer', () => Array.from({ length: 20 }, inner))();
  assert.deepEqual(figures('name', 'totalSec', 'selfSec').sort(), [
    ['inner', 0.04, 0.04],
    ['outer', 0.04, 0],
  ]);
});

test('lines do not make a call slow, for its own line, a progress line or onCall', () => {
  const options = { name: 'outer', ifSlowerThanSec: 0.05 };
  const outer = () => logNote(work());
  logCalls(outer, options)();
  logCalls(outer, { ...options, onCall: () => lines.push('record') })();
  silently('outer', outer, options)();
  assertLines('done', 'done', 'done');
});

test("a generator's steps leave lines out, and so does an async function that does not wait", async () => {
  const steps = timed(function* () {
    yield logNote(work());
    logNote(work());
  });
  Array.from(steps());
  await timed(async () => logNote(work()))();
  assertLines('done', 'done', '⏱ Call to outer took 4.00ms', 'done', '⏱ Call to outer took 2.00ms');
});

test('a call that waits keeps its time on the clock, and its line says how much of that was funlog', async () => {
  for (const inner of ['a call and its return', 'a progress line', 'a note']) {
    await timed(async () => INNER_CALLS[inner](await nextTurn()))();
  }
  const later = logCalls(async () => work(await nextTurn()));
  await assert.rejects(timed(async () => assert.fail(await later()), { reprFunc: () => 'no' })());
  const steps = timed(async function* () {
    for (const _ of [1, 2]) yield logNote(work(await nextTurn()));
  });
  for await (const _ of steps()) logNote('consumed');
  assert.deepEqual(
    lines.filter((line) => line.includes('outer')),
    [
      '⏱ Call to outer took 202ms (200ms in funlog)',
      '⏱ Call to outer took 202ms (200ms in funlog)',
      '⏱ Call to outer took 102ms (100ms in funlog)',
      '≪ Exception: outer took 202ms (200ms in funlog): no',
      '⏱ Call to outer took 204ms (200ms in funlog)',
    ],
  );
});

test("an async generator's line counts funlog's share of queued steps once", async () => {
  const steps = timed(async function* () {
    yield logNote(work(await nextTurn()));
  })();
  await Promise.all([steps.next(), steps.next()]);
  assertLines('done', '⏱ Call to outer took 102ms (100ms in funlog)');
});

test("it says so only if funlog's share is over a quarter, and over a millisecond", async () => {
  const waiting = timed(async (ms) => logNote(spend(ms) ?? (await nextTurn())));
  for (const [lineMs, otherMs] of [
    [100, 299],
    [100, 300],
    [1.5, 0],
    [1, 0],
  ]) {
    configure({ logFunc: (line) => (line === 'undefined' ? spend(lineMs) : lines.push(line.slice(21))) });
    await waiting(otherMs);
  }
  assertLines('399ms (100ms in funlog)', '400ms', '1.50ms (1.50ms in funlog)', '1.00ms');
});

test('a call that ends with no line reads the clock no more because another one waits', async () => {
  const quiet = timed(
    silently('quiet', async () => await 0),
    { ifSlowerThanSec: 1 },
  );
  async function readsOfCall() {
    await quiet();
    clock.reads = 0;
    await quiet();
    return clock.reads;
  }
  const alone = await readsOfCall();
  assert.equal(await timed(async () => await nextTurn().then(readsOfCall))(), alone);
});

test('a record keeps its time on the clock, so that its calls still nest', async () => {
  const seconds = [];
  const onCall = ({ elapsedSec }) => seconds.push(elapsedSec);
  const noting = () => logNote(work());
  timed(noting, { onCall })();
  silently('outer', noting, { onCall })();
  await timed(async () => noting(), { onCall })();
  const steps = function* () {
    yield noting();
  };
  Array.from(timed(steps, { onCall })());
  assert.deepEqual(seconds, [0.102, 0.102, 0.102, 0.102]);
});

test("an async generator's record counts the time of queued steps once", async () => {
  const steps = async function* () {
    yield await nextTurn().then(work);
  };
  const generator = silently('steps', steps, { onCall: ({ elapsedSec }) => lines.push(elapsedSec) })();
  await Promise.all([generator.next(), generator.next()]);
  assertLines(0.002);
});

test('the clock is read for this only inside a timed call, and not for the steady cost of a tally', () => {
  const [logged, tallied] = [logCalls(work), silently('inner', work)];
  const readsOf = (fn) => {
    fn();
    clock.reads = 0;
    fn();
    return clock.reads;
  };
  const inside = (fn) => silently('outer', () => fn());
  assert.deepEqual([logged, logNote, inside(tallied), inside(logged)].map(readsOf), [2, 0, 4, 6]);
});
