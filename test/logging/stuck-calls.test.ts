// showRunningAfterSec: the line for a call that is still waiting.
import assert from 'node:assert/strict';
import { afterEach, beforeEach, describe, mock, test } from 'node:test';
import { configure, getTallies, logCalls, logIfModifies, tallyCalls } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { Query } from '../support/fixtures/query.ts';
import { assertLines, clock, lines, nextTurn, spend } from '../support/harness.ts';

/** The timers that have neither fired nor been cancelled. */
const timers = new Set();

beforeEach(() => {
  timers.clear();
  mock.method(globalThis, 'setTimeout', (action, ms) => {
    const timer = { action, dueMs: clock.ms + ms };
    timers.add(timer);
    return timer;
  });
  mock.method(globalThis, 'clearTimeout', (timer) => timers.delete(timer));
});
afterEach(() => mock.restoreAll());

/** Moves the clock, and fires the timers that are then due. */
async function pass(seconds) {
  await nextTurn();
  spend(seconds * 1000);
  for (const timer of timers) if (timer.dueMs <= clock.ms && timers.delete(timer)) timer.action();
}

function gate() {
  const ends = {};
  const promise = new Promise((open, fail) => Object.assign(ends, { open, fail }));
  return { promise, ...ends };
}

/** A plain function's promise is followed only once the program uses it. */
const used = (promise) => promise.then((value) => value);

const watched = (fn, options) =>
  logCalls(fn, { name: 'debit', showRunningAfterSec: 10, showErrorsOnly: true, ...options });
const RUNNING = '⏱ Call to debit() is still running after 10.00s';

describe('each mode logs one line while the call waits, and its other lines as usual', () => {
  const running = (call) => `⏱ Call to ${call} is still running after 10.00s`;
  const CALL = 'debit(7, ***)';
  const cases = [
    [{}, running(CALL)],
    [{ showCallsOnly: true }, running(CALL)],
    [{ showReturnsOnly: true }, running(CALL)],
    [{ showTimingOnly: true }, running('debit')],
    [{ showErrorsOnly: true }, running(CALL)],
    [{ ifSlowerThanSec: 1 }, running(CALL)],
    [{ ifSlowerThanSec: 60 }, running(CALL)],
    [{ showArgs: false }, running('debit')],
    [{ showArgNames: true, showCallNumbers: true }, running('debit[1](id=7, token=***)')],
    [{ onCall() {}, indent: true }, running(CALL)],
  ];
  for (const [options, line] of cases) {
    test(Object.keys(options).join() || 'the default', async () => {
      async function linesWith(showRunningAfterSec) {
        const { promise, open } = gate();
        const debit = (id, token) => id && token && promise;
        const result = used(logCalls(debit, { ...options, showRunningAfterSec })(7, 'tulip42'));
        const stages = [];
        for (const seconds of [9.5, 0.5, 30]) stages.push((await pass(seconds)) ?? lines.splice(0));
        open('ok');
        return [...stages, await result, lines.splice(0)];
      }
      const expected = await linesWith(0);
      expected[1] = [line];
      assert.deepEqual(await linesWith(10), expected);
    });
  }
});

test('its entry is a progress event at level, with the time that has really passed', async () => {
  const entries = [];
  const options = { level: 'warn', errorLevel: 'error', logEntry: (entry) => entries.push(entry) };
  used(watched(() => gate().promise, options)(7));
  await pass(12);
  const message = '⏱ Call to debit(7) is still running after 12.00s';
  assert.deepEqual(entries, [
    { level: 'warn', message, event: 'progress', fn: 'debit', args: '7', elapsedSec: 12 },
  ]);
});

test('it prints when only level prints, and starts no timer when level does not', async () => {
  configure({ minLevel: 'warn' });
  watched(() => gate().promise, { errorLevel: 'error' })();
  assert.equal(timers.size, 0);
  used(watched(() => gate().promise, { level: 'warn', errorLevel: 'debug' })());
  await pass(10);
  assertLines(RUNNING);
});

test('configure sets it for logCalls, and every waiting layer is logged with its indentation', async () => {
  configure({ showRunningAfterSec: 10, indent: true, showErrorsOnly: true, periodicRatio: Infinity });
  const inner = logCalls(tallyCalls(logIfModifies(() => gate().promise)), { name: 'inner' });
  logCalls(async () => (await 0) || inner(), { name: 'outer' })();
  await pass(10);
  assertLines(RUNNING.replace('debit', 'outer'), `  ${RUNNING.replace('debit', 'inner')}`);
});

test("the call's synchronous part counts towards the wait", async () => {
  used(watched(() => spend(4000) ?? gate().promise)());
  await pass(6);
  assertLines(RUNNING);
});

test('the last line shows the arguments as they are at the end', async () => {
  const { promise, open } = gate();
  const list = [1];
  const result = used(watched(() => promise, { showErrorsOnly: false, ifSlowerThanSec: 1 })(list));
  await pass(10);
  list.push(2);
  await (open() ?? result);
  assertLines('⏱ Call to debit([1]) is still running after 10.00s', '⏱ Call to debit([1, 2]) took 10.00s');
});

test('it covers a followed query while that is awaited', async () => {
  const load = watched(() => new Query(() => gate().promise), { followPromiseLike: true });
  load();
  void Promise.resolve(load());
  await pass(10);
  assertLines(RUNNING);
});

test('it covers each step of an async generator, and not the time between steps', async () => {
  const gates = [gate(), gate()];
  const stream = watched(async function* () {
    for (const { promise } of gates) yield await promise;
  })();
  for (const { open } of gates) {
    await pass(60);
    assertLines();
    const step = stream.next();
    await pass(10);
    assertLines(RUNNING);
    await (open() ?? step);
  }
});

test('a call that ends in time, in any way, leaves no timer', async () => {
  const results = [
    async () => 1,
    () => Promise.reject('no'),
    () => Object.assign(nextTurn(), { id: 1 }),
    () => new Query(nextTurn),
    () => new Query(() => Promise.reject('no')),
    () => new Proxy(Promise.resolve(), { get: (target, key) => target[key]?.bind?.(target) }),
  ];
  for (const followPromiseLike of [true, false]) {
    const options = { followPromiseLike, logFunc() {} };
    configure({ minLevel: 'error' });
    for (const make of results) await Promise.allSettled([watched(make, { ...options, level: 'error' })()]);
  }
  assert.deepEqual([setTimeout.mock.callCount(), timers.size], [10, 0]);
});

test('there is no timer without the option, for a plain value, or for a wait that no timer can hold', () => {
  for (const showRunningAfterSec of [undefined, 0, Infinity, 2 ** 31 / 1000]) {
    watched(() => gate().promise, { showRunningAfterSec })();
  }
  watched(() => 1)();
  Array.from(
    watched(function* () {
      yield 1;
    })(),
  );
  assert.equal(setTimeout.mock.callCount(), 0);
});

test('a call works as usual if the timer functions are missing or throw', async () => {
  const refuse = () => assert.fail('not allowed here');
  for (const name of ['setTimeout', 'clearTimeout']) {
    const own = globalThis[name];
    for (const replacement of [undefined, refuse]) {
      globalThis[name] = replacement;
      const result = watched(async () => 7, { showErrorsOnly: false, showReturnsOnly: true })();
      globalThis[name] = own;
      assert.equal(await result, 7);
      assertLines('⏱ Call to debit() took 0ns: 7');
    }
  }
});

test('its line obeys a logger whose level is off, and formats nothing', async () => {
  let isOn = true;
  const logger = { info: (line) => lines.push(line), isLevelEnabled: () => isOn };
  const debit = watched(() => gate().promise, { logger, reprFunc: (value) => void lines.push(value) });
  used(debit(7));
  isOn = false;
  await pass(10);
  assertLines();
  used(debit(8));
  isOn = true;
  await pass(10);
  assertLines(8, RUNNING.replace('()', '(8)'));
});

test('no wrapper observes the work of its line', async () => {
  const send = logCalls((line) => lines.push(line), { name: 'send' });
  used(watched(() => gate().promise, { logFunc: tallyCalls(send) })());
  await pass(10);
  assertLines(RUNNING);
  assert.deepEqual(getTallies(), []);
});

test('a timer is cancelled by the clearTimeout that was there when it started', async (t) => {
  const { promise, open } = gate();
  const result = watched(() => promise)();
  const later = t.mock.method(globalThis, 'clearTimeout', () => {});
  await (open() ?? result);
  later.mock.restore();
  assert.deepEqual([timers.size, later.mock.callCount()], [0, 0]);
});

test('a bad value is refused, and so is the option on other wrappers', () => {
  assert.throws(() => logCalls({ showRunningAfterSec: -1 }), /must be a number, 0 or more, not -1/);
  assert.throws(() => tallyCalls({ showRunningAfterSec: 1 }), /has no option 'showRunningAfterSec'/);
});

test("with real timers, the line has the call's context, and a timer keeps no process alive", async () => {
  const outcome = await run(`
    const requests = new (await import('node:async_hooks')).AsyncLocalStorage();
    const alive = setInterval(() => {}, 1000);
    const logFunc = (line) => console.log(requests.getStore(), line) ?? clearInterval(requests.getStore() === 'b' && alive);
    const hang = (showRunningAfterSec) =>
      logCalls(() => new Promise(() => {}), { name: 'hang', showErrorsOnly: true, showRunningAfterSec, logFunc })();
    for (const [id, seconds] of [['a', 0.01], ['b', 0.01], ['c', 9000]]) requests.run(id, hang, seconds);`);
  const stdout = ['a', 'b'].map((id) => `${id} ⏱ Call to hang() is still running after 10.00ms\n`).join('');
  assert.deepEqual(outcome, { stdout, stderr: '', code: 0, signal: null });
});
