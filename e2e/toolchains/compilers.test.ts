import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import babel from '@babel/core';
import swc from '@swc/core';
import esbuild from 'esbuild';
import typescript from 'typescript-5.2';
import { built, compilers, exec, folderOf, here, need, read, source, succeed } from '../support/tools.ts';

const STRICTEST = Object.fromEntries(
  'strict exactOptionalPropertyTypes noFallthroughCasesInSwitch noImplicitOverride noImplicitReturns noPropertyAccessFromIndexSignature noUncheckedIndexedAccess noUnusedLocals noUnusedParameters isolatedModules declaration'
    .split(' ')
    .map((flag) => [flag, true]),
);

async function compile(t, tsc, files, options) {
  const compilerOptions = {
    ...STRICTEST,
    allowUnreachableCode: false,
    target: 'es2022',
    module: 'nodenext',
    lib: ['es2022'],
    types: [],
    skipLibCheck: true,
    outDir: 'out',
    ...options,
  };
  const cwd = folderOf(t, { ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) }, here('.'));
  await succeed(process.execPath, [tsc], { cwd });
  return join(cwd, 'out');
}

function fileByFile(transform) {
  return (t, files, isLegacy) => {
    const folder = folderOf(t, {});
    for (const [name, text] of Object.entries(files))
      writeFileSync(join(folder, name.replace('.ts', '.js')), transform(text, isLegacy));
    return folder;
  };
}

const builders = {
  ...Object.fromEntries(
    Object.entries(compilers).map(([name, tsc]) => [
      name,
      (t, files, experimentalDecorators) => compile(t, tsc, files, { experimentalDecorators }),
    ]),
  ),
  esbuild: fileByFile(
    (text, experimentalDecorators) =>
      esbuild.transformSync(text, {
        loader: 'ts',
        target: 'es2022',
        keepNames: true,
        tsconfigRaw: { compilerOptions: { experimentalDecorators } },
      }).code,
  ),
  SWC: fileByFile(
    (text, isLegacy) =>
      swc.transformSync(text, {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: isLegacy ? { legacyDecorator: true } : { decoratorVersion: '2023-11' },
        },
      }).code,
  ),
  Babel: fileByFile(
    (text, isLegacy) =>
      babel.transformSync(text, {
        cwd: here('.'),
        filename: 'file.ts',
        presets: ['@babel/preset-typescript'],
        plugins: [['@babel/plugin-proposal-decorators', { version: isLegacy ? 'legacy' : '2023-11' }]],
      }).code,
  ),
};

const LINES = `≫ Call: Cart.create()
≫ Call: positions.Gift.add(pen, ***)
≫ Call: Cart.add(item=pen, token=***)
≫ Call: static Cart.checkout()
≫ Call: Cart.checkout()
≫ Call: Cart.items()
≫ Call: get Cart.size()
Cart.tidy(' 1 ') -> '1'
≫ Call: set Cart.owner('1')
≫ Call: Till.open()
≫ Call: ring()
Cart.add Till.getTotal Till.open Till.ring
`;
const STANDARD_LINES = '≫ Call: Cart.onClick(3)\n≫ Call: Cart.#tax()\n';

describe('every decorator position gives the same lines', { concurrency: 2 }, () => {
  for (const [name, build] of Object.entries(builders)) {
    for (const isLegacy of [false, true]) {
      test(`${name}, ${isLegacy ? 'legacy' : 'standard'}`, async (t) => {
        const fixture = read('support/fixtures/positions.ts');
        const files = {
          'funlog.ts': source,
          'positions.ts': isLegacy ? fixture.replace(/\/\/ standard only \{.*?\/\/ \}/gs, '') : fixture,
        };
        const { stdout } = await succeed(process.execPath, ['positions.js'], {
          cwd: await build(t, files, isLegacy),
        });
        assert.equal(stdout, isLegacy ? LINES : LINES + STANDARD_LINES);
      });
    }
  }
});

const typeFiles = { 'funlog.ts': source, 'types.ts': read('../test/support/fixtures/types.ts') };
const tscOf = (version) => here(`node_modules/typescript-${version}/bin/tsc`);

describe('the file compiles under the strictest flags, and keeps types', { concurrency: 2 }, () => {
  for (const [name, tsc] of Object.entries(compilers)) {
    const newer = name.includes('5.2') ? {} : { erasableSyntaxOnly: true, isolatedDeclarations: true };
    for (const type of ['module', 'commonjs']) {
      for (const types of [[], ['node']]) {
        for (const lib of [['es2020'], ['esnext', 'dom']]) {
          test(`${name}, ${type}, types [${types}], lib [${lib}]`, async (t) => {
            const options = {
              ...newer,
              types,
              lib,
              target: 'es2020',
              verbatimModuleSyntax: type === 'module',
            };
            await compile(t, tsc, { ...typeFiles, 'package.json': JSON.stringify({ type }) }, options);
          });
        }
      }
    }
    test(`${name} accepts using`, async (t) => {
      const main = "import { traceCalls } from './funlog.js';\nusing _stop = traceCalls({});";
      await compile(
        t,
        tsc,
        { 'funlog.ts': source, 'main.ts': main },
        { lib: ['esnext'], noUnusedLocals: false },
      );
    });
  }
});

test('the oldest TypeScript that compiles the file is the one that the README gives', async (t) => {
  const [, oldest] = /TypeScript (\d\.\d) or later/.exec(read('../README.md'));
  await compile(t, tscOf(oldest), typeFiles, { target: 'es2017', lib: ['es2020'] });
  await assert.rejects(compile(t, tscOf('4.9'), typeFiles, {}), /Cannot find name 'DecoratorContext'/);
});

for (const [version, tsc] of Object.entries({
  '5.0': tscOf('5.0'),
  5.9: here('stacks/node_modules/typescript/bin/tsc'),
})) {
  test(`TypeScript ${version} keeps types, and infers the callback of Node's own createServer`, async (t) => {
    const server = `import { createServer } from 'node:http';
      import { logCalls } from './funlog.js';
      createServer(logCalls((request, response) => response.end(request.url)));`;
    await compile(t, tsc, { ...typeFiles, 'server.ts': server }, { types: ['node'] });
  });
}

test('a misspelt option is blamed on the option', async (t) => {
  const line = 'logCalls(() => 1, { ifSlowerThanMs: 100 });';
  const cwd = folderOf(t, {
    'funlog.ts': source,
    'main.ts': `import { logCalls } from './funlog.js';\n${line}`,
  });
  const { stdout } = await exec(process.execPath, [compilers['current TypeScript'], '--noEmit', 'main.ts'], {
    cwd,
  });
  assert.ok(stdout.startsWith(`main.ts(2,${line.indexOf('ifSlower') + 1})`), stdout);
  assert.match(stdout, /Did you mean to write 'ifSlowerThanSec'/);
});

test('under the decorators of 2018, the error names the setting that is missing', async (t) => {
  const compile = (text) =>
    swc.transformSync(text, { jsc: { target: 'es2022', parser: { syntax: 'ecmascript', decorators: true } } })
      .code;
  for (const use of ['class A { @logCalls a() {} }', '@logCalls({ indent: true }) class A {}']) {
    const main = compile(`import { logCalls } from './funlog.js'; ${use}`);
    const { stderr } = await exec(process.execPath, ['main.js'], {
      cwd: folderOf(t, { 'funlog.js': built, 'main.js': main }),
    });
    assert.match(
      stderr,
      /TypeError: funlog: @logCalls needs "experimentalDecorators": true in tsconfig.json/,
    );
  }
});

test("Babel's loose preset-env, which spreads only arrays, changes no line and no tally", async (t) => {
  const main = `import { formatValue, resetTallies, tallyCalls, traceCalls } from './funlog.js';
    performance.now = () => 0;
    const cart = { total: () => resetTallies() };
    traceCalls(cart, tallyCalls({ periodicRatio: Infinity }));
    cart.total();
    const error = Object.assign(new Error('password with value "tulip42" is bad'), { errors: [{ path: 'a', message: 'b' }] });
    console.log(formatValue([error, new Headers({ a: '1' })]), formatValue({ text: 'x'.repeat(99), id: 1 }, { truncateLength: 30 }));`;
  const presets = [['@babel/preset-env', { loose: true, modules: false }]];
  const loosely = (code) => babel.transformSync(code, { cwd: here('.'), presets }).code;
  const outputWith = (convert) =>
    succeed(process.execPath, ['main.js'], {
      cwd: folderOf(t, { 'funlog.js': convert(built), 'main.js': convert(main) }),
    });
  const expected = await outputWith((code) => code);
  assert.match(expected.stderr, /total\(\) was called 1 time/);
  assert.deepEqual(await outputWith(loosely), expected);
});

describe('both errors show if the body of `using` and its disposal throw', () => {
  const main = `import { formatValue } from './funlog.js';
    try {
      using _file = { [Symbol.dispose]() { throw new Error('cannot close'); } };
      throw new RangeError('bad row');
    } catch (error) {
      console.log(formatValue(error));
    }`;
  const files = { 'funlog.ts': source, 'main.ts': main };
  const forms = {
    tsc: (t) =>
      compile(t, compilers['current TypeScript'], files, { lib: ['esnext', 'dom'], noUnusedLocals: false }),
    esbuild: (t) => builders.esbuild(t, files, false),
    'Node 24': (t) => folderOf(t, { 'funlog.js': built, 'main.js': main }),
  };
  for (const [name, build] of Object.entries(forms)) {
    test(name, async (t) => {
      const node = name === 'Node 24' ? need(t, name) : process.execPath;
      if (!node) return;
      const { stdout } = await succeed(node, ['main.js'], { cwd: await build(t) });
      assert.match(
        stdout,
        /^SuppressedError: .* \{ error: Error: cannot close, suppressed: RangeError: bad row \}\n$/,
      );
    });
  }
});

describe('an ignored call is still timed when async is compiled away', { concurrency: 2 }, () => {
  const main = `import { logCalls } from './funlog.js';
    class Store { async save(id) { await id; throw this; } }
    class Cache extends Store { async save(id) { await super.save(this.id ?? id); } }
    async function send(id) { throw await id; }
    const post = async (id, body) => { throw await id; };
    const options = { showTimingOnly: true, reprFunc: () => 'failed' };
    performance.now = () => 0;
    process.on('unhandledRejection', () => console.log('unhandled'));
    new (logCalls(Cache, options))().save(1);
    setTimeout(() => new (logCalls(Store, options))().save(1));
    setTimeout(() => logCalls(send, options)(1));
    setTimeout(() => logCalls(post, { ...options, name: 'post' })(1));`;
  const transforms = {
    TypeScript: () => typescript.transpile(main, { target: 'es2016', module: 'esnext' }),
    esbuild: () => esbuild.transformSync(main, { target: 'es2016' }).code,
    SWC: () => swc.transformSync(main, { jsc: { target: 'es2016' } }).code,
    Babel: () => {
      const presets = [['@babel/preset-env', { targets: { chrome: 54 }, modules: false }]];
      return babel.transformSync(main, { cwd: here('.'), presets }).code;
    },
  };
  for (const [name, transform] of Object.entries(transforms)) {
    test(name, async (t) => {
      const cwd = folderOf(t, { 'funlog.js': built, 'main.js': transform() });
      const { stdout, stderr } = await succeed(process.execPath, ['main.js'], { cwd });
      const lines = ['Cache.save', 'Store.save', 'send', 'post'].map(
        (fn) => `≪ Exception: ${fn} took 0ns: failed\n`,
      );
      assert.deepEqual([stdout, stderr], ['unhandled\n'.repeat(4), lines.join('')]);
    });
  }
});
