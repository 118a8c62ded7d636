// Runs the code of docs/recipes.md. Those for scripts, Next, Vite and test runners have files of their own.
import assert from 'node:assert/strict';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { withoutTimes } from '../../test/support/child.ts';
import { recipeFiles } from '../support/production.ts';
import { compilers, folderOf, here, launch, read, recipe, source, succeed } from '../support/tools.ts';

const PRINTING = [
  "Name a module's functions",
  'Teach funlog your own classes',
  'Time a function that takes a callback',
];
const [providers] = recipe('Wrap every provider');
const [fastify, express] = recipe('Find the slow route');
const reportSignal = `SIG${/`kill -(\w+) <pid>`/.exec(read('../docs/recipes.md'))[1]}`;

const folderWith = (t, files) => folderOf(t, { 'funlog.ts': source, ...files }, here('.'));
const TSX = ['--import=tsx', 'main.ts'];

describe('the recipes', { concurrency: 2 }, () => {
  test('type-check', async (t) => {
    const programs = [...PRINTING.map((heading) => recipe(heading)[0]), providers, fastify, express];
    const files = Object.fromEntries(programs.map((code, index) => [`${index}.ts`, code]));
    const tsconfig = JSON.stringify({ extends: '../../tsconfig.json', include: ['*.ts'] });
    await succeed(process.execPath, [compilers['current TypeScript']], {
      cwd: folderWith(t, { ...files, ...recipeFiles(), 'tsconfig.json': tsconfig }),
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

  const servers = {
    Fastify: `${fastify}
      app.get('/users/:id', () => new Promise((resolve) => setTimeout(resolve, 50, 'ada')));
      console.log(await app.listen({ port: 0, host: '127.0.0.1' }));`,
    Express: `${express}
      const server = app.listen(0, '127.0.0.1', () => console.log('http://127.0.0.1:' + server.address().port));`,
  };
  for (const [name, main] of Object.entries(servers)) {
    test(`${name} reports its slow route beside pino, as a table, and runs on`, async (t) => {
      const cwd = folderWith(t, { ...recipeFiles(), 'main.ts': `import './log.ts';\n${main}` });
      const { child, until } = launch(t, process.execPath, TSX, { cwd, env: { FUNLOG: 'warn' } });
      const [address] = await until(/http:\S+(?=\n)/);
      const get = async () => (await fetch(`${address}/users/7`)).text();
      assert.deepEqual([await get(), await get()], ['ada', 'ada']);
      child.kill(reportSignal);
      const [, total] = await until(/\n {4}GET \/users\/:id +2 +0 +([\d.]+)ms/);
      assert.ok(total > 90, `${total}ms`);
      assert.equal(await get(), 'ada');
    });

    test(`nodemon still restarts the ${name} server`, async (t) => {
      // The server ends by itself, because killing nodemon leaves it running.
      const cwd = folderWith(t, { 'main.ts': `${main}\nsetTimeout(process.exit, 30_000);` });
      const args = ['--no-update-notifier', '--ext', 'ts', '--exec', `node ${TSX.join(' ')}`];
      const { until } = launch(t, here('stacks/node_modules/.bin/nodemon'), args, { cwd });
      const [address] = await until(/http:\S+(?=\n)/);
      await (await fetch(`${address}/users/7`)).text();
      appendFileSync(join(cwd, 'main.ts'), "console.log('new code'); process.exit();");
      const [first] = await until(/new code|Function tallies/);
      assert.equal(first, 'new code');
    });
  }
});
