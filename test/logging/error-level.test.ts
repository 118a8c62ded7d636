// errorLevel as a function of what was thrown.
import assert from 'node:assert/strict';
import { beforeEach, test } from 'node:test';
import { configure, getTallies, logCalls, tallyCalls } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, lines, spend } from '../support/harness.ts';

beforeEach(() => configure({ logEntry: ({ level, message }) => lines.push(`${level} ${message}`) }));

function raise(thrown) {
  throw thrown;
}

test('gives each failure its level, from configure too', async () => {
  configure({ showErrorsOnly: true, errorLevel: (error) => (error.status < 500 ? 'info' : 'warning') });
  const load = logCalls(async (status) => raise({ status }), { name: 'load' });
  for (const status of [404, 503]) await assert.rejects(load(status), { status });
  assertLines(
    'info ≪ Exception: load(404) took 0ns: { status: 404 }',
    'warn ≪ Exception: load(503) took 0ns: { status: 503 }',
  );
});

test('gets the seconds that the line shows, with the wait of an async call', async () => {
  configure({ showErrorsOnly: true, errorLevel: (_, elapsedSec) => (elapsedSec > 1 ? 'warn' : 'info') });
  const load = logCalls(async (ms) => raise(spend(await ms) ?? 'late'), { name: 'load' });
  for (const ms of [900, 1100]) await assert.rejects(load(ms));
  assertLines(
    'info ≪ Exception: load(900) took 900ms: late',
    'warn ≪ Exception: load(1100) took 1.10s: late',
  );
});

test('what is no level stands for error', () => {
  configure({ showErrorsOnly: true, showArgs: false, minLevel: 'error' });
  for (const answer of [undefined, 'loud', 'toString', 3, Promise.resolve('info')]) {
    assert.throws(() => logCalls(raise, { errorLevel: () => answer })('x'));
    assertLines('error ≪ Exception: raise took 0ns: x');
  }
});

test('a throw earns one warning, and leaves the lines and the error as they were', async () => {
  const { stdout, stderr } = await run(`
    configure({ logEntry: ({ level }) => console.log(level), showErrorsOnly: true, errorLevel() { throw 'boom'; } });
    const fail = logCalls(() => { throw 'own'; });
    for (const _ of [1, 2]) try { fail(); } catch (error) { console.log(error); }`);
  assert.deepEqual([stdout, stderr], ['error\nown\nerror\nown\n', 'funlog: errorLevel failed: boom\n']);
});

test('is asked once, and only when a line is due', (t) => {
  const errorLevel = t.mock.fn(() => 'warn');
  const work = (ms, fails) => spend(ms) ?? (fails && raise(ms));
  const slow = logCalls(work, { errorLevel, ifSlowerThanSec: 1, level: 'debug' });
  configure({ minLevel: 'info' });
  slow(2000, false);
  assert.throws(() => slow(1, true));
  assert.throws(() => logCalls(work, { errorLevel, showCallsOnly: true, level: 'debug' })(2, true));
  assert.throws(() => slow(3000, true));
  assert.deepEqual(
    errorLevel.mock.calls.map((call) => call.arguments),
    [[3000, 3]],
  );
  assertLines('warn ≪ Exception: work(3000, true) took 3.00s: 3000');
});

test('a line below minLevel is not made, though onCall and the tally see the failure', (t) => {
  const reprFunc = t.mock.fn();
  configure({ minLevel: 'info', showErrorsOnly: true, periodicRatio: Infinity, reprFunc });
  const onCall = ({ failed, error }) => lines.push([failed, error]);
  assert.throws(() => tallyCalls(logCalls(raise, { errorLevel: () => 'debug', onCall }))('x'));
  assertLines([true, 'x']);
  assert.deepEqual([getTallies()[0].errors, reprFunc.mock.callCount()], [1, 0]);
});
