// Runs programs beside the production recipe and the packages of e2e/.
import * as recipe from '../../test/support/recipe.ts';
import { NEST_OPTIONS } from './fixtures/nest-options.ts';
import { compilers, folderOf, here, source, succeed } from './tools.ts';

export const { DOCS, entriesOf, PRODUCTION } = recipe;

/** The line that mounts the middleware in a framework, from the docs. */
export const mountIn = (framework) => DOCS.split(`| ${framework} | \``)[1].split('`')[0];

/** The library and the recipe, each in its own place, and a `log.ts` through which programs import the recipe. */
export const recipeFiles = () => ({ 'funlog.ts': source, ...recipe.recipeCopy() });

export async function compile(t, files) {
  const common = { ...recipeFiles(), 'tsconfig.json': JSON.stringify({ compilerOptions: NEST_OPTIONS }) };
  const cwd = folderOf(t, { ...common, ...files }, here('.'));
  await succeed(process.execPath, [compilers['current TypeScript']], { cwd });
  return cwd;
}

export const logOf = (t, program, log = PRODUCTION) => recipe.logOf(t, program, log, { parent: 'e2e' });
export const runRecipe = (t, program) => recipe.runRecipe(t, program, PRODUCTION, { parent: 'e2e' });
export const slowLinesOf = (t, program) => recipe.slowLinesOf(t, program, { parent: 'e2e' });
