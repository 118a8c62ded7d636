// The production recipe, as the person on call meets it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { startPostgres } from './databases.ts';
import { NEST_OPTIONS } from './fixtures/nest-options.ts';
import { compilers, exec, folderOf, here, launch, read, recipe, source, succeed } from './tools.ts';

const [PRODUCTION, TEST_ON_CODE, TRACE_CLASSES] = recipe('Leave it on in production');
const DOCS = read('../docs/production.md');
const LEVELS = { 30: 'info', 40: 'warn', 50: 'error' };

async function compile(t, files) {
  const common = {
    'funlog.ts': source,
    'log.ts': PRODUCTION,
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

/** Runs a program beside the recipe, with a clock that only `now` moves. Returns its log entries. */
async function logOf(t, program, log = PRODUCTION) {
  const main = `import { logCalls } from './funlog.ts';
    import * as recipe from './log.ts';
    const { logged, withRequestId } = recipe;
    let now = 0;
    performance.now = () => now;
    const slow = logged(function slow() { now += 600; });
    const raise = (error) => logged(function fail() { throw error; })();
    const fail = (error) => { try { raise(error); } catch {} };
    const inRequest = (id, work) => withRequestId({ headers: { 'x-request-id': id } }, {}, work);
    ${program}`;
  const cwd = folderOf(t, { 'funlog.ts': source, 'log.ts': log, 'main.ts': main }, here('.'));
  const { stdout, stderr } = await succeed(process.execPath, ['--expose-gc', '--import=tsx', 'main.ts'], {
    cwd,
  });
  assert.equal(stderr, '');
  return entriesOf(stdout);
}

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
    const [withText] = /export const loggedWithText.*?;/.exec(DOCS);
    const entries = await logOf(
      t,
      `@logged class Orders {
        @recipe.loggedWithText find(name, password) { now += 600; }
        cancel(id, reason) { now += 600; }
      }
      new Orders().find('ada', 'tulip42');
      new Orders().cancel('ord_1234', 'ord_1234 tulip42');`,
      PRODUCTION.replace('{12}$', () => `{12}$${ownIds}`) + withText,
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
      await levelsWith(PRODUCTION.replace('names = [', "$&'ParseError', 'Refusal', 'Renamed', ")),
      [
        'info ParseError: no { code: 101 }',
        'info ParseError: no { code: 1 }',
        'info Refusal {}',
        'info Renamed: no',
        'error {}',
      ],
    );
    const byCode = PRODUCTION.replace(/function isExpected.*\n/, `$&${TEST_ON_CODE}`);
    await compile(t, { 'log.ts': byCode });
    assert.deepEqual((await levelsWith(byCode)).slice(0, 2), [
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
    const wait = (name, ms, inner) => logCalls(async () => { await turn(); await inner?.(); now += ms; }, { ...recipe.options, name })();`;
  const slowLinesOf = async (t, program) =>
    (await logOf(t, WAIT + program, `${PRODUCTION} export { options };`)).map(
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
        kept.push(Promise.resolve(), setInterval(globalThis.Date, 1e6).unref());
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
      PRODUCTION + /export const loggedAs.*?;/.exec(DOCS)[0],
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

describe('mounted first, the middleware gives each line its id, method and route', { concurrency: 2 }, () => {
  // The body comes late, so that a parser resumes from an event of the socket.
  const CLIENT = `import { request } from 'node:http';
    const FILE = '--x\\r\\nContent-Disposition: form-data; name="f"; filename="a"\\r\\n\\r\\na\\r\\n--x--\\r\\n';
    const bodies = { 'application/json': '{}', 'application/x-www-form-urlencoded': 'a=1', 'multipart/form-data; boundary=x': FILE };
    async function post(port, path, types = Object.keys(bodies)) {
      for (const type of types) await new Promise((resolve) => {
        const headers = { 'content-type': type, 'x-request-id': 'id', expect: '100-continue' };
        const sent = request({ host: '127.0.0.1', port, path, method: 'POST', headers, agent: false }, (answer) => answer.resume().on('end', resolve));
        sent.on('continue', () => sent.end(bodies[type]));
      });
    }`;
  const mountIn = (framework) => DOCS.split(`| ${framework} | \``)[1].split('`')[0];
  const onExpress = (name, setUp) => `import express from '${name}';
    import multer from 'multer';
    const app = express();
    ${mountIn('Express, or Nest on Express')};
    ${setUp}
    const answer = (_request, response) => response.end(fail(new Error('no')));
    app.use('/shops/:shop', express.Router().post('/orders/:id', answer)).post(/^\\/old/, answer);
    const server = app.listen(0, '127.0.0.1', async () => {
      await post(server.address().port, '/shops/tulip42/orders/tulip42?a=tulip42');
      await post(server.address().port, '/old/tulip42', ['application/json']);
      server.close();
    });`;
  async function fieldsOf(t, program) {
    const entries = await logOf(t, CLIENT + program);
    assert.doesNotMatch(JSON.stringify(entries), /tulip42/);
    return entries.map(({ requestId, method, route }) => `${requestId} ${method} ${route}`);
  }
  const ROUTES = [...Array(3).fill('id POST /orders/:id'), 'id POST /^\\/old/'];

  for (const name of ['express', 'express-4']) {
    test(`${name}, with its own parsers and multer`, async (t) => {
      const parsers = 'app.use(express.json(), express.urlencoded({ extended: true }), multer().any());';
      assert.deepEqual(await fieldsOf(t, onExpress(name, parsers)), ROUTES);
    });
  }

  test('express-fileupload', async (t) => {
    const parser = "app.use((await import('express-fileupload')).default());";
    assert.deepEqual(await fieldsOf(t, onExpress('express', parser)), ROUTES);
  });

  // Each reads Node's request in its own way, and then calls `done`.
  const READERS = `import { Writable, pipeline } from 'node:stream';
    import busboy from 'busboy';
    import formidable from 'formidable';
    const sink = () => new Writable({ write: (_chunk, _encoding, next) => next() });
    const readers = {
      events: (raw, done) => raw.on('end', done).resume(),
      pipeline: (raw, done) => pipeline(raw, sink(), done),
      formidable: (raw, done) => formidable({ fileWriteStreamHandler: sink }).parse(raw, done),
      busboy: (raw, done) => raw.pipe(busboy(raw).on('file', (_name, file) => file.resume()).on('close', done)),
    };
    const read = (name, raw, answer) => void readers[name](raw, () => answer(fail(new Error('no'))));
    async function postToEach(server) {
      for (const name in readers) await post(server.address().port, '/' + name, ['multipart/form-data; boundary=x']);
      server.close();
    }`;
  const readingApps = {
    Express: `import express from 'express';
      const app = express().use(withRequestId);
      app.post('/:reader', (request, response) => read(request.params.reader, request, () => response.end()));
      const server = app.listen(0, '127.0.0.1', () => postToEach(server));`,
    Fastify: `import Fastify from 'fastify';
      const app = Fastify().addHook('onRequest', withRequestId);
      app.addContentTypeParser('*', (_request, _body, done) => done());
      app.post('/:reader', (request, reply) => read(request.params.reader, request.raw, () => reply.send()));
      await app.listen({ port: 0, host: '127.0.0.1' });
      await postToEach(app.server);`,
  };
  for (const [name, app] of Object.entries(readingApps)) {
    test(`${name}, in the request's events, a pipeline, formidable and busboy`, async (t) => {
      assert.deepEqual(await fieldsOf(t, READERS + app), Array(4).fill('id POST /:reader'));
    });
  }

  // For each framework: how to make its `app`, and how to add a route that calls `answer` and get a `server`.
  const frameworks = {
    Fastify: [
      "import Fastify from 'fastify'; const app = Fastify();",
      `app.all('/orders/:id', answer);
      await app.listen({ port: 0, host: '127.0.0.1' });
      const { server } = app;`,
    ],
    'Nest on Fastify': [
      `import 'reflect-metadata';
      import { All, Controller, Module } from '@nestjs/common';
      import { NestFactory } from '@nestjs/core';
      import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
      @Controller('orders') class Routes { @All(':id') any() { return answer(); } }
      @Module({ controllers: [Routes] }) class App {}
      const app = await NestFactory.create<NestFastifyApplication>(App, new FastifyAdapter(), { logger: false });`,
      "const server = await app.listen(0, '127.0.0.1');",
    ],
    Koa: [
      "import Router from '@koa/router'; import Koa from 'koa'; const app = new Koa();",
      `app.use(new Router().all('/orders/:id', async (ctx) => { ctx.body = await answer(); }).routes());
      const server = app.listen(0, '127.0.0.1');`,
    ],
    Hono: [
      "import { serve } from '@hono/node-server'; import { Hono } from 'hono'; const app = new Hono();",
      `app.all('/orders/:id', async (c) => c.text(await answer()));
      const server = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' });`,
    ],
  };
  for (const [name, [create, listen]] of Object.entries(frameworks)) {
    test(`${name}, with the line from the docs`, async (t) => {
      const main = `import { once } from 'node:events';
        import type { AddressInfo } from 'node:net';
        import { log, withRequestId } from './log.js';
        async function answer() {
          await new Promise(setImmediate);
          log.info('in the route');
          return 'ok';
        }
        ${create}
        ${mountIn(name)};
        ${listen}
        if (!server.listening) await once(server, 'listening');
        for (const method of ['GET', 'DELETE']) {
          const url = 'http://127.0.0.1:' + (server.address() as AddressInfo).port + '/orders/7';
          console.error(await (await fetch(url, { method, headers: { 'x-request-id': 'id', get: 'x' } })).text());
        }
        process.exit();`;
      const cwd = await compile(t, { 'main.ts': main });
      const { stdout, stderr } = await succeed(process.execPath, ['main.js'], { cwd });
      assert.deepEqual(
        [
          stderr,
          ...entriesOf(stdout).map(({ requestId, method, route }) => `${requestId} ${method} ${route}`),
        ],
        ['ok\nok\n', 'id GET /orders/:id', 'id DELETE /orders/:id'],
      );
    });
  }

  test("a fetch Request keeps its id, and the handler's response comes back", async (t) => {
    const program = `const sent = new Request('https://a.test/', { method: 'PUT', headers: { 'x-request-id': 'id' } });
      const response = await withRequestId(sent, null, async () => new Response(slow(), { status: 201 }));
      if (response.status !== 201) process.exit(1);`;
    assert.deepEqual(await fieldsOf(t, program), ['id PUT undefined']);
  });
});
