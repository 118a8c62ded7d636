// Pasted untouched, the file passes the compiler and linter settings of stock projects.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { withoutTimes } from '../../test/support/child.ts';
import { NEXT_OPTIONS } from '../support/fixtures/next-options.ts';
import { compilers, exec, folderOf, here, source, succeed } from '../support/tools.ts';

const bin = (name) => here(`stacks/node_modules/.bin/${name}`);
const project = (t, compilerOptions, files = {}) =>
  folderOf(
    t,
    { 'funlog.ts': source, 'tsconfig.json': JSON.stringify({ compilerOptions }), ...files },
    here('stacks'),
  );

const templates = {
  Next: NEXT_OPTIONS,
  'Nest 11': {
    target: 'es2023',
    module: 'nodenext',
    strict: false,
    strictNullChecks: true,
    isolatedModules: true,
    declaration: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
  },
  Vite: {
    target: 'es2023',
    lib: ['es2023', 'dom'],
    module: 'esnext',
    moduleResolution: 'bundler',
    moduleDetection: 'force',
    types: ['vite/client'],
    verbatimModuleSyntax: true,
    erasableSyntaxOnly: true,
    noUnusedLocals: true,
    noUnusedParameters: true,
    noFallthroughCasesInSwitch: true,
    skipLibCheck: true,
  },
};

describe('compiling', { concurrency: 2 }, () => {
  for (const [version, tsc] of Object.entries({
    'TypeScript 5.9': bin('tsc'),
    'current TypeScript': compilers['current TypeScript'],
  })) {
    for (const [name, options] of Object.entries(templates)) {
      test(`${name}'s settings, ${version}`, (t) =>
        succeed(process.execPath, [tsc], { cwd: project(t, options) }));
    }
    test(`tsc --init, ${version}`, async (t) => {
      const cwd = folderOf(t, { 'funlog.ts': source });
      for (const args of [['--init'], []]) await succeed(process.execPath, [tsc, ...args], { cwd });
    });
  }
});

describe('linting finds nothing, and fixes nothing', { concurrency: 2 }, () => {
  const eslint = ['eslint', '--max-warnings=0', '--fix'];
  const linters = {
    "Nest's ESLint, with Prettier": [
      eslint,
      `import js from '@eslint/js';
      import prettier from 'eslint-plugin-prettier/recommended';
      import ts from 'typescript-eslint';
      const typed = { languageOptions: { parserOptions: { projectService: true } } };
      export default [js.configs.recommended, ...ts.configs.recommendedTypeChecked, prettier, typed];`,
    ],
    "Next's ESLint": [
      eslint,
      `import vitals from 'eslint-config-next/core-web-vitals';
      import typescript from 'eslint-config-next/typescript';
      export default [...vitals, ...typescript];`,
    ],
    oxlint: [['oxlint', '--deny-warnings', '--fix'], ''],
  };
  for (const [name, [[command, ...flags], config]] of Object.entries(linters)) {
    test(name, async (t) => {
      // A repository of its own, so that no linter passes over it as an ignored folder.
      const files = {
        'eslint.config.mjs': config,
        'bad.ts': 'export let a: any = eval("1");',
        '.git/HEAD': '',
      };
      const cwd = project(t, templates['Nest 11'], files);
      await succeed(bin(command), [...flags, 'funlog.ts'], { cwd });
      assert.ok(readFileSync(join(cwd, 'funlog.ts'), 'utf8') === source);
      assert.equal((await exec(bin(command), [...flags, 'bad.ts'], { cwd })).code, 1);
    });
  }
});

test("Vite's build runs a decorator under experimentalDecorators", async (t) => {
  const cwd = project(
    t,
    { ...templates.Vite, experimentalDecorators: true },
    {
      'index.html': '<script type="module" src="/main.ts"></script>',
      'vite.config.js': 'export default { build: { modulePreload: false } };',
      'main.ts': `import { logCalls } from './funlog.ts';
      class Shell { @logCalls({ level: 'warn', showTimingOnly: true }) run() {} }
      new Shell().run();`,
    },
  );
  await succeed(bin('vite'), ['build'], { cwd });
  const [bundle] = readdirSync(join(cwd, 'dist/assets'));
  const { stderr } = await succeed(process.execPath, [join('dist/assets', bundle)], { cwd });
  assert.match(withoutTimes(stderr), /^⏱ Call to \S+\.run took T\n$/);
});
