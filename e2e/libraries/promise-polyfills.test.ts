// Libraries that replace the global Promise or return something like one.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import esbuild from 'esbuild';
import { builtPath } from '../../test/support/build.ts';
import { run } from '../../test/support/child.ts';
import { folderWithPrisma } from '../support/databases.ts';
import { built, folderOf, here, source, succeed } from '../support/tools.ts';

const polyfills = {
  'zone.js': "require('zone.js/node');",
  Bluebird: "globalThis.Promise = require('bluebird');",
  'core-js':
    "require('core-js/configurator')({ usePolyfill: ['Promise'] }); require('core-js/actual/promise');",
};

for (const [name, load] of Object.entries(polyfills)) {
  for (const order of ['before', 'after']) {
    describe(`${name}, loaded ${order} funlog`, { concurrency: 2 }, () => {
      const runWith = (program) => {
        const funlog = `const { configure, getTallies, logCalls, logTalliesOnExit, tallyCalls } = require('${builtPath('cjs/funlog.js')}');`;
        const preamble = `const require = (await import('node:module')).createRequire(process.cwd() + '/');
          const NativePromise = Promise;
          ${order === 'before' ? load + funlog : funlog + load}
          if (Promise === NativePromise) throw new Error('not replaced');
          const later = (ms) => new Promise((resolve) => setTimeout(() => resolve(spend(ms))));`;
        return run(`{ ${preamble} ${program} }`, { cwd: here('.') });
      };

      test('calls are timed to settlement, and failures counted', async () => {
        const { stdout, stderr } = await runWith(`
          logTalliesOnExit(false);
          configure({ showTimingOnly: true, periodicRatio: Infinity });
          const native = async () => { await later(200); throw 'no'; };
          const functions = { native, passedOn: () => native(), polyfilled: () => later(200), cached: async () => {} };
          for (const [name, fn] of Object.entries(functions)) {
            const result = tallyCalls(logCalls(fn, { name }), { name })();
            spend(1);
            await result.catch(() => {});
            console.log(Object.getPrototypeOf(result) === NativePromise.prototype);
          }
          console.log(getTallies().map(({ errors }) => errors).join());`);
        assert.equal(stdout, 'true\ntrue\nfalse\ntrue\n1,1,0,0\n');
        assert.deepEqual(stderr.trim().split('\n'), [
          '≪ Exception: native took 201ms: no',
          '≪ Exception: passedOn took 201ms: no',
          '⏱ Call to polyfilled took 201ms',
          '⏱ Call to cached took 0ns',
        ]);
      });

      test('an onCall that rejects earns one warning', async () => {
        const outcome = await runWith(`
          const quiet = logCalls(() => {}, { showErrorsOnly: true, async onCall() { throw 'boom'; } });
          quiet(); quiet();`);
        assert.deepEqual(outcome, {
          stdout: '',
          stderr: 'funlog: onCall failed: boom\n',
          code: 0,
          signal: null,
        });
      });
    });
  }
}

for (const order of ['before', 'after']) {
  test(`fetch is timed to settlement with async compiled away, and zone.js loaded ${order} funlog`, async (t) => {
    const imports = ["import 'zone.js/node';", "import { logCalls } from './funlog.ts';"];
    const main = `${(order === 'before' ? imports : imports.reverse()).join('')}
      import { createServer } from 'node:http';
      let now = 0;
      performance.now = () => now;
      const server = createServer(({ url, socket }, response) => {
        now += 200;
        url === '/' ? response.end() : socket.destroy();
      });
      const get = (path) => fetch('http://127.0.0.1:' + server.address().port + path);
      const timed = logCalls(get, { name: 'get', showTimingOnly: true });
      server.listen(0, '127.0.0.1', () => Zone.current.fork({ name: 'app' }).run(async () => {
        const wrapped = timed('/');
        await wrapped;
        const plain = get('/');
        await plain;
        console.log(plain.constructor === wrapped.constructor, Zone.current.name);
        await timed('/broken').catch(() => process.exit());
      }));`;
    const cwd = folderOf(t, { 'funlog.ts': source, 'main.js': main }, here('.'));
    esbuild.buildSync({
      absWorkingDir: cwd,
      entryPoints: ['main.js'],
      outfile: 'out.cjs',
      bundle: true,
      platform: 'node',
      supported: { 'async-await': false },
    });
    const { stdout, stderr } = await succeed(process.execPath, ['out.cjs'], { cwd });
    assert.equal(stdout, 'true app\n');
    assert.match(
      stderr,
      /^⏱ Call to get took 200ms\n≪ Exception: get took 200ms: TypeError: fetch failed .*\n$/,
    );
  });
}

function assertNotAwaited(stderr, label, isWarned = true) {
  const line = `⏱ Call to ask() took 0ns: ${label} (not awaited)`;
  const lines = stderr
    .trim()
    .split('\n')
    .map((text) => text.replace(/^(funlog: ask returns) .*/, '$1'));
  assert.deepEqual(lines, isWarned ? [line, 'funlog: ask returns', line] : [line, line]);
}

describe('a result that funlog does not follow is marked, and comes back as it is', {
  concurrency: 2,
}, () => {
  const CLIENT = "{ apiKey: 'k', baseURL: 'http://127.0.0.1', fetch: async () => Response.json({}) }";
  const makers = {
    OpenAI: [
      'APIPromise',
      `import OpenAI from 'openai'; const make = () => new OpenAI(${CLIENT}).responses.cancel('r');`,
    ],
    Anthropic: [
      'APIPromise',
      `import Anthropic from '@anthropic-ai/sdk'; const make = () => new Anthropic(${CLIENT}).models.retrieve('m');`,
    ],
    Mongoose: [
      'Query',
      "import mongoose from 'mongoose'; const User = mongoose.model('User', {}); const make = () => User.find();",
    ],
    Knex: [
      'QueryBuilder_PostgreSQL',
      "import knex from 'knex'; const make = () => knex({ client: 'pg' })('users');",
    ],
    'the AI SDK': [
      'DefaultStreamTextResult',
      `import { streamText } from 'ai'; import { MockLanguageModelV3 } from 'ai/test';
      const make = () => streamText({ model: new MockLanguageModelV3(), prompt: 'hi' });`,
    ],
    RxJS: [
      'Observable',
      "import { Observable } from 'rxjs'; const make = () => new Observable(() => console.log('ran'));",
    ],
  };
  for (const [name, [label, maker]] of Object.entries(makers)) {
    test(name, async () => {
      const program = `${maker} let made;
        const ask = logCalls(() => (made = make()), { name: 'ask', showReturnsOnly: true });
        console.log(ask() === made, ask() === made);
        process.exit();`;
      const { stdout, stderr } = await run(program, { cwd: here('.') });
      assert.equal(stdout, 'true true\n');
      assertNotAwaited(stderr, label, !['RxJS', 'the AI SDK'].includes(name));
    });
  }

  test("tinyexec's process has no catch, and is marked, but Fastify's reply is not", async () => {
    const program = `import Fastify from 'fastify'; import { x } from 'tinyexec';
      const timed = logCalls({ name: 'ask', showTimingOnly: true });
      await Fastify().get('/', timed((_request, reply) => reply.send('hi'))).inject('/');
      await timed(() => x('true'))();`;
    const { stderr } = await run(program, { cwd: here('.') });
    assert.match(
      stderr,
      /^⏱ Call to ask took 0ns\n⏱ Call to ask took 0ns \(not awaited\)\nfunlog: ask returns .*\n$/,
    );
  });

  test('and declaring the function async times it', async () => {
    const program = `import OpenAI from 'openai';
      const fetch = async () => { await new Promise(setImmediate); spend(200); return new Response('', { status: 400 }); };
      const client = new OpenAI({ apiKey: 'k', baseURL: 'http://127.0.0.1', fetch });
      await logCalls(async function ask() { return client.responses.cancel('r'); }, { ifSlowerThanSec: 0.1 })().catch(() => {});`;
    const { stderr } = await run(program, { cwd: here('.') });
    assert.match(stderr, /^≪ Exception: ask\(\) took 200ms: BadRequestError: .* \{ status: 400 \}\n$/);
  });
});

test("Prisma's query is not run, and its model earns a warning from traceCalls", async (t) => {
  const files = {
    'funlog.js': built,
    'main.js': `import { PrismaClient } from './client/index.js';
      import { logCalls, traceCalls } from './funlog.js';
      performance.now = () => 0;
      const adapter = { provider: 'postgres', adapterName: 'none', connect: () => console.log('connected') };
      const prisma = new PrismaClient({ adapter });
      const ask = logCalls(() => prisma.users.findUnique({ where: { id: 1 } }), { name: 'ask', showReturnsOnly: true });
      traceCalls(prisma.users);
      ask();
      ask();`,
  };
  const cwd = await folderWithPrisma(t, files);
  const { stdout, stderr } = await succeed(process.execPath, ['main.js'], { cwd });
  const [warning, ...rest] = stderr.split('\n');
  assert.match(warning, /^funlog: traceCalls wrapped nothing in an object/);
  assertNotAwaited(rest.join('\n'), 'PrismaPromise');
  assert.equal(stdout, '');
});
