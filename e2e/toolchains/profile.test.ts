// `node --import funlog/profile` with the real profiler, installed from the packed tarball.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { cleanEnv, outcomeOf } from '../../test/support/child.ts';
import { compilers, exec, folderOf, here, need, read, succeed } from '../support/tools.ts';

/** Packs a copy, so that the build does not touch the repository's `dist/`. Returns the project that installs it. */
async function install() {
  const copy = folderOf({ after }, {});
  const configs = ['package.json', 'tsconfig.json', 'tsconfig.build.json', 'tsconfig.profile.json'];
  for (const file of [...configs, 'funlog.ts', 'examples'])
    cpSync(here(`../${file}`), join(copy, file), { recursive: true });
  symlinkSync(here('../node_modules'), join(copy, 'node_modules'));
  const { stdout } = await succeed('npm', ['pack', '--silent'], { cwd: copy });
  const cwd = folderOf({ after }, {});
  await succeed('npm', ['install', join(copy, stdout.trim())], { cwd });
  return cwd;
}

const project = await install();
const PROFILE = ['--import', 'funlog/profile'];
const TSX = ['--import', pathToFileURL(here('../node_modules/tsx/dist/loader.mjs')).href];

/** A folder inside the project, so that it finds the package. */
const appOf = (t, files) => folderOf(t, files, project);
const node = (cwd, ...args) => exec(process.execPath, args, { cwd });

/** The body of a function that takes far longer than anything else in a program. */
const WORK = '{ let sum = 0; for (let i = 0; i < 6e7; i++) sum = (sum + i) % 7; return sum; }';
const SPIN = `function spin() ${WORK}`;
const TYPED = `interface Unused {\n  a: 1;\n}\nconst spin = (_: number): number => ${WORK};\nspin(1);`;

/** The function and the place in the first row of each table. */
const hottestOf = (stderr) =>
  [...stderr.matchAll(/^ {4}function +where +self +total\n {4}(.+?) {2,}(.+?) {2}/gm)].map(
    ([, name, where]) => `${name} ${where}`,
  );

for (const name of ['Node 20.16', 'Node 22.18', 'Node 24']) {
  test(`${name} finds the hot spot of ES modules, CommonJS and TypeScript`, async (t) => {
    const command = need(t, name);
    if (!command) return;
    const cwd = appOf(t, {
      'my app.mjs': `\n${SPIN}\nawait 0; spin();`,
      'app.cjs': `\n${SPIN}\nspin();`,
      'app.ts': TYPED,
      'common/package.json': '{ "type": "commonjs" }',
      'common/app.ts': TYPED,
    });
    for (const [file, line] of Object.entries({
      'my app.mjs': 2,
      'app.cjs': 2,
      'app.ts': 4,
      'common/app.ts': 4,
    })) {
      const flags = file.endsWith('.ts') ? [...TSX, ...PROFILE] : PROFILE;
      const { stdout, stderr } = await succeed(command, [...flags, file], { cwd });
      assert.deepEqual([stdout, hottestOf(stderr)], ['', [`spin ${file}:${line}`]]);
    }
  });
}

const endings = {
  'process.exit()': 'process.exit(3);',
  'process.exitCode': 'process.exitCode = 4;',
  'an uncaught error': "throw new Error('lost');",
  'an unhandled rejection': "Promise.reject(new Error('lost'));",
  'an exit listener that exits': "process.on('exit', (code) => { console.log(code); process.exit(5); });",
};
for (const [ending, code] of Object.entries(endings)) {
  test(`it adds the table and changes nothing else, after ${ending}`, async (t) => {
    const probe =
      'console.log(process.eventNames().filter((name) => /^SIG/.test(String(name))), process.sourceMapsEnabled);';
    const cwd = appOf(t, { 'app.js': `${SPIN}\nspin();\n${probe}\n${code}` });
    const plain = await node(cwd, 'app.js');
    const profiled = await node(cwd, ...PROFILE, 'app.js');
    assert.deepEqual(hottestOf(profiled.stderr), ['spin app.js:1']);
    const stderr = profiled.stderr.replace(/^⏱ Hot spots \(sampled\):\n( {4}.*\n)+/m, '');
    assert.deepEqual({ ...profiled, stderr }, plain);
  });
}

test('a signal ends the program as before, with no table', async (t) => {
  const cwd = appOf(t, { 'app.js': "process.kill(process.pid, 'SIGINT'); setTimeout(() => {}, 60_000);" });
  assert.deepEqual(await node(cwd, ...PROFILE, 'app.js'), {
    stdout: '',
    stderr: '',
    code: null,
    signal: 'SIGINT',
  });
});

test('the listener in the docs gives a server its table on Ctrl-C', async (t) => {
  const [, listener] = /```js\n(.*?)```/s.exec(read('../docs/profile.md'));
  const stop = "process.kill(process.pid, 'SIGINT'); setTimeout(() => {}, 60_000);";
  const cwd = appOf(t, { 'app.js': `${SPIN}\n${listener}\nspin(); ${stop}` });
  const { stderr, code } = await node(cwd, ...PROFILE, 'app.js');
  assert.deepEqual([hottestOf(stderr), code], [['spin app.js:1'], 130]);
});

test('the time of a built-in goes to its caller', async (t) => {
  const text = 'const text = JSON.stringify(Array(1e5).fill(1.5));';
  for (const call of ['JSON.parse(text)', '/[\\d.]+,x/.test(text)']) {
    const cwd = appOf(t, {
      'app.js': `${text}\nfunction scan() { for (let i = 0; i < 150; i++) ${call}; }\nscan();`,
    });
    assert.deepEqual(hottestOf((await node(cwd, ...PROFILE, 'app.js')).stderr), ['scan app.js:2']);
  }
});

test('V8 cuts a stack at the depth that the note assumes', async (t) => {
  const cwd = appOf(t, {
    'app.js': `${SPIN}\nconst down = (n) => (n ? down(n - 1) + 1 : spin());\ndown(400);`,
  });
  assert.match(
    (await node(cwd, ...PROFILE, 'app.js')).stderr,
    /note: totals may lack up to \S+, spent in very deep/,
  );
});

test('it follows the source maps of tsc and esbuild', async (t) => {
  const cwd = appOf(t, { 'src/app.ts': TYPED });
  const tsc = [compilers['TypeScript 5.2'], '--sourceMap', '--outDir', 'tsc', 'src/app.ts'];
  await succeed(process.execPath, tsc, { cwd });
  buildSync({
    absWorkingDir: cwd,
    entryPoints: ['src/app.ts'],
    bundle: true,
    sourcemap: 'inline',
    outdir: 'esbuild',
  });
  for (const file of ['tsc/app.js', 'esbuild/app.js'])
    assert.deepEqual(hottestOf((await node(cwd, ...PROFILE, file)).stderr), ['spin src/app.ts:4']);
});

test('a bundler keeps the import, and the package promises no exports', async (t) => {
  const cwd = appOf(t, { 'app.js': `import 'funlog/profile';\n${SPIN}\nconsole.log(spin());` });
  buildSync({ absWorkingDir: cwd, entryPoints: ['app.js'], bundle: true, sourcemap: true, outdir: 'out' });
  assert.match(hottestOf((await node(cwd, 'out/app.js')).stderr).join(), /^spin app\.js:2$/);
  assert.equal((await node(cwd, '--print', "Object.keys(require('funlog/profile'))")).stdout, '[]\n');
});

test('the file works alone when it is pasted', async (t) => {
  const command = need(t, 'Node 24');
  if (!command) return;
  for (const type of ['module', 'commonjs']) {
    const cwd = folderOf(t, { 'package.json': JSON.stringify({ type }), 'app.js': `${SPIN}\nspin();` });
    cpSync(join(project, 'node_modules/funlog/examples/profile.ts'), join(cwd, 'profile.ts'));
    const { stderr } = await succeed(command, ['--import', './profile.ts', 'app.js'], { cwd });
    assert.deepEqual(hottestOf(stderr), ['spin app.js:1']);
  }
});

test('a worker and a process forked in another folder each print a table', async (t) => {
  const cwd = appOf(t, {
    'work.js': `${SPIN}\nspin();`,
    'app.js': `
      import { fork } from 'node:child_process';
      import { Worker } from 'node:worker_threads';
      const work = new URL('work.js', import.meta.url);
      new Worker(work).on('exit', () => console.log(fork(work, { cwd: '/' }).pid));`,
  });
  for (const flags of [PROFILE, [PROFILE.join('=')]]) {
    const { stdout, stderr } = await node(cwd, ...flags, 'app.js');
    assert.deepEqual(stderr.match(/^⏱.*/gm), [
      '⏱ Hot spots (sampled, worker 1):',
      `⏱ Hot spots (sampled, process ${stdout.trim()}):`,
      '⏱ Hot spots (sampled):',
    ]);
    assert.match(hottestOf(stderr).join('\n'), /^spin work\.js:1\nspin .*\/work\.js:1/);
  }
});

test('a closed stderr leaves the exit code alone', async (t) => {
  const cwd = appOf(t, { 'app.js': "process.stdin.resume().on('end', () => process.exit(3));" });
  const child = spawn(process.execPath, [...PROFILE, 'app.js'], { cwd, env: cleanEnv() });
  await once(child.stderr.destroy(), 'close');
  child.stdin.end();
  assert.deepEqual(await once(child, 'exit'), [3, null]);
});

test('it waits for a full stderr', async (t) => {
  // The profiler's first write fills the pipe and fails. Only then does the test start to read.
  const cwd = appOf(t, {
    'watch.cjs': `
      const fs = require('node:fs');
      const { writeSync } = fs;
      let isFull = false;
      fs.writeSync = (...args) => {
        try {
          while (!isFull) writeSync(process.stderr.fd, '\\n');
        } catch (error) {
          isFull = true;
          writeSync(1, error.code);
          throw error;
        }
        return writeSync(...args);
      };`,
    'app.js': `${SPIN}\nspin();`,
  });
  const child = spawn(process.execPath, ['--require=./watch.cjs', ...PROFILE, 'app.js'], {
    cwd,
    env: cleanEnv(),
  });
  await once(child.stdout, 'data');
  const { stderr, code } = await outcomeOf(child);
  assert.deepEqual([hottestOf(stderr), code], [['spin app.js:1'], 0]);
});

const withoutProfiler = {
  Bun: ['--preload', 'funlog/profile'],
  Deno: ['run', '--allow-all', '--preload', '../node_modules/funlog/dist/cjs/profile.js'],
  'Node 24': ['--permission', '--allow-fs-read=*', ...PROFILE],
};
for (const [name, flags] of Object.entries(withoutProfiler)) {
  test(`${name} ${flags[0]} says in one line that it has no profiler, and runs the program`, async (t) => {
    const command = need(t, name);
    if (!command) return;
    const cwd = appOf(t, { 'app.js': "console.log('ran');" });
    const { stdout, stderr } = await succeed(command, [...flags, 'app.js'], { cwd });
    assert.deepEqual(
      [stdout, stderr],
      ['ran\n', "⏱ Hot spots: not sampled, because this runtime does not offer Node's profiler\n"],
    );
  });
}
