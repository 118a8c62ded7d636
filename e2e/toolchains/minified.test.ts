// A production build shows no secret that development masks.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import babel from '@babel/core';
import swc from '@swc/core';
import esbuild from 'esbuild';
import { minify } from 'terser';
import typescript from 'typescript-5.2';
import { withoutTimes } from '../../test/support/child.ts';
import { built, folderOf, here, succeed } from '../support/tools.ts';

const contents = `
  import { configure, logCalls, logIfModifies } from './funlog.ts';
  configure({ showReturnsOnly: true });
  const login = (options) => logCalls(function login(user, password, tries) { return user !== password && tries; }, { name: 'login', ...options });
  for (const options of [{}, { redact: ['ssn'] }, { redact: [1] }, { redact: false }]) login(options)('ada', 'hunter2', 3);
  logCalls((id, ...rest) => id + rest, { name: 'find', redact: [] })('a', 'b');
  logCalls((...credentials) => credentials.length, { name: 'rest' })('hunter2', 'hunter3');
  logIfModifies((password) => password.trim(), { name: 'trim' })(' hunter2');
  logCalls(function getToken() { return 'hunter2'; })();`;
const bundle = (options) =>
  esbuild.buildSync({
    stdin: { contents, resolveDir: here('..') },
    bundle: true,
    format: 'esm',
    write: false,
    ...options,
  }).outputFiles[0].text;

const WARNING = 'funlog: login has lost its parameter names';
const linesWith = (user) => [
  `⏱ Call to login(${user}, ***, 3) took T: 3`,
  `⏱ Call to login(${user}, ***, 3) took T: 3`,
  '⏱ Call to login(ada, ***, 3) took T: 3',
  '⏱ Call to login(ada, hunter2, 3) took T: 3',
  '⏱ Call to find(a, b) took T: ab',
  '⏱ Call to rest(***, ***) took T: 2',
  'trim(***) -> ***',
  '⏱ Call to getToken() took T: ***',
];

async function linesOf(t, files, args = ['main.js'], env = {}) {
  const { stderr } = await succeed(process.execPath, args, { cwd: folderOf(t, files, here('.')), env });
  return withoutTimes(stderr)
    .replace(/, because it passes.*/, '')
    .replace(/to (\w\w?|anonymous\S+)\(\)/g, 'to getToken()')
    .trim()
    .split('\n');
}

test('a bundle that keeps its names masks by them', async (t) => {
  assert.deepEqual(await linesOf(t, { 'main.js': bundle({ minifyWhitespace: true }) }), linesWith('ada'));
});

describe('with funlog outside the bundle, strings are masked too', { concurrency: 2 }, () => {
  const app = contents.replace('./funlog.ts', './funlog.js');
  const builds = {
    esbuild: () => esbuild.transformSync(app, { minify: true, format: 'esm' }).code,
    'esbuild with keepNames and a source map': () =>
      esbuild.transformSync(app, { minify: true, format: 'esm', keepNames: true, sourcemap: 'inline' }).code,
    terser: async () => (await minify(app, { module: true })).code,
    'terser with keep_fnames': async () => (await minify(app, { module: true, keep_fnames: true })).code,
    SWC: () => swc.minifySync(app, { module: true, mangle: true, compress: true }).code,
  };
  for (const [name, build] of Object.entries(builds)) {
    test(name, async (t) => {
      const files = { 'funlog.js': built, 'main.js': await build() };
      assert.deepEqual(await linesOf(t, files, ['--enable-source-maps', 'main.js']), [
        WARNING,
        ...linesWith('***'),
      ]);
    });
  }
});

test('a bundle that has only lost its spaces shows the strings of short names', async (t) => {
  const stdin = {
    contents:
      "import { logCalls } from './funlog.ts'; logCalls(function greet(s) { return s; }, { showCallsOnly: true })('ada');",
    resolveDir: here('..'),
  };
  assert.deepEqual(await linesOf(t, { 'main.js': bundle({ stdin, minifyWhitespace: true }) }), [
    '≫ Call: greet(ada)',
  ]);
});

test('SWC writes arrows without spaces, and short names still show their strings', async (t) => {
  const app = `import { logCalls } from './funlog.js';
    for (const fn of [(s) => s, async (s) => s, (a, b) => a, () => 'ada', (s) => { return s; }])
      await logCalls(fn, { logEntry: ({ args, result }) => console.error(args, result), showReturnsOnly: true })('ada');`;
  const files = { 'funlog.js': built, 'main.js': swc.transformSync(app, { jsc: { target: 'es2022' } }).code };
  assert.deepEqual(await linesOf(t, files), Array(5).fill('ada ada'));
});

describe('under tsx, which removes spaces, short names still show their strings', { concurrency: 2 }, () => {
  const files = {
    'node_modules/funlog/package.json': '{ "type": "module", "main": "funlog.js" }',
    'node_modules/funlog/funlog.js': built,
    'main.ts': `import { logCalls } from 'funlog';
      logCalls(function greet(s: string) { return s; }, { showReturnsOnly: true })('ada');`,
  };
  const ways = {
    'its command': [[here('../node_modules/tsx/dist/cli.mjs'), 'main.ts']],
    '--import': [['--import', 'tsx', 'main.ts']],
    NODE_OPTIONS: [['main.ts'], { NODE_OPTIONS: '--import=tsx' }],
  };
  for (const [name, way] of Object.entries(ways))
    test(name, async (t) =>
      assert.deepEqual(await linesOf(t, files, ...way), ['⏱ Call to greet(ada) took T: ada']),
    );
});

describe('a password stays masked when a compiler renames or removes its parameter', {
  concurrency: 2,
}, () => {
  const app = `import { logCalls } from './funlog.js';
    const logins = [
      async function login(user, password) {},
      async function login(user, password = '') {},
      function login(user, password = '') { return password; },
      function login(user, ...passwords) { return passwords; },
    ];
    logins.forEach((login) => logCalls(login, { name: 'login', showCallsOnly: true })('ada', 'hunter2'));`;
  const builds = {
    Babel: () =>
      babel.transformSync(app, { cwd: here('.'), presets: [['@babel/preset-env', { modules: false }]] }).code,
    TypeScript: () => typescript.transpile(app, { target: 'es5', module: 'esnext' }),
    SWC: () => swc.transformSync(app, { jsc: { target: 'es5' } }).code,
    esbuild: () => esbuild.transformSync(app, { target: 'es2015' }).code,
  };
  for (const [name, build] of Object.entries(builds)) {
    test(name, async (t) => {
      const lines = await linesOf(t, { 'funlog.js': built, 'main.js': build() });
      assert.deepEqual(
        lines.filter((line) => line !== WARNING).map((line) => line.replace('ada', '***')),
        Array(4).fill('≫ Call: login(***, ***)'),
      );
    });
  }
});

describe('strings are masked, with one warning', { concurrency: 2 }, () => {
  const builds = {
    esbuild: () => bundle({ minify: true }),
    'esbuild with keepNames': () => bundle({ minify: true, keepNames: true }),
    terser: async () => (await minify(bundle(), { module: true })).code,
    SWC: () => swc.minifySync(bundle(), { module: true, mangle: true, compress: true }).code,
    'an engine that keeps no source, and answers as Hermes does': () =>
      `Function.prototype.toString = function () { return 'function (' + Array.from({ length: this.length }, (_, n) => 'a' + n) + ') { [bytecode] }'; };\n${bundle()}`,
  };
  for (const [name, build] of Object.entries(builds)) {
    test(name, async (t) =>
      assert.deepEqual(await linesOf(t, { 'main.js': await build() }), [WARNING, ...linesWith('***')]),
    );
  }

  test('however many bundles the program has', async (t) => {
    const code = bundle({ minify: true });
    const lines = await linesOf(t, {
      'a.js': code,
      'b.js': code,
      'main.js': "import './a.js'; import './b.js';",
    });
    assert.deepEqual(lines, [WARNING, ...linesWith('***'), ...linesWith('***')]);
  });
});
