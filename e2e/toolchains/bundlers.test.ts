// What esbuild and tsdown need for a decorator. Without it they report success, and the bundle cannot run.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { withoutTimes } from '../../test/support/child.ts';
import { exec, folderOf, here, need, source, succeed } from '../support/tools.ts';

const main = `import { logCalls } from './funlog.ts';
  class Shell { @logCalls({ showTimingOnly: true }) run() {} }
  new Shell().run();`;
const WORKS = '⏱ Call to Shell.run took T';
const FAILS = 'SyntaxError: Invalid or unexpected token';

async function outcomeOf(t, command, args, compilerOptions) {
  const tsconfig = JSON.stringify({ compilerOptions });
  const cwd = folderOf(t, { 'funlog.ts': source, 'main.ts': main, 'tsconfig.json': tsconfig });
  await succeed(command, args, { cwd });
  const { stderr } = await exec(process.execPath, ['dist/main.mjs'], { cwd });
  return withoutTimes(stderr).match(/^(⏱|\w*Error:).*/m)?.[0];
}

describe('a decorator in a bundle', { concurrency: 2 }, () => {
  test("esbuild needs experimentalDecorators or its own --target, and ignores tsconfig's target", async (t) => {
    const args = ['main.ts', '--bundle', '--format=esm', '--outfile=dist/main.mjs'];
    const build = (options, ...flags) =>
      outcomeOf(t, here('node_modules/.bin/esbuild'), [...args, ...flags], options);
    assert.equal(await build({ experimentalDecorators: true }), WORKS);
    assert.equal(await build({}, '--target=es2022'), WORKS);
    assert.equal(await build({ target: 'es2022' }), FAILS);
  });

  test('tsdown needs experimentalDecorators, whatever the target', async (t) => {
    const node = need(t, 'Node 24');
    if (!node) return;
    const args = [here('stacks/node_modules/.bin/tsdown'), 'main.ts', '--target=es2022'];
    assert.equal(await outcomeOf(t, node, args, { experimentalDecorators: true }), WORKS);
    assert.equal(await outcomeOf(t, node, args, { target: 'es2022' }), FAILS);
  });
});
