// A production build shows no secret that development masks.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import swc from '@swc/core';
import esbuild from 'esbuild';
import { minify } from 'terser';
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

const WARNING =
  'funlog: this code is minified or keeps no source, so names cannot tell which strings are secret, and they show as ***. ' +
  'To show the others, give the positions of secret arguments, as in redact: [1], or redact: []';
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

async function linesOf(t, files) {
  const { stderr } = await succeed(process.execPath, ['main.js'], { cwd: folderOf(t, files) });
  return withoutTimes(stderr)
    .replace(/to (\w\w?|anonymous\S+)\(\)/g, 'to getToken()')
    .trim()
    .split('\n');
}

test('a bundle that keeps its names masks by them', async (t) => {
  assert.deepEqual(await linesOf(t, { 'main.js': bundle({ minifyWhitespace: true }) }), linesWith('ada'));
});

test('with funlog outside the bundle there is no warning, and only a position masks an argument', async (t) => {
  const app = `import { logCalls } from './funlog.js';
    for (const options of [{}, { redact: [1] }]) {
      logCalls((user, password) => user !== password, { name: 'login', showCallsOnly: true, ...options })('ada', 'hunter2');
    }`;
  const { code } = esbuild.transformSync(app, { minify: true });
  assert.deepEqual(await linesOf(t, { 'funlog.js': built, 'main.js': code }), [
    '≫ Call: login(ada, hunter2)',
    '≫ Call: login(ada, ***)',
  ]);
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
