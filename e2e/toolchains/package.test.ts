import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { compilers, folderOf, here, succeed } from '../support/tools.ts';

/** A repository of the files as they are now, with nothing built or installed. */
async function cleanCopy(t) {
  const cwd = folderOf(t, {});
  const { stdout } = await succeed('git', ['ls-files', '--cached', '--others', '--exclude-standard'], {
    cwd: here('..'),
  });
  for (const file of stdout.trim().split('\n')) {
    if (existsSync(here(`../${file}`))) cpSync(here(`../${file}`), join(cwd, file));
  }
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'copy']])
    await succeed('git', args, { cwd });
  return cwd;
}

async function assertInstalls(t, specifier) {
  const use = 'const n: number = logCalls(Math.abs, { showCallsOnly: true })(-1);';
  const main = `import { logCalls } from 'funlog'; ${use}`;
  const cwd = folderOf(t, { 'imports.mts': main, 'requires.cts': main });
  await succeed('npm', ['install', specifier], { cwd });
  assert.deepEqual(
    readdirSync(join(cwd, 'node_modules')).filter((name) => !name.startsWith('.')),
    ['funlog'],
  );
  assert.deepEqual(readdirSync(join(cwd, 'node_modules/funlog')).sort(), [
    'CHANGELOG.md',
    'LICENSE',
    'README.md',
    'dist',
    'docs',
    'examples',
    'funlog.ts',
    'package.json',
  ]);
  assert.deepEqual(readdirSync(join(cwd, 'node_modules/funlog/examples/production')).sort(), [
    'hide.ts',
    'levels.ts',
    'log.ts',
    'requests.ts',
  ]);
  await succeed(
    process.execPath,
    [compilers['TypeScript 5.2'], '--strict', '--module', 'nodenext', 'imports.mts', 'requires.cts'],
    { cwd },
  );
  for (const file of ['imports.mjs', 'requires.cjs']) {
    assert.equal((await succeed(process.execPath, [file], { cwd })).stderr, '≫ Call: abs(-1)\n');
  }
}

test('the tarball installs, and publint and arethetypeswrong find nothing', async (t) => {
  const cwd = await cleanCopy(t);
  await succeed('npm', ['ci'], { cwd });
  await succeed('npm', ['pack'], { cwd });
  const tarball = join(
    cwd,
    readdirSync(cwd).find((name) => name.endsWith('.tgz')),
  );
  await assertInstalls(t, tarball);
  assert.match(
    (await succeed(here('node_modules/.bin/publint'), ['run', tarball, '--strict'])).stdout,
    /All good/,
  );
  const attw = (...flags) => succeed(here('node_modules/.bin/attw'), [tarball, ...flags]);
  // The resolution of Node 10 does not read `exports`, so it cannot find `funlog/profile`.
  assert.match((await attw('--entrypoints', '.')).stdout, /No problems found/);
  assert.match((await attw('--profile', 'node16')).stdout, /"funlog\/profile"/);
});

test('a git URL installs', async (t) => {
  await assertInstalls(t, `git+${pathToFileURL(await cleanCopy(t))}`);
});
