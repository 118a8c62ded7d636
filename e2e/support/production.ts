// Runs programs beside the production recipe, and reads their logs.
import assert from 'node:assert/strict';
import { NEST_OPTIONS } from './fixtures/nest-options.ts';
import { compilers, folderOf, here, read, source, succeed } from './tools.ts';

export const PRODUCTION = read('../examples/production/log.ts');
export const DOCS = read('../docs/production.md');
const LEVELS = { 30: 'info', 40: 'warn', 50: 'error' };

/** The line that mounts the middleware in a framework, from the docs. */
export const mountIn = (framework) => DOCS.split(`| ${framework} | \``)[1].split('`')[0];

/** The library and the recipe, each in its own place, and a `log.ts` through which programs import the recipe. */
export function recipeFiles(recipe = PRODUCTION) {
  return {
    'funlog.ts': source,
    'examples/production/log.ts': recipe,
    'log.ts': "export * from './examples/production/log.ts';",
  };
}

export async function compile(t, files) {
  const common = { ...recipeFiles(), 'tsconfig.json': JSON.stringify({ compilerOptions: NEST_OPTIONS }) };
  const cwd = folderOf(t, { ...common, ...files }, here('.'));
  await succeed(process.execPath, [compilers['current TypeScript']], { cwd });
  return cwd;
}

export function entriesOf(output) {
  const entries = output.match(/^\{.*/gm)?.map((json) => JSON.parse(json)) ?? [];
  return entries.map((entry) => ({ ...entry, level: LEVELS[entry.level] }));
}

/** Runs a program beside the recipe, with a clock that only `now` moves. Returns its log entries. */
export async function logOf(t, program, log = PRODUCTION) {
  const main = `import { logCalls } from './funlog.ts';
    import * as recipe from './log.ts';
    const { logged, withRequestId } = recipe;
    let now = 0;
    performance.now = () => now;
    const slow = logged(function slow() { now += 600; });
    const raise = (error) => logged(function fail() { throw error; })();
    const fail = (error) => { try { raise(error); } catch {} };
    const inRequest = (id, work) => withRequestId({ headers: { 'x-request-id': id } }, {}, work);
    ${program}`;
  const cwd = folderOf(t, { ...recipeFiles(log), 'main.ts': main }, here('.'));
  const { stdout, stderr } = await succeed(process.execPath, ['--expose-gc', '--import=tsx', 'main.ts'], {
    cwd,
  });
  assert.equal(stderr, '');
  return entriesOf(stdout);
}
