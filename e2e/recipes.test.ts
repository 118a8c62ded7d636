// Runs the code of docs/recipes.md. The recipes for Next and for test runners are with those tools' tests.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { withoutTimes } from '../test/child.ts';
import { compilers, folderOf, here, launch, recipe, source, succeed } from './tools.ts';

const PRINTING = ["Name a module's functions", 'Time one block', 'Time a function that takes a callback'];
const [production] = recipe('Leave it on in production');
const [fastify, express] = recipe('Find the slow route');

const folderWith = (t, files) => folderOf(t, { 'funlog.ts': source, ...files }, here('.'));
const TSX = ['--import=tsx', 'main.ts'];

describe('the recipes', { concurrency: 2 }, () => {
  test('type-check', async (t) => {
    const programs = [...PRINTING.map((heading) => recipe(heading)[0]), production, fastify, express];
    const files = Object.fromEntries(programs.map((code, index) => [`${index}.ts`, code]));
    const tsconfig = JSON.stringify({ extends: '../../tsconfig.json', include: ['*.ts'] });
    await succeed(process.execPath, [compilers['current TypeScript']], {
      cwd: folderWith(t, { ...files, 'tsconfig.json': tsconfig }),
    });
  });

  for (const heading of PRINTING) {
    test(heading, async (t) => {
      const [code, output] = recipe(heading);
      const { stdout, stderr } = await succeed(process.execPath, TSX, {
        cwd: folderWith(t, { 'main.ts': code }),
      });
      assert.equal(withoutTimes(stderr + stdout), withoutTimes(output));
    });
  }

  test('in production only slow calls, failures and the report are logged', async (t) => {
    const main = `${production}
      import { logCalls, tallyCalls } from './funlog.ts';
      let now = 0;
      performance.now = () => now;
      const work = tallyCalls(logCalls(function work(ms) { now += ms; if (ms === 2) throw new Error('no'); }));
      for (const ms of [1, 600, 2]) try { work(ms); } catch {}`;
    const { stdout, stderr } = await succeed(process.execPath, TSX, {
      cwd: folderWith(t, { 'main.ts': main }),
    });
    const entries = stdout
      .trim()
      .split('\n')
      .map((json) => JSON.parse(json));
    assert.deepEqual(
      entries.map(({ level, event, args, tallies }) => [level, event, args ?? tallies[0].calls]),
      [
        [30, 'return', '600'],
        [50, 'exception', '2'],
        [30, 'tallies', 3],
      ],
    );
    assert.equal(stderr, '');
  });

  const servers = {
    Fastify: `${fastify}
      app.get('/users/:id', () => new Promise((resolve) => setTimeout(resolve, 50, 'ada')));
      console.log(await app.listen({ port: 0, host: '127.0.0.1' }));`,
    Express: `${express}
      const server = app.listen(0, '127.0.0.1', () => console.log('http://127.0.0.1:' + server.address().port));`,
  };
  for (const [name, main] of Object.entries(servers)) {
    test(`${name} reports its slow route, and runs on`, async (t) => {
      const { child, until } = launch(t, process.execPath, TSX, { cwd: folderWith(t, { 'main.ts': main }) });
      const [address] = await until(/http:\S+(?=\n)/);
      const get = async () => (await fetch(`${address}/users/7`)).text();
      assert.deepEqual([await get(), await get()], ['ada', 'ada']);
      child.kill('SIGUSR2');
      const [, total] = await until(/GET \/users\/:id +2 +0 +([\d.]+)ms/);
      assert.ok(total > 90, `${total}ms`);
      assert.equal(await get(), 'ada');
    });
  }
});
