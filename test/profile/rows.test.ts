// The table of examples/profile.ts, built from fixed profiles. The real profiler is tested in e2e/toolchains.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import { cleanEnv, outcomeOf } from '../support/child.ts';
import { folderOf } from '../support/folder.ts';

const profiler = transformSync(readFileSync('examples/profile.ts', 'utf8'), { loader: 'ts' }).code;
const fixedAnswers = `
  const profile = require('./profile.json');
  require('node:inspector').Session.prototype.post = (method, params, callback) => callback(null, { profile });`;

/**
 * Each sample is its milliseconds and then its stack, from the outside in. A frame is `name@file:line:column`,
 * or only a name for a built-in. Lines count from 1, and columns from 0.
 */
function profileOf(samples, folder) {
  const nodes = [];
  const add = (text) => {
    const [, functionName, file = '', line = 0, column = 0] = /^(.*?)(?:@(.*):(\d+):(\d+))?$/.exec(text);
    const url = /^(node:|wasm:|$)/.test(file) ? file : pathToFileURL(join(folder, file)).href;
    const callFrame = { functionName, url, lineNumber: line - 1, columnNumber: Number(column) };
    nodes.push({ id: nodes.length, text, callFrame, children: [] });
    return nodes.at(-1);
  };
  const childOf = (parent, text) => {
    if (!parent.children.some((id) => nodes[id].text === text)) parent.children.push(add(text).id);
    return nodes[parent.children.find((id) => nodes[id].text === text)];
  };
  const root = add('(root)');
  return {
    samples: samples.map(([, ...stack]) => stack.reduce(childOf, root).id),
    timeDeltas: samples.map(([ms]) => ms * 1000),
    nodes,
  };
}

async function reportOf(t, samples, files = {}) {
  const cwd = realpathSync(folderOf(t, { 'profile.js': profiler, 'fixed.cjs': fixedAnswers, ...files }));
  writeFileSync(join(cwd, 'profile.json'), JSON.stringify(samples && profileOf(samples, cwd)));
  const args = ['--require=./fixed.cjs', '--import=./profile.js', '--eval', ''];
  const { stdout, stderr, code } = await outcomeOf(spawn(process.execPath, args, { cwd, env: cleanEnv() }));
  assert.deepEqual([stdout, code], ['', 0]);
  return stderr;
}

/** The lines below the header, without their padding and bars. */
async function rowsOf(t, samples, files = undefined) {
  const lines = (await reportOf(t, samples, files)).trimEnd().split('\n').slice(2);
  return lines.map((line) => line.replace(/[ █-▏]+/g, ' ').trim());
}

const top = '@app.js:1:0';
const main = 'main@app.js:3:13';
const walk = 'walk@app.js:20:13';
const loader = 'Module._load@node:internal/modules/cjs/loader:9:9';

test('the table is sorted by self time, and a total counts recursion once', async (t) => {
  const visit = 'visit@lib/tree.js:7:14';
  const report = await reportOf(t, [
    [0.2, top],
    [100, top, main],
    [400, top, main, walk],
    [50, top, main, walk, visit],
    [600, top, main, walk, visit, walk],
    [250, walk],
    [41, '(garbage collector)'],
    [600, '(idle)'],
  ]);
  assert.equal(
    report,
    `⏱ Hot spots (sampled):
    function     where           self  total
    walk         app.js:20      1.25s  1.30s  ████████████████████
    main         app.js:3       100ms  1.15s  █▋
    visit        lib/tree.js:7   50ms  650ms  ▊
    (top level)  app.js:1        <1ms  1.15s  ▏
    note: 41ms in garbage collection, 600ms idle
`,
  );
});

test("built-ins and Node's internals are charged to the nearest caller in the program", async (t) => {
  const rows = await rowsOf(t, [
    [10, main, 'RegExp: password=hunter2'],
    [20, main, 'readFileSync@node:fs:9:9', 'read'],
    [40, main, 'add@wasm://wasm/1:1:9'],
    [5, main, 'emit@node:events:9:9', walk, 'parse'],
    [1, 'processTimers@node:internal/timers:9:9'],
    [2, '(program)'],
  ]);
  assert.deepEqual(rows, [
    'main app.js:3 70ms 75ms',
    'walk app.js:20 5ms 5ms',
    'note: 3ms with no known caller',
  ]);
});

test("loading includes a loader's hooks, but not the module's own code", async (t) => {
  const compile = 'Module._compile@node:internal/modules/cjs/loader:20:9';
  const rows = await rowsOf(t, [
    [1, main],
    [10, main, loader, 'stat'],
    [20, main, loader, 'transform@node_modules/tsx/hook.js:5:9'],
    [4, main, loader, compile],
    [40, main, loader, compile, '@lib.js:1:0', walk],
  ]);
  assert.deepEqual(rows, [
    'walk app.js:20 40ms 40ms',
    'main app.js:3 1ms 75ms',
    'note: 30ms loading modules, 4ms with no known caller',
  ]);
});

test('it shows 15 functions, and counts the others that have self time', async (t) => {
  const samples = Array.from({ length: 17 }, (_, n) => [n + 1, main, `f${n + 1}@app.js:9:${n}`]);
  assert.deepEqual((await rowsOf(t, samples)).slice(14), ['f3 app.js:9 3ms 3ms', '… 2 more']);
  assert.deepEqual((await rowsOf(t, samples.slice(2))).slice(14), ['f3 app.js:9 3ms 3ms']);
});

test('a place starts at its package, and functions on one line stay apart', async (t) => {
  const rows = await rowsOf(t, [
    [5, 'a@node_modules/.pnpm/@scope+pkg@1.0.0/node_modules/@scope/pkg/lib/a.js:2:0'],
    [4, 'b@node_modules/outer/node_modules/inner/b.js:3:0'],
    [3, 'c@my files/100% é.js:4:0'],
    [2, '@app.js:1:10'],
    [1, '@app.js:1:30'],
  ]);
  assert.deepEqual(rows, [
    'a @scope/pkg/lib/a.js:2 5ms 5ms',
    'b inner/b.js:3 4ms 4ms',
    'c my files/100% é.js:4 3ms 3ms',
    '(anonymous) app.js:1 2ms 2ms',
    '(anonymous) app.js:1 1ms 1ms',
  ]);
});

test('a sample that is out of order takes no time away', async (t) => {
  const samples = [
    [9, main],
    [-2, main, walk],
  ];
  assert.deepEqual(await rowsOf(t, samples), ['main app.js:3 9ms 9ms']);
});

test('a note says how much the totals may lack because V8 cut a stack', async (t) => {
  const rows = await rowsOf(t, [
    [7, ...Array(255).fill(walk)],
    [2, ...Array(254).fill(walk)],
  ]);
  assert.deepEqual(rows, [
    'walk app.js:20 9ms 9ms',
    'note: totals may lack up to 7ms, spent in very deep stacks',
  ]);
});

test("a run that is too short says so, and the profiler's own time is left out", async (t) => {
  const report = await reportOf(t, [
    [20, '@profile.js:1:0', 'startSamplingHotSpots@profile.js:9:9', 'post@node:inspector:9:9'],
    [1, 'emit@node:events:9:9', 'reportHotSpots@profile.js:19:9'],
  ]);
  assert.equal(report, "⏱ Hot spots (sampled):\n    the program's own code ran too briefly for a sample\n");
});

test('a report that fails says so, and leaves the exit code alone', async (t) => {
  assert.match(await reportOf(t, null), /^⏱ Hot spots: the report failed: TypeError: .*\n$/);
});

/** Maps the start of the built file's second line to the third line of the first source. */
const mapOf = (...sources) => JSON.stringify({ version: 3, sources, names: [], mappings: ';AAEA' });
const linkTo = (url) => `code\n//# sourceMappingURL=${url}\n`;
const inline = (map) => linkTo(`data:application/json;charset=utf-8;base64,${btoa(map)}`);

test('a source map is followed only where it leads to the right file', async (t) => {
  const files = {
    'src/a.ts': '',
    'out/linked.js': linkTo('maps/linked.js.map'),
    'out/maps/linked.js.map': mapOf('../../src/a.ts'),
    'out/inline.js': inline(mapOf('../src/a.ts')),
    'out/bundle.js': inline(mapOf('../src/a.ts', '../src/b.ts')),
    'out/no-source.js': inline(mapOf('../src/missing.ts')),
    'out/no-map.js': linkTo('missing.map'),
    'out/broken.js': inline('{'),
  };
  const expected = {
    'f@out/linked.js:2:5': 'f src/a.ts:3',
    'f@out/inline.js:2:5': 'f src/a.ts:3',
    '@out/linked.js:1:0': '(top level) src/a.ts:1',
    '@out/bundle.js:1:0': '(top level) out/bundle.js:1',
    'added@out/linked.js:7:5': 'added out/linked.js:7',
    'f@out/no-source.js:2:5': 'f out/no-source.js:2',
    'f@out/no-map.js:2:5': 'f out/no-map.js:2',
    'f@out/broken.js:2:5': 'f out/broken.js:2',
  };
  const samples = Object.keys(expected).map((frame) => [1, frame]);
  assert.deepEqual(
    await rowsOf(t, samples, files),
    Object.values(expected).map((row) => `${row} 1ms 1ms`),
  );
});

test('a function that a compiler left without a name gets the name in its source', async (t) => {
  // Each text is what comes before the function on its line.
  const names = {
    'const plain = ': 'plain',
    'const oneParameter = (': 'oneParameter',
    'export const $typed: Handler<A, B> = async ': '$typed',
    'const generic = <T,>': 'generic',
    'const old = function ': 'old',
    '  private field = ': 'field',
    'const all = { a: 1, key: ': 'key',
    'exports.member = ': 'member',
    'const list = items.map(': '(anonymous)',
    'const chosen = a ? b : ': '(anonymous)',
    'const curried = <T>(a: T) => ': '(anonymous)',
    'const union: A | B = ': '(anonymous)',
  };
  const leads = Object.keys(names);
  // In a source map, a column under 512 is two base64 digits: its low 4 bits and then the others.
  const digits = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
  const columnOf = ({ length }) => digits[32 + (length % 16) * 2] + digits[length >> 4];
  const files = leads.flatMap((lead, n) => [
    [`${n}.ts`, `${lead}() => {}`],
    [`${n}.js`, inline(mapOf(`${n}.ts`).replace('AAEA', `AAA${columnOf(lead)}`))],
  ]);
  const samples = leads.map((_, n) => [1, `@${n}.js:2:0`]);
  assert.deepEqual(
    await rowsOf(t, samples, Object.fromEntries(files)),
    Object.values(names).map((name, n) => `${name} ${n}.ts:1 1ms 1ms`),
  );
});
