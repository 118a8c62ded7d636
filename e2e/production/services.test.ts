// The production recipe, as the person on call meets it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { startPostgres } from '../support/databases.ts';
import { compile, DOCS, entriesOf, logOf, PRODUCTION, recipeFiles } from '../support/production.ts';
import { exec, folderOf, here, launch, read, recipe } from '../support/tools.ts';

const [TEST_ON_CODE, TRACE_CLASSES] = recipe('Leave it on in production');
const WITH_TESTS_ON_CODE = PRODUCTION.replace(/function isExpected.*\n/, `$&${TEST_ON_CODE}`);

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

const linesOf = (entries) => entries.map(({ level, msg }) => `${level} ${msg}`);
const UUID = '550e8400-e29b-41d4-a716-446655440000';

describe('the recipe', { concurrency: 2 }, () => {
  test('prints no text or bytes from arguments, at any depth', async (t) => {
    const entries = await logOf(
      t,
      `class User { id = 7; nick = 'tulip42'; }
      slow('tulip42', { a: [{ b: 'tulip42' }] }, new Map([['tulip42', new Set(['tulip42'])]]), new User());
      slow(Buffer.from('tulip42'), [new ArrayBuffer(1)], new URL('https://a.test/tulip42'), /tulip42/);
      slow(new Request('https://a.test/tulip42'), new Headers({ a: 'tulip42' }), 'ord_1234');
      slow(1.5, true, null, new Date(0), '${UUID}', { token: '${UUID}' }, '${UUID} tulip42');
      slow([Object.assign(new Error('no db://app:tulip42@host'), { code: 'E_DOWN', sql: 'tulip42' })]);`,
    );
    assert.deepEqual(
      entries.map(({ args }) => args),
      [
        '<text>, { a: [{ b: <text> }] }, Map(1) { <text> => Set(1) { <text> } }, User { id: 7, nick: <text> }',
        '<bytes>, [<bytes>], URL(<text>), <text>',
        'Request { method: <text>, url: <text> }, Headers(1) { <text> => <text> }, <text>',
        `1.5, true, null, 1970-01-01T00:00:00.000Z, ${UUID}, { token: *** }, <text>`,
        "[Error: no db://app:***@host { code: 'E_DOWN' }]",
      ],
    );
  });

  test("shows one's own ids, and the text of a chosen method, when edited as the docs say", async (t) => {
    const [, ownIds] = /put `(\|.*?)` before its closing/.exec(DOCS);
    const entries = await logOf(
      t,
      `@logged class Orders {
        @recipe.loggedWithText find(name, password) { now += 600; }
        cancel(id, reason) { now += 600; }
      }
      new Orders().find('ada', 'tulip42');
      new Orders().cancel('ord_1234', 'ord_1234 tulip42');`,
      PRODUCTION.replace('{12}$', () => `{12}$${ownIds}`),
    );
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to Orders.find(ada, ***) took 600ms',
      'warn ⏱ Call to Orders.cancel(ord_1234, <text>) took 600ms',
    ]);
  });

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

  test('takes the name that the line shows as expected, and a test on the code', async (t) => {
    const program = `class ParseError extends Error { constructor(code) { super('no'); this.code = code; } }
      class Refusal {}
      const renamed = Object.assign(new Error('no'), { name: 'Renamed', extensions: { code: 'INTERNAL_SERVER_ERROR' } });
      for (const error of [new ParseError(101), new ParseError(1), new Refusal(), renamed, Object.create(null)]) fail(error);`;
    const levelsWith = async (log) =>
      (await logOf(t, program, log)).map(({ level, error }) => `${level} ${error}`);
    assert.deepEqual(
      await levelsWith(PRODUCTION.replace('EXPECTED_NAMES = [', "$&'ParseError', 'Refusal', 'Renamed', ")),
      [
        'info ParseError: no { code: 101 }',
        'info ParseError: no { code: 1 }',
        'info Refusal {}',
        'info Renamed: no',
        'error {}',
      ],
    );
    await compile(t, recipeFiles(WITH_TESTS_ON_CODE));
    assert.deepEqual((await levelsWith(WITH_TESTS_ON_CODE)).slice(0, 2), [
      'info ParseError: no { code: 101 }',
      'error ParseError: no { code: 1 }',
    ]);
  });

  test('wraps classes of both kinds with traceCalls', async (t) => {
    const entries = await logOf(
      t,
      `class Storage { find() { now += 600; } }
      function RestQuery() {}
      RestQuery.prototype.execute = function () { now += 700; };
      ${TRACE_CLASSES}
      new Storage().find('a');
      new RestQuery().execute('b');`,
    );
    const { tallies } = entries.pop();
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to Storage.find(<text>) took 600ms',
      'warn ⏱ Call to RestQuery.execute(<text>) took 700ms',
    ]);
    assert.deepEqual(
      tallies.map(({ name }) => name),
      ['RestQuery.execute', 'Storage.find'],
    );
  });

  test('loses no failure to an earlier one, or to a slow line', async (t) => {
    const entries = await logOf(
      t,
      `inRequest('a', () => {
        slow();
        fail('cache miss');
        fail('card declined');
        try { logged(function pay() { now += 600; throw new Error('late'); })(); } catch {}
      });
      slow();
      slow();`,
    );
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to slow() took 600ms',
      ...Array(2).fill('error ≪ Exception: fail() took 0ns: <text>'),
      'error ≪ Exception: pay() took 600ms: Error: late',
      ...Array(2).fill('warn ⏱ Call to slow() took 600ms'),
    ]);
  });

  const WAIT = `const turn = () => new Promise(setImmediate);
    const wait = (name, ms, inner) => recipe.loggedAs(name)(async () => { await turn(); await inner?.(); now += ms; })();`;
  const slowLinesOf = async (t, program) =>
    (await logOf(t, WAIT + program)).map(
      ({ requestId, fn, elapsedSec }) => `${requestId} ${fn} ${elapsedSec}`,
    );

  test("skips a slow call only if the request's last slow line accounts for over half of it", async (t) => {
    const program = `
      await inRequest('nested', () => wait('route', 200, () => wait('service', 200, () => wait('store', 600))));
      await inRequest('later', () => wait('first', 550).then(() => wait('second', 4000)));
      await inRequest('outer', () => wait('route', 601, () => wait('store', 600)));
      await inRequest('two', () => wait('route', 0, () => wait('a', 600).then(() => wait('b', 900))));
      await inRequest('staggered', async () => {
        const first = wait('first', 100, () => { now += 500; second = wait('second', 500); });
        var second;
        await first;
        await second;
      });`;
    assert.deepEqual(await slowLinesOf(t, program), [
      'nested store 0.6',
      'later first 0.55',
      'later second 4',
      'outer store 0.6',
      'outer route 1.201',
      'two a 0.6',
      'two b 0.9',
      'staggered first 0.6',
      'staggered second 0.6',
    ]);
  });

  test("gives a job's lines its id and a request's rules on repeats, and returns its result", async (t) => {
    const program = `const error = new Error('no');
      const job = (id) => recipe.withJobId(id, async () => {
        await wait('worker', 0, () => wait('store', 600));
        for (let layer = 0; layer < 2; layer++) fail(error);
        return id;
      });
      recipe.log.info({ fn: [await job('a'), await job(7), recipe.withJobId('b', () => 'now')].join() });`;
    assert.deepEqual(await slowLinesOf(t, program), [
      ...['a', '7'].flatMap((id) => [`${id} store 0.6`, `${id} fail 0`]),
      'undefined a,7,now undefined',
    ]);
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

  test('takes a client that leaves during a pipeline as expected, when edited as step 1 says', async (t) => {
    const program = `import { createServer, get } from 'node:http';
      import { PassThrough } from 'node:stream';
      import { pipeline } from 'node:stream/promises';
      const download = logged(function download(response) {
        const source = new PassThrough();
        source.write('start');
        return pipeline(source, response);
      });
      const server = createServer((_request, response) => download(response).catch(() => server.close()));
      server.listen(0, '127.0.0.1', () => get({ host: '127.0.0.1', port: server.address().port }, (answer) => answer.destroy()));`;
    const levelsWith = async (log) =>
      (await logOf(t, program, log)).map(({ level, error }) => `${level} ${error}`);
    const error = "Error: Premature close { code: 'ERR_STREAM_PREMATURE_CLOSE' }";
    assert.deepEqual(await levelsWith(PRODUCTION), [`error ${error}`]);
    assert.deepEqual(await levelsWith(WITH_TESTS_ON_CODE), [`info ${error}`]);
  });

  test('logs every slow call of a poller that a request started', async (t) => {
    const program =
      "await inRequest('a', async () => { for (let n = 0; n < 20; n++) await wait('poll', 600); });";
    assert.deepEqual(await slowLinesOf(t, program), Array(20).fill('a poll 0.6'));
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

  test('gives an error 600 characters, which are set in one place', async (t) => {
    const lengthWith = async (log) =>
      (await logOf(t, "fail(new Error('x'.repeat(5000)));", log))[0].error.length;
    assert.equal(await lengthWith(PRODUCTION), 600);
    assert.equal(await lengthWith(PRODUCTION.replace('truncateLength: 600', 'truncateLength: 900')), 900);
  });

  test("reaches an instance's arrow functions, and names a function, as step 3 says", async (t) => {
    const entries = await logOf(
      t,
      `import { traceCalls } from './funlog.ts';
      class Orders { find = () => { now += 600; }; }
      const orders = new Orders();
      traceCalls(orders, logged);
      orders.find();
      recipe.loggedAs('users.find')(function find() { now += 600; })('tulip42');`,
    );
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to Orders.find() took 600ms',
      'warn ⏱ Call to users.find(<text>) took 600ms',
    ]);
  });

  test('gives a fresh id to a request whose own is missing, empty or too long', async (t) => {
    const entries = await logOf(
      t,
      "for (const id of ['Root=1-5759e988', undefined, '', 'a b', 'x'.repeat(8000)]) inRequest(id, slow);",
    );
    const [kept, ...fresh] = entries.map(({ requestId }) => requestId);
    assert.equal(kept, 'Root=1-5759e988');
    assert.equal(new Set(fresh.filter((id) => /^[\da-f-]{36}$/.test(id))).size, 4);
  });

  test('leaves a wrapper added for debugging alone, and logs an error once outside a request', async (t) => {
    const entries = await logOf(
      t,
      `inRequest('a', () => ['x', 'y'].map((text) => logCalls(String, { indent: true })(text)));
      const ship = logged(function ship(order) { raise(order.items.pop()); });
      try { ship({ items: [new Error('no')] }); } catch {}
      try { ship({ items: ['no'] }); } catch {}`,
    );
    assert.deepEqual(linesOf(entries), [
      ...['x', 'y'].flatMap((text) => [
        `info ≫ Call: String(${text})`,
        `info ≪ Call done: String() took 0ns: ${text}`,
      ]),
      'error ≪ Exception: fail() took 0ns: Error: no',
      'error ≪ Exception: fail() took 0ns: <text>',
      'error ≪ Exception: ship({ items: [] }) took 0ns: <text>',
    ]);
  });
});
