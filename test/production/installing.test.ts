// Putting the production recipe into a service, and upgrading it there.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { cleanEnv, outcomeOf } from '../support/child.ts';
import { assertCompiles } from '../support/compile.ts';
import { folderOf } from '../support/folder.ts';
import { DOCS, entriesOf, linesOf, recipeCopy, recipeFolder, runRecipe } from '../support/recipe.ts';

const node = (...args) => outcomeOf(spawn(process.execPath, args, { env: cleanEnv() }));

test('plain tsc builds it only with the setting that the docs name', async (t) => {
  const [, setting] = /`tsc` needs\s`(\w+)`/.exec(DOCS);
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2022',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
  };
  const files = {
    ...recipeCopy(),
    'funlog.ts': readFileSync('funlog.ts', 'utf8'),
    'main.ts': "import { log } from './log.js'; log.info('up');",
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  };
  const folder = folderOf(t, files, '.');
  const tsc = (...flags) => node('node_modules/typescript/bin/tsc', '-p', folder, ...flags);
  assert.match((await tsc()).stdout, /TS5097/);
  assert.deepEqual(await tsc(`--${setting}`), { stdout: '', stderr: '', code: 0, signal: null });
  assert.deepEqual(linesOf(entriesOf((await node(`${folder}/main.js`)).stdout)), ['info up']);
});

describe('an edited log.ts of version 0.9.0, beside the other files of today', { concurrency: 2 }, () => {
  const OLD = readFileSync('test/support/fixtures/log-0.9.0.ts', 'utf8').replace(
    'EXPECTED_NAMES = [',
    "$&'RangeError', ",
  );

  test('compiles', (t) => assertCompiles(recipeFolder(t, {}, OLD)));

  test('keeps its edits, and gains the outcomes of jobs, fetch handlers and crashes', async (t) => {
    const program = `fail(new RangeError('mine'));
      inRequest('a', () => fail(new Error('real')));
      try { logged(function find() { now += 600; throw new RangeError('slow'); })('tulip'); } catch {}
      recipe.log.error({ err: new Error('No {"to":"tulip"}') });
      try { recipe.withJobId(1, () => { fail(new Error('cache')); throw new Error('job'); }); } catch {}
      await withRequestId(new Request('https://a.test/'), null, () => Promise.reject(new Error('fetch'))).catch(() => {});
      setTimeout(() => { throw new Error('timer'); });`;
    const { entries, stderr, code } = await runRecipe(t, program, OLD);
    assert.deepEqual(linesOf(entries), [
      'info ≪ Exception: fail() took 0ns: RangeError: mine',
      'error ≪ Exception: fail() took 0ns: Error: real',
      'warn ≪ Exception: find(<text>) took 600ms: RangeError: slow',
      'error Error: No {"to":<text>}',
      'error ≪ Exception: fail() took 0ns: Error: cache',
      'error ≪ Job failed: Error: job',
      'error ≪ Request ended with status 500, after Error: fetch',
      'error ≪ Uncaught exception: Error: timer',
    ]);
    assert.deepEqual([stderr, code], ['', 1]);
  });
});
