// What the header and the docs say of the file's layout and size is true.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { buildSync } from 'esbuild';
import { assertCompiles } from '../support/compile.ts';
import { folderOf } from '../support/folder.ts';

const source = readFileSync('funlog.ts', 'utf8');
const [header, ...sections] = source.split(/^(?=\/\/ ─── )/m);
const lineCount = source.match(/\n/g).length;

test('the file opens with what it is, and its map lists the sections in order', () => {
  assert.match(header, /^\/\*\*\n \* funlog /);
  const listed = [...header.matchAll(/^ \* {3}([A-Z].*?) {3,}/gm)].flatMap(([, titles]) =>
    titles.split(', '),
  );
  assert.deepEqual(
    listed,
    sections.map((text) => /─ (.*?) ─/.exec(text)[1]),
  );
});

test('the minified file stays within the bytes that the docs allow', () => {
  const [, budget] = /at most ([\d,]+) bytes/.exec(readFileSync('docs/development.md', 'utf8'));
  const options = { entryPoints: ['funlog.ts'], bundle: true, minify: true, format: 'esm', write: false };
  const bytes = buildSync(options).outputFiles[0].contents.length;
  assert.ok(bytes <= Number(budget.replace(',', '')), `${bytes} bytes`);
});

test("the README gives the file's whole length", () => {
  const [, claimed] = /about ([\d,]+) lines/.exec(readFileSync('README.md', 'utf8'));
  assert.ok(Math.abs(Number(claimed.replace(',', '')) - lineCount) <= 50, `${lineCount} lines`);
});

test('each section compiles with nothing but the public types and the sections below it', async (t) => {
  const [types, ...rest] = sections;
  const files = rest.map((_, index) => [`${index}.ts`, [types, ...rest.slice(index)].join('')]);
  await assertCompiles(folderOf(t, Object.fromEntries(files), '.'), { noUnusedLocals: false });
});
