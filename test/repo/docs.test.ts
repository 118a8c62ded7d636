// Each `ts` block in the docs is a whole program. A `text` block straight after it is its output.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { after, describe, test } from 'node:test';
import * as funlog from '../../funlog.ts';
import { cleanEnv, outcomeOf, withoutTimes } from '../support/child.ts';
import { assertCompiles } from '../support/compile.ts';
import { folderOf } from '../support/folder.ts';

// Inside the repository, where the compiler finds Node's types.
const folder = folderOf({ after }, { 'funlog.ts': readFileSync('funlog.ts') }, '.');

const node = (...args) => outcomeOf(spawn(process.execPath, args, { env: cleanEnv() }));
const PAGES_WITH_PROGRAMS = ['README.md', 'docs/reference.md', 'docs/secrets.md'];
const programs = PAGES_WITH_PROGRAMS.flatMap((page, pageIndex) =>
  [...readFileSync(page, 'utf8').matchAll(/```ts\n(.*?)```(?:\n\n```text\n(.*?)```)?/gs)].map(
    ([, code, output = ''], index) => {
      const file = join(folder, `block-${pageIndex}-${index}.ts`);
      writeFileSync(file, code);
      return { title: `${page}, block ${index + 1}`, file, output };
    },
  ),
);

/** Leaves out what differs from run to run: times and, in a table, the padding, the bars and the order of rows. */
function steady(text) {
  const plain = withoutTimes(text);
  if (!plain.includes('█')) return plain;
  return plain
    .replace(/[ █-▏]+/g, ' ')
    .split('\n')
    .sort();
}

describe('the code in the docs', { concurrency: 2 }, () => {
  test('is all found, and type-checks', async () => {
    const fences = PAGES_WITH_PROGRAMS.flatMap((page) => readFileSync(page, 'utf8').match(/```ts/g));
    assert.equal(programs.length, fences.length);
    await assertCompiles(folder);
  });

  for (const { title, file, output } of programs) {
    test(`${title} prints what it says`, async () => {
      const { stdout, stderr, code } = await node('--import=tsx', file);
      assert.deepEqual([steady(stderr + stdout), code], [steady(output), 0]);
    });
  }
});

test('the reference names every export and option', () => {
  const optionsOf = (fn) => {
    try {
      fn({ unknown: true });
    } catch ({ message }) {
      return message.split('expected ')[1].split(', ');
    }
  };
  const { logCalls, tallyCalls, configure, logTalliesOnExit } = funlog;
  const names = [
    ...Object.keys(funlog),
    ...[logCalls, tallyCalls, configure, logTalliesOnExit].flatMap(optionsOf),
  ];
  const reference = readFileSync('docs/reference.md', 'utf8');
  assert.deepEqual(
    names.filter((name) => !new RegExp(`\`${name}[\`(]`).test(reference)),
    [],
  );
});

test("the file's header gives the package's version", () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  assert.equal(/funlog (\S+):/.exec(readFileSync('funlog.ts', 'utf8'))[1], version);
});

test("each option's hover ends with its default, and the reference has the same sentences", () => {
  const [options] = /type OutputOptions.*?(?=export interface LogEntry)/s.exec(
    readFileSync('funlog.ts', 'utf8'),
  );
  const rows = [...options.matchAll(/\/\*\*(.*?)\*\/\n(?: *\/\/[^\n]*\n)? *(\w+):/gs)].map(
    ([, hover, name]) => `| \`${name}\` | ${hover.replace(/\n *\*? ?/g, ' ').trim()} |`,
  );
  const reference = readFileSync('docs/reference.md', 'utf8');
  assert.equal(rows.length, options.match(/^ +\w+: /gm).length);
  assert.deepEqual(
    rows.filter((row) => !reference.includes(row) || !/\. Defaults to [^.]*\. \|$/.test(row)),
    [],
  );
});

test('each link in the docs leads to a file, and to a heading if it names one', () => {
  const pages = [
    'README.md',
    ...readdirSync('docs')
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const links = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!http)([^)# ]*)#?([^) ]*)\)/g)].map(([, path, anchor]) => [
      path ? join(dirname(page), path) : page,
      anchor,
    ]),
  );
  const isBroken = ([path, anchor]) =>
    !existsSync(path) ||
    (anchor &&
      !readFileSync(path, 'utf8')
        .match(/(?<=^#+ ).*/gm)
        .map(anchorOf)
        .includes(anchor));
  assert.ok(links.length > 30);
  assert.deepEqual(links.filter(isBroken), []);
});
