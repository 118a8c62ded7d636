// The report's note on calls that have not ended.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { getTallies, logTallies, resetTallies } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { Query } from '../support/fixtures/query.ts';
import { assertLines, lines, nextTurn, spend } from '../support/harness.ts';
import { silently } from '../support/tallying.ts';

const NOTE = '    note: still running, and not counted: ';
const TITLE = '⏱ Function tallies:';

/** Asserts that a report prints, and what its note names. Times of zero are left out. */
function assertRunning(names) {
  logTallies();
  assert.deepEqual(
    lines.splice(0).map((report) => report.split(NOTE)[1]?.replaceAll(' (0ns so far)', '')),
    [names],
  );
}

test('both layouts end with the note, which goes when the calls end', async () => {
  silently('lint', spend)(5);
  const find = silently('Orders.find', nextTurn);
  const pending = [silently('test', async () => await nextTurn())(), find(), find(), find()];
  logTallies();
  logTallies({ table: true });
  const note = `${NOTE}test() × 1 (0ns so far), Orders.find() × 3 (0ns so far)`;
  assertLines(
    [TITLE, '    lint() was called 1 time, total time 5.00ms, avg per call 5.00ms', note].join('\n'),
    [
      TITLE,
      '    function  calls  failed   total    self     avg     p50     p95     p99     max',
      '    lint          1       0  5.00ms  5.00ms  5.00ms  5.00ms  5.00ms  5.00ms  5.00ms  ████████████████████',
      note,
    ].join('\n'),
  );
  assert.equal(getTallies().length, 1);
  await Promise.all(pending);
  assertRunning(undefined);
});

test('the note prints alone if no call has ended, or every row is hidden', async () => {
  const pending = silently('test', nextTurn)();
  logTallies({ table: true });
  silently('lint', spend)(5);
  logTallies({ ifSlowerThanSec: 1 });
  assertLines(...['0ns', '5.00ms'].map((time) => `${TITLE}\n${NOTE}test() × 1 (${time} so far)`));
  await pending;
});

test('it counts the calls on the stack, timed or not', () => {
  const dive = silently('dive', (n, atBottom) => (n > 1 ? dive(n - 1, atBottom) : atBottom()), {
    sampleEvery: 1e6,
  });
  dive(3, () => assertRunning('dive() × 3'));
  for (let n = 0; n < 1000; n++) dive(1, () => {});
  dive(3, () => assertRunning('dive() × 3'));
  assertRunning(undefined);
});

test('it counts a promise from an untimed call, and forgets one that fails', async () => {
  const get = silently('get', (result) => result, { sampleEvery: 1e6 });
  for (let n = 0; n < 1000; n++) get(0);
  const pending = get(nextTurn().then(() => Promise.reject('no')));
  assertRunning('get() × 1');
  await assert.rejects(pending);
  get(Object.create(Promise.prototype));
  assertRunning(undefined);
});

test('it counts a followed query only while that is awaited', async () => {
  const load = silently('load', () => new Query(() => nextTurn().then(nextTurn)), {
    followPromiseLike: true,
  });
  const pending = Promise.all([load(), [load()]]);
  await nextTurn();
  logTallies();
  assert.equal(lines.pop().split('\n').pop(), `${NOTE}load() × 1 (0ns so far)`);
  await pending;
  assertRunning(undefined);
});

test('it gives the sum of the times of waiting calls, and counts a recursion once', async () => {
  const wait = silently('wait', nextTurn);
  const pending = [wait(), spend(1000) ?? wait()];
  const dive = silently('dive', (n) => {
    spend(10);
    if (n > 1) return dive(n - 1);
    assertRunning('wait() × 2 (1.06s so far), dive() × 3 (30.00ms so far)');
  });
  dive(3);
  await Promise.all(pending);
});

test("a call on the stack has no time so far if it is untimed, and none of funlog's own", () => {
  const hot = silently('hot', (work) => spend(1) ?? work?.(), { sampleEvery: 1e6 });
  hot(() => {
    logTallies({ logFunc: () => spend(100) });
    assertRunning('hot() × 1 (1.00ms so far)');
  });
  for (let n = 0; n < 1000; n++) hot();
  hot(() => assertRunning('hot() × 1'));
});

test('it counts the generators that have not finished, with the time of their steps, until a reset', async () => {
  const rows = silently('rows', function* () {
    for (const _ of [1, 2]) yield spend(10);
  });
  const [finished, paused] = [rows(), rows(), rows()].filter((generator) => generator.next());
  Array.from(finished);
  spend(1000);
  assertRunning('rows() × 2 (20.00ms so far)');
  resetTallies();
  resetTallies();
  logTallies();
  assertLines();
  paused.next();
  assertRunning('rows() × 1 (20.00ms so far)');
  paused.next();
  assertRunning(undefined);
});

test('an async generator is one call, however many of its steps wait', async () => {
  const pages = silently('pages', async function* () {
    yield await nextTurn();
  })();
  const steps = [pages.next(), pages.next()];
  assertRunning('pages() × 1');
  await Promise.all(steps);
});

test('it stays right after resetTallies', async () => {
  const [wait, idle] = [silently('wait', nextTurn), silently('idle', nextTurn)];
  const pages = silently('pages', async function* () {
    for (;;) yield await nextTurn();
  })();
  await Promise.all([idle(), pages.next()]);
  const pending = [wait()];
  resetTallies();
  resetTallies();
  assertRunning('wait() × 1');
  pending.push(wait(), idle(), pages.next());
  assertRunning('pages() × 1, wait() × 2, idle() × 1');
  await Promise.all([...pending, pages.return()]);
  assertRunning(undefined);
});

test('it names the ten functions with the most calls, and counts the rest', async () => {
  const names = [...'abcdefghijklm', 'm'];
  const pending = names.map((name) => silently(name, nextTurn)());
  assertRunning(`m() × 2, ${[...'abcdefghi'].map((name) => `${name}() × 1, `).join('')}… 3 more`);
  await Promise.all(pending);
});

test('it names exactly ten functions with no count of the rest', async () => {
  const names = [...'abcdefghij'];
  const pending = names.map((name) => silently(name, nextTurn)());
  assertRunning(names.map((name) => `${name}() × 1`).join(', '));
  await Promise.all(pending);
});

describe('at exit', { concurrency: 2 }, () => {
  const STEP = `configure({ periodicRatio: Infinity });
    const step = (name, work) => tallyCalls(work, { name })();
    const hang = () => new Promise(() => {});`;
  const report = (names) => `${TITLE}\n${NOTE}${names}\n`;
  const TEST = report('test() × 1 (0ns so far)');
  const cases = [
    [
      'a step that calls process.exit is named',
      "step('test', () => spend(2010) ?? process.exit(1))",
      report('test() × 1 (2.01s so far)'),
      1,
    ],
    [
      'a step that hangs until SIGTERM is named, once',
      `logTalliesOnExit({ signals: true }); process.on('SIGTERM', () => process.exit(2));
      step('test', hang); setInterval(() => {}, 1000); process.kill(process.pid);`,
      TEST,
      2,
    ],
    ['the same report does not print twice', "step('test', hang); logTallies()", TEST, 0],
    [
      'a call that started since the last report makes a new one',
      "step('test', hang); logTallies(); step('test', hang)",
      TEST + report('test() × 2 (0ns so far)'),
      0,
    ],
    ['a reset does not hide a call', "step('test', hang); resetTallies()", TEST, 0],
  ];
  for (const [title, program, stderr, code] of cases) {
    test(title, async () =>
      assert.deepEqual(await run(STEP + program), { stdout: '', stderr, code, signal: null }),
    );
  }
});
