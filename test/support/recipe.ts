// Runs programs beside the production recipe, and reads their logs.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cleanEnv, outcomeOf } from './child.ts';
import { folderOf } from './folder.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));
const read = (path) => readFileSync(join(root, path), 'utf8');
const FOLDER = 'examples/production';
const LEVELS = { 30: 'info', 40: 'warn', 50: 'error' };

export const PRODUCTION = read(`${FOLDER}/log.ts`);
export const DOCS = read('docs/production.md');

/** The first code block of the docs that has this text. */
export const codeInDocs = (text) =>
  [...DOCS.matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => code).find((code) => code.includes(text));

/** The recipe's folder with this `log.ts`, and a file beside it through which programs import the recipe. */
export function recipeCopy(log = PRODUCTION) {
  const paths = readdirSync(join(root, FOLDER)).map((name) => `${FOLDER}/${name}`);
  return {
    ...Object.fromEntries(paths.map((path) => [path, read(path)])),
    [`${FOLDER}/log.ts`]: log,
    'log.ts': `export * from './${FOLDER}/log.ts';`,
  };
}

/** A folder with the recipe and these files, removed after the test. It finds the packages of `parent`. */
export function recipeFolder(t, files, log = PRODUCTION, parent = '.') {
  // tsx caches by path, so a copy of the library would be compiled each time.
  const library = `export * from '${parent === '.' ? '..' : '../..'}/funlog.ts';`;
  return folderOf(t, { ...recipeCopy(log), 'funlog.ts': library, ...files }, join(root, parent));
}

export function entriesOf(output) {
  const entries = output.match(/^\{.*/gm)?.map((json) => JSON.parse(json)) ?? [];
  return entries.map((entry) => ({ ...entry, level: LEVELS[entry.level] }));
}

export const linesOf = (entries) => entries.map(({ level, msg }) => `${level} ${msg}`);

const PREAMBLE = `import { Stream as OpenResponse } from 'node:stream';
  import { logCalls } from './funlog.ts';
  import * as recipe from './log.ts';
  const { logged, withRequestId } = recipe;
  let now = 0;
  performance.now = () => now;
  const slow = logged(function slow() { now += 600; });
  const raise = (error) => logged(function fail() { throw error; })();
  const fail = (error) => { try { raise(error); } catch {} };
  const inRequest = (id, work) => withRequestId({ headers: { 'x-request-id': id } }, new OpenResponse(), work);
  const turn = () => new Promise(setImmediate);
  const wait = (name, ms, inner) => recipe.loggedAs(name)(async () => { await turn(); await inner?.(); now += ms; })();`;

/** Runs a program beside the recipe, with a clock that only `now` moves. */
export async function runRecipe(
  t,
  program,
  log = PRODUCTION,
  { env = {}, parent = '.', flags = [], files = {} } = {},
) {
  const cwd = recipeFolder(t, { 'main.ts': `${PREAMBLE}\n${program}`, ...files }, log, parent);
  const args = [...flags, '--expose-gc', '--import=tsx', 'main.ts'];
  const child = spawn(process.execPath, args, { cwd, env: cleanEnv(env), timeout: 120_000 });
  const { stdout, stderr, code } = await outcomeOf(child);
  return { entries: entriesOf(stdout), stderr, code };
}

/** Returns the log entries of a program that must end well. */
export async function logOf(t, program, log = PRODUCTION, { warnings = '', ...options } = {}) {
  const { entries, stderr, code } = await runRecipe(t, program, log, options);
  assert.deepEqual([stderr, code], [warnings, 0]);
  return entries;
}

export async function slowLinesOf(t, program, options = undefined) {
  const entries = await logOf(t, program, PRODUCTION, options);
  return entries.map(({ requestId, fn, elapsedSec }) => `${requestId} ${fn} ${elapsedSec}`);
}
