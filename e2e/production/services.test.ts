// The production recipe, as the person on call meets it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { describe, test } from 'node:test';
import { startPostgres } from '../support/databases.ts';
import { compile, DOCS, entriesOf, logOf, recipeFiles, slowLinesOf } from '../support/production.ts';
import { exec, folderOf, here, launch, read, recipe } from '../support/tools.ts';

/** For each kind of request: how many are sent, their answer, and the lines that each one logs. */
const KINDS = {
  good: [200, 201, []],
  denied: [60, 401, ['info exception Store.load']],
  broken: [30, 500, ['error exception Store.load']],
  shared: [10, 500, ['error exception Store.load']],
  string: [10, 500, ['Store.load', 'Orders.find', 'Routes.post'].map((fn) => `error exception ${fn}`)],
  slow: [20, 201, ['warn return Store.load']],
};

for (const [framework, FUNLOG, tallied] of [
  ['express', '', ['Store.load']],
  ['express', 'warn', ['Store.load']],
  ['nest', '', ['Orders.find', 'Store.load']],
]) {
  test(`a service on ${framework}, under load and then SIGTERM, with FUNLOG=${FUNLOG}`, async (t) => {
    const cwd = await compile(t, {
      'shop.ts': read('support/fixtures/shop.ts'),
      'providers.ts': recipe('Wrap every provider')[0],
      'main.ts': read(`support/fixtures/shop-${framework}.ts`),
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
      const response = await fetch(`${address}/orders/${id}`, {
        method: 'POST',
        headers,
        body: JSON.stringify({ kind }),
      });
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
        .map(
          ({ requestId, route, args, level, event, fn }) =>
            `${requestId} ${route} ${args} ${level} ${event} ${fn}`,
        )
        .sort(),
      requests
        .flatMap(({ kind, id }) => KINDS[kind][2].map((line) => `${id} /orders/:id <text> ${line}`))
        .filter((line) => !(FUNLOG && line.includes(' info ')))
        .sort(),
    );
    assert.deepEqual(
      [report.level, report.tallies.map(({ name, calls, errors }) => [name, calls, errors]).sort()],
      ['warn', tallied.map((name) => [name, 330, 110])],
    );
  });
}

describe('the recipe', { concurrency: 2 }, () => {
  test('logs expected failures at info, and all others at error', async (t) => {
    const entries = await logOf(
      t,
      `import { GraphQLError } from 'graphql';
      import jwt from 'jsonwebtoken';
      import { data, redirect } from 'react-router';
      const graphql = (code) => new GraphQLError('no', { extensions: { code } });
      const badJwt = (claims, key = 'k') => { try { jwt.verify(jwt.sign(claims, key), 'k'); } catch (error) { return error; } };
      const expected = [
        redirect('/login'), data('gone', { status: 404 }), graphql('FORBIDDEN'), { statusCode: 499 },
        { status: 'fail', statusCode: 400 }, badJwt({}, 'other'), badJwt({ exp: 1 }), badJwt({ nbf: 9e9 }),
      ];
      const others = [
        data('down', { status: 503 }), data('odd'), graphql('INTERNAL_SERVER_ERROR'), graphql(),
        { status: 299 }, { statusCode: 500 }, { status: null }, null, undefined, 'no', 404,
      ];
      for (const error of [...expected, ...others]) fail(error);`,
    );
    assert.deepEqual(
      entries.map(({ level }) => level),
      [...Array(8).fill('info'), ...Array(11).fill('error')],
    );
  });

  test('logs each waiting layer of a query on an exhausted pool, while it waits', async (t) => {
    const postgres = await startPostgres();
    t.after(postgres.stop);
    const main = `import { once } from 'node:events';
      import pg from 'pg';
      import { log, logged, withRequestId } from './log.ts';
      const pool = new pg.Pool({ connectionString: '${postgres.url}', max: 1 });
      const held = await pool.connect();
      @logged class Repo { debit(id, note) { return pool.query('select $1::int as id, $2::text', [id, note]); } }
      @logged class Shop { async pay(id) { await null; return await new Repo().debit(id, 'tulip42'); } }
      const paid = withRequestId({ headers: { 'x-request-id': 'a' } }, null, () => new Shop().pay(7));
      await once(process, 'SIGUSR2');
      held.release();
      log.info('paid ' + (await paid).rows[0].id);
      await pool.end();`;
    const cwd = folderOf(t, { ...recipeFiles(), 'main.ts': main }, here('.'));
    const { child, until } = launch(t, process.execPath, ['--import=tsx', 'main.ts'], { cwd });
    const linesUntil = async (pattern) =>
      entriesOf((await until(pattern)).input).map(
        ({ requestId, level, event, msg }) =>
          `${requestId} ${level} ${event} ${msg.replace(/\b1\d\.\d\ds/, '10s')}`,
      );
    const waiting = ['Shop.pay(7)', 'Repo.debit(7, <text>)'].map(
      (call) => `a warn progress ⏱ Call to ${call} is still running after 10s`,
    );
    assert.deepEqual((await linesUntil(/(still running.*\n.*){2}/)).sort(), waiting.sort());
    child.kill('SIGUSR2');
    assert.deepEqual((await linesUntil(/paid 7.*\n/)).slice(2), [
      'a warn return ⏱ Call to Repo.debit(7, <text>) took 10s',
      'undefined info undefined paid 7',
    ]);
  });

  test('logs every slow request behind a queue, and under its own id if the work is bound', async (t) => {
    const [bound] = /queue\.add\(.*?\)\)/.exec(DOCS);
    const behindQueue = (
      add,
    ) => `import { AsyncResource } from 'node:async_hooks'; import PQueue from 'p-queue';
      const queue = new PQueue({ concurrency: 1 });
      const work = () => wait('job', 600);
      await Promise.all([...'abcdefghijkl'].map((id) => inRequest(id, () => ${add})));`;
    assert.deepEqual(await slowLinesOf(t, behindQueue('queue.add(work)')), Array(12).fill('a job 0.6'));
    assert.deepEqual(
      await slowLinesOf(t, behindQueue(bound)),
      [...'abcdefghijkl'].map((id) => `${id} job 0.6`),
    );
  });

  test('lets a finished request be collected while a timer and a cached promise have its context', async (t) => {
    const entries = await logOf(
      t,
      `import express from 'express';
      const bodies = [];
      const kept = [];
      const app = express().use(withRequestId, express.json()).post('/orders', (request, response) => {
        bodies.push(new WeakRef(request.body));
        const keepContext = () => kept.push(Promise.resolve(), setInterval(globalThis.Date, 1e6).unref());
        response.on('close', keepContext);
        keepContext();
        response.end();
      });
      const server = app.listen(0, '127.0.0.1', async () => {
        const post = { method: 'POST', headers: { 'content-type': 'application/json', connection: 'close' }, body: '{}' };
        for (let n = 0; n < 20; n++) await fetch('http://127.0.0.1:' + server.address().port + '/orders', post);
        await new Promise((resolve) => server.close(resolve));
        await new Promise(setImmediate);
        gc();
        recipe.log.info({ sent: bodies.length, alive: bodies.filter((body) => body.deref()).length });
      });`,
    );
    assert.deepEqual([entries[0].sent, entries[0].alive], [20, 0]);
  });

  test("logs the failure of a returned query, with the constraint's name", async (t) => {
    const postgres = await startPostgres();
    t.after(postgres.stop);
    const program = `import knex from 'knex';
      const db = knex({ client: 'pg', connection: '${postgres.url}', pool: { min: 0, max: 1 } });
      const columns = ['id', 'name', 'team'].map((name) => 'users.' + name + ' as the_user_' + name);
      @logged class Users { rename(name) { return db('users').where({ id: 1, team: 1 }).update({ name }).returning(columns); } }
      const rename = async () => await new Users().rename('tulip42 tulip42');
      await Promise.allSettled(['a', 'b'].map((id) => inRequest(id, rename)));
      await db.destroy();`;
    const entries = await logOf(t, program);
    assert.deepEqual(
      entries.map(({ requestId, level, fn, args }) => `${requestId} ${level} ${fn}(${args})`),
      ['a error Users.rename(<text>)', 'b error Users.rename(<text>)'],
    );
    assert.match(entries[0].error, /^.{200,} violates check constraint "name_is_short" \{ code: '23514'/);
    assert.doesNotMatch(JSON.stringify(entries), /tulip42/);
  });
});

describe('on a full disk', { concurrency: 2, skip: !existsSync('/dev/full') }, () => {
  const main = `import express from 'express';
    import { log } from './log.ts';
    const app = express().get('/:level', (request, response) => response.end(log[request.params.level]('hello')));
    const server = app.listen(0, '127.0.0.1', async () => {
      for (const level of ['info', 'warn', 'error', 'fatal', 'info'])
        if (!(await fetch('http://127.0.0.1:' + server.address().port + '/' + level)).ok) process.exit(2);
      process.exit();
    });`;
  function runWith(t, redirection) {
    const cwd = folderOf(t, { ...recipeFiles(), 'main.ts': main }, here('.'));
    return exec('sh', ['-c', `exec "$0" --import=tsx main.ts ${redirection}`, process.execPath], { cwd });
  }

  test('a route that logs still answers, and its alarms go to stderr', async (t) => {
    const { stderr, code } = await runWith(t, '>/dev/full');
    assert.deepEqual([stderr.match(/"level":\d+/g), code], [['"level":50', '"level":60'], 0]);
  });

  test('it answers if stderr is on that disk too', async (t) => {
    assert.equal((await runWith(t, '>/dev/full 2>&1')).code, 0);
  });
});
