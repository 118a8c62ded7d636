// The production recipe, as the person on call meets it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { NEST_OPTIONS } from './fixtures/nest-options.ts';
import { compilers, exec, folderOf, here, launch, read, recipe, source, succeed } from './tools.ts';

const [PRODUCTION, TEST_ON_CODE, REBIND, TRACE_CLASSES] = recipe('Leave it on in production');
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
  const { stdout, stderr } = await succeed(process.execPath, ['--import=tsx', 'main.ts'], { cwd });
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
    const docs = read('../docs/production.md');
    const [, ownIds] = /put `(\|.*?)` before its closing/.exec(docs);
    const [withText] = /export const loggedWithText.*?;/.exec(docs);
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

describe('mounted first, the middleware gives each line its id and its route', { concurrency: 2 }, () => {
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
  const onExpress = (name, setUp) => `import express from '${name}';
    import multer from 'multer';
    import { AsyncResource } from 'node:async_hooks';
    const app = express().use(withRequestId);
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
    return entries.map(({ requestId, route }) => `${requestId} ${route}`);
  }
  const ROUTES = [...Array(3).fill('id /orders/:id'), 'id /^\\/old/'];

  for (const name of ['express', 'express-4']) {
    test(`${name}, with its own parsers and multer`, async (t) => {
      const parsers = 'app.use(express.json(), express.urlencoded({ extended: true }), multer().any());';
      assert.deepEqual(await fieldsOf(t, onExpress(name, parsers)), ROUTES);
    });
  }

  test('a parser that loses the context keeps it when it is mounted as the docs say', async (t) => {
    const parser = "const parser = (await import('express-fileupload')).default();";
    assert.deepEqual(
      await fieldsOf(t, onExpress('express', `${parser} app.use(parser);`)),
      ROUTES.with(2, 'undefined undefined'),
    );
    assert.deepEqual(await fieldsOf(t, onExpress('express', parser + REBIND)), ROUTES);
  });

  test('Fastify', async (t) => {
    const app = `import Fastify from 'fastify';
      const app = Fastify();
      app.addHook('onRequest', withRequestId);`;
    await compile(t, { 'main.ts': `import { withRequestId } from './log.js'; ${app}` });
    const program = `${app}
      app.post('/orders/:id', async () => fail(new Error('no')));
      await app.listen({ port: 0, host: '127.0.0.1' });
      await post(app.server.address().port, '/orders/tulip42', ['application/json']);
      await app.close();`;
    assert.deepEqual(await fieldsOf(t, program), ['id /orders/:id']);
  });
});
