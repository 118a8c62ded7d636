import assert from 'node:assert/strict';
import { test } from 'node:test';
import { configure, logCalls, logNote } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, lines, nextTurn } from '../support/harness.ts';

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
  assert.equal(stdout, 'asking\nentered\n');
});
