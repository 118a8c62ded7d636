// Memory stays bounded, however long a program runs.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { run } from '../support/child.ts';

/** Asserts that the heap grows by under 1 MB. `program` calls `measure` early on, and again at its end. */
async function assertBounded(program) {
  const { stdout, stderr } = await run(
    `const measure = () => { gc(); console.log(process.memoryUsage().heapUsed); };
    configure({ logFunc() {} });
    ${program}`,
    { flags: ['--expose-gc'] },
  );
  const [before, after] = stdout.trim().split('\n').map(Number);
  assert.ok(after - before < 1e6, `grew by ${after - before} bytes ${stderr}`);
}

describe('memory', { concurrency: 2 }, () => {
  for (const mode of ['showErrorsOnly: true', 'showCallsOnly: true'])
    test(`indented calls that each start the next do not keep the earlier ones, with ${mode}`, () =>
      assertBounded(`
      const poll = logCalls(async (n) => {
        await new Promise(setImmediate);
        if (n === 1000 || n === 200_000) measure();
        if (n < 200_000) void poll(n + 1);
      }, { indent: true, ${mode} });
      void poll(0);`));

  test('a timer that outlives its call does not keep the text of its line', () =>
    assertBounded(`
      const start = logCalls(() => void setTimeout(() => {}, 1e6).unref(), { indent: true, truncateLength: 0 });
      measure();
      for (let n = 0; n < 20; n++) start(n + ' word'.repeat(50_000));
      start('last');
      measure();`));

  test('objects with ever new keys do not fill the cache of keys', () =>
    assertBounded(`
      for (let n = 0; n <= 100_000; n++) {
        formatValue(Object.assign(Object.create(null), { ['user' + n]: 1 }));
        if (n === 1000 || n === 100_000) measure();
      }`));
});
