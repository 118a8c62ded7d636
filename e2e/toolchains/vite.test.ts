// The recipe for Vite and React, type-checked, built both ways, and rendered.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import babel from '@babel/core';
import { withoutTimes } from '../../test/support/child.ts';
import { folderOf, here, recipe, source, succeed } from '../support/tools.ts';

const bin = (name) => here(`stacks/node_modules/.bin/${name}`);
const [devLog, component] = recipe('Log only in development');
const compilerOptions = {
  strict: true,
  target: 'es2023',
  module: 'esnext',
  moduleResolution: 'bundler',
  jsx: 'react-jsx',
  types: ['vite/client'],
  allowImportingTsExtensions: true,
  noEmit: true,
  skipLibCheck: true,
};

async function build(t, logModule, NODE_ENV) {
  const files = {
    'funlog.ts': source,
    'dev-log.ts': logModule,
    'price.tsx': component,
    'main.tsx': `import { renderToString } from 'react-dom/server'; import Price from './price.tsx';
      console.log(renderToString(<Price cents={250} />));`,
    'index.html': '<script type="module" src="/main.tsx"></script>',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    'vite.config.js': `export default { build: { modulePreload: false, minify: ${NODE_ENV === 'production'},
      rollupOptions: { external: /^react/ } } };`,
  };
  const cwd = folderOf(t, files, here('stacks'));
  await succeed(bin('tsc'), [], { cwd });
  await succeed(bin('vite'), ['build'], { cwd, env: { NODE_ENV } });
  const bundle = join(cwd, 'dist/assets', readdirSync(join(cwd, 'dist/assets'))[0]);
  const { stdout, stderr } = await succeed(process.execPath, [bundle], { env: { NODE_ENV } });
  assert.equal(stdout, '<b>2.5</b>\n');
  return { lines: withoutTimes(stderr), bytes: gzipSync(readFileSync(bundle)).length };
}

test('in development a component is logged by its name', async (t) => {
  const { lines } = await build(t, devLog, 'development');
  assert.equal(lines, '⏱ Call to Price({ cents: 250 }, undefined) took T\n');
});

test('React Compiler still gives the component its cache', () => {
  const { code } = babel.transformSync(component, {
    cwd: here('stacks'),
    filename: 'price.tsx',
    parserOpts: { plugins: ['typescript', 'jsx'] },
    plugins: ['babel-plugin-react-compiler'],
  });
  assert.match(code, /function Price\(\w+\) \{\s+const \$ = _c\(/);
});

test('a production build logs nothing, and carries about 1 KB of funlog', async (t) => {
  const { lines, bytes } = await build(t, devLog, 'production');
  const without = await build(t, 'export const logged = <F>(fn: F) => fn;', 'production');
  assert.equal(lines, '');
  t.diagnostic(`${bytes - without.bytes} bytes`);
  assert.ok(bytes - without.bytes < 1500, `${bytes - without.bytes} bytes`);
});
