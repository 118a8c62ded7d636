// The production recipe, as the person on call meets it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { NEST_OPTIONS } from './fixtures/nest-options.ts';
import { compilers, exec, folderOf, here, launch, read, recipe, source, succeed } from './tools.ts';

const LEVELS = { 30: 'info', 40: 'warn', 50: 'error' };

async function compile(t, files) {
  const common = {
    'funlog.ts': source,
    'log.ts': recipe('Leave it on in production')[0],
    'tsconfig.json': JSON.stringify({ compilerOptions: NEST_OPTIONS }),
  };
  const cwd = folderOf(t, { ...common, ...files }, here('.'));
  await succeed(process.execPath, [compilers['current TypeScript']], { cwd });
  return cwd;
}

function entriesOf(output) {
  const entries = output.match(/^\{.*/gm)?.map((json) => JSON.parse(json)) ?? [];
  return entries.map((entry) => ({ ...entry, level: LEVELS[entry.level] }));
}

/** For each kind of request: how many are sent, their answer, and the lines that each one earns. */
const KINDS = {
  good: [200, 201, []],
  denied: [60, 401, ['info exception Store.load']],
  broken: [30, 500, ['error exception Store.load']],
  string: [10, 500, ['error exception Store.load']],
  slow: [20, 201, ['warn return Store.load', 'warn return Orders.find', 'warn return Routes.post']],
};

for (const [framework, FUNLOG, tallied] of [
  ['express', '', ['Store.load']],
  ['express', 'warn', ['Store.load']],
  ['nest', '', ['Orders.find', 'Store.load']],
]) {
  test(`a service on ${framework}, under load and then SIGTERM, with FUNLOG=${FUNLOG}`, async (t) => {
    const cwd = await compile(t, {
      'shop.ts': read('fixtures/shop.ts'),
      'providers.ts': recipe('Wrap every provider')[0],
      'main.ts': read(`fixtures/shop-${framework}.ts`),
    });
    const { child, until } = launch(t, process.execPath, ['main.js'], { cwd, env: { FUNLOG } });
    const [address] = await until(/http:\S+(?=\n)/);
    const requests = Object.entries(KINDS)
      .flatMap(([kind, [count]]) =>
        Array.from({ length: count }, (_, n) => ({ kind, id: `${kind}-${n}`, n })),
      )
      .sort((a, b) => a.n - b.n);
    async function send({ kind, id }) {
      const headers = { 'content-type': 'application/json', 'x-request-id': id };
      const response = await fetch(address, { method: 'POST', headers, body: JSON.stringify({ kind }) });
      await response.text();
      assert.equal(response.status, KINDS[kind][1]);
    }
    // There is one clock, so whatever overlaps a slow request is slow too.
    for (const isSlow of [false, true])
      await Promise.all(requests.filter(({ kind }) => (kind === 'slow') === isSlow).map(send));
    child.kill('SIGTERM');
    assert.deepEqual(await once(child, 'close'), [null, 'SIGTERM']);

    const entries = entriesOf((await until(/tallies/)).input);
    const report = entries.pop();
    assert.deepEqual(
      entries
        .map(({ requestId, args, level, event, fn }) => `${requestId} ${args} ${level} ${event} ${fn}`)
        .sort(),
      requests
        .flatMap(({ kind, id }) => KINDS[kind][2].map((line) => `${id} ${kind} ${line}`))
        .filter((line) => !(FUNLOG && line.includes(' info ')))
        .sort(),
    );
    assert.deepEqual(
      [report.level, report.tallies.map(({ name, calls, errors }) => [name, calls, errors]).sort()],
      ['warn', tallied.map((name) => [name, 320, 100])],
    );
  });
}

describe('the report arrives 20 times of 20', { concurrency: 2 }, () => {
  const endings = {
    'at a natural end': ['', 0],
    'on process.exit()': ['process.exit(3);', 3],
    'after an uncaught error': ["throw new Error('no');", 1],
    'on SIGTERM': ['setInterval(() => {}, 1000); process.kill(process.pid);', 'SIGTERM'],
  };
  for (const [title, [ending, status]] of Object.entries(endings)) {
    test(title, async (t) => {
      const main = `import { tallyCalls } from './funlog.js'; import { log } from './log.js';
        log.info('up'); tallyCalls(Math.abs)(1); ${ending}`;
      const cwd = await compile(t, { 'main.ts': main });
      for (let run = 0; run < 20; run++) {
        const { stdout, code, signal } = await exec(process.execPath, ['main.js'], { cwd });
        const lines = entriesOf(stdout).map(({ level, event, msg }) => `${level} ${event ?? msg}`);
        assert.deepEqual([lines, code ?? signal], [['info up', 'warn tallies'], status]);
      }
    });
  }
});

test('a wrapper added for debugging prints, and odd failures outside a request have their levels', async (t) => {
  const main = `import { logCalls } from './funlog.js'; import { logged } from './log.js';
    performance.now = () => 0;
    logCalls(Math.abs, { indent: true })(-1);
    const ship = logged(function ship(order: { items: unknown[] }) { throw order.items.pop(); });
    for (const item of ['no', null, { status: null }, { name: 'TokenExpiredError' }]) try { ship({ items: [item] }); } catch {}`;
  const { stdout, stderr } = await succeed(process.execPath, ['main.js'], {
    cwd: await compile(t, { 'main.ts': main }),
  });
  assert.deepEqual(
    [stderr, ...entriesOf(stdout).map(({ level, msg }) => `${level} ${msg}`)],
    [
      '',
      'info ≫ Call: abs(-1)',
      'info ≪ Call done: abs() took 0ns: 1',
      ...['no', 'null', '{ status: null }'].map(
        (text) => `error ≪ Exception: ship({ items: [] }) took 0ns: ${text}`,
      ),
      "info ≪ Exception: ship({ items: [] }) took 0ns: { name: 'TokenExpiredError' }",
    ],
  );
});
