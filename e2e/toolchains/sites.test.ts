// A decorator is applied by a helper of the compiler. A name shows the user's file, and not the helper's.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { folderOf, here, need, source, succeed } from '../support/tools.ts';

const cart = `import { configure, logCalls } from './funlog.ts';
  import { own } from './decorate.ts';
  configure({ includeModule: true, showCallsOnly: true });
  class Cart {
    @logCalls total() {}
    @logCalls({ showCaller: true }) add() {}
  }
  @logCalls class Till { open() {} }
  @logCalls({ level: 'warn' }) class Shop { close() {} }
  new Cart().total();
  new Cart().add();
  new Till().open();
  new Shop().close();
  own();`;
const decorate = `import { logCalls } from './funlog.ts';
  export const own = logCalls(function own() {}, { includeModule: true });`;

const linesWith = (line) => [
  '≫ Call: cart.Cart.total()',
  `≫ Call: cart.Cart.add() from cart.ts:${line}`,
  '≫ Call: cart.Till.open()',
  '≫ Call: cart.Shop.close()',
  '≫ Call: decorate.own()',
];

async function linesOf(t, command, args, { experimentalDecorators = true, files = {} }) {
  const tsconfig = JSON.stringify({ compilerOptions: { experimentalDecorators } });
  const project = {
    'funlog.ts': source,
    'cart.ts': cart,
    'decorate.ts': decorate,
    'tsconfig.json': tsconfig,
  };
  const cwd = folderOf(t, { ...project, ...files }, here('stacks'));
  const { stderr } = await succeed(command, args, { cwd, env: { NO_COLOR: '1' } });
  return stderr.match(/^≫.*/gm);
}

const inViteServer = (load) => ({
  'main.js': `import { createServer, createServerModuleRunner } from 'vite';
    const server = await createServer({ server: { middlewareMode: true, ws: false, watch: null } });
    await ${load}('/cart.ts');
    await server.close();`,
});

describe("names skip the compiler's helpers, but not the user's own decorate.ts", { concurrency: 2 }, () => {
  for (const experimentalDecorators of [false, true]) {
    test(`Bun, ${experimentalDecorators ? 'legacy' : 'standard'}`, async (t) => {
      const bun = need(t, 'Bun');
      if (bun)
        assert.deepEqual(await linesOf(t, bun, ['cart.ts'], { experimentalDecorators }), linesWith(11));
    });
  }

  test('Vitest 4', async (t) => {
    const args = [here('stacks/node_modules/vitest/vitest.mjs'), 'run', '--globals'];
    const files = { 'cart.test.ts': "import './cart.ts'; test('loads', () => {});" };
    assert.deepEqual(await linesOf(t, process.execPath, args, { files }), linesWith(11));
  });

  test("Vite 8's module runner", async (t) => {
    const files = inViteServer('createServerModuleRunner(server.environments.ssr, { hmr: false }).import');
    assert.deepEqual(await linesOf(t, process.execPath, ['main.js'], { files }), linesWith(11));
  });

  test("Vite 8's ssrLoadModule, whose stacks count the lines of the compiled code", async (t) => {
    const lines = await linesOf(t, process.execPath, ['main.js'], {
      files: inViteServer('server.ssrLoadModule'),
    });
    assert.deepEqual(
      lines.map((line) => line.replace(/:\d+$/, ':N')),
      linesWith('N'),
    );
  });
});
