// What the header and the docs say of the file's layout and size is true.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertCompiles } from './compile.ts';

const [header, ...sections] = readFileSync('funlog.ts', 'utf8').split(/^(?=\/\/ ─── )/m);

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

test('the file stays within the lines of code that the docs allow', () => {
  const [, budget] = /within ([\d,]+) lines of code/.exec(readFileSync('docs/development.md', 'utf8'));
  const lines = [header, ...sections].join('').split('\n');
  const count = lines.filter((line) => !/^\s*(\/\/|\/\*|\*|$)/.test(line)).length;
  assert.ok(count <= Number(budget.replace(',', '')), `${count} lines of code`);
});

test('each section compiles with nothing but the public types and the sections below it', async (t) => {
  const folder = mkdtempSync('scratch-');
  t.after(() => rmSync(folder, { recursive: true }));
  const [types, ...rest] = sections;
  for (const index of rest.keys())
    writeFileSync(join(folder, `${index}.ts`), [types, ...rest.slice(index)].join(''));
  await assertCompiles(folder, { noUnusedLocals: false });
});
