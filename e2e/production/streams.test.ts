// Under the production recipe, a stream that we break raises one alarm, and one that the client leaves raises none.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { DOCS, logOf, mountIn } from '../support/production.ts';

/** `send` asks for one of the `handlers`, and resolves when that request has had time to log. */
const COMMON = `import { once } from 'node:events';
  import { createServer, get, request } from 'node:http';
  import { PassThrough, Readable, Writable } from 'node:stream';
  import { pipeline } from 'node:stream/promises';
  const sink = () => new Writable({ write: (_chunk, _encoding, next) => next() });
  let source, sent, started;
  function open() {
    source = new PassThrough();
    source.write('start');
    return source;
  }
  const cut = () => source.destroy(new Error('No {"to":"tulip"}'));
  async function send(id, onStart, method = 'GET') {
    if (!server.listening) await once(server, 'listening');
    const closed = once(server, 'connection').then(([socket]) => new Promise((resolve) => socket.on('close', resolve)));
    const target = { host: '127.0.0.1', port: server.address().port, path: '/' + id, method, agent: false };
    started = onStart;
    sent = request({ ...target, headers: { 'x-request-id': id, 'content-type': 'a/b' } }).on('error', () => {});
    if (method === 'GET') sent.end().on('response', (answer) => answer.on('error', () => {}).once('data', onStart));
    else sent.write('start');
    await closed;
    for (let n = 0; n < 5; n++) await turn();
  }
  const leave = () => sent.destroy();
  const reset = () => sent.socket.resetAndDestroy();`;

const [honoResponse] = /(?<=`)c\.env\.\w+/.exec(DOCS);
const onExpress = (name) => `const app = (await import('${name}')).default().set('env', 'test');
  ${mountIn('Express, or Nest on Express')};
  const usual = (_request, response, next) => open().on('error', next).pipe(response);
  app.all('/:id', (request, response, next) => void (handlers[request.params.id] ?? usual)(request, response, next));
  const server = app.listen(0, '127.0.0.1');`;

/** Each runs the handler that the path names, with Node's request and response. Any other path is a download. */
const APPS = {
  'Express 5': onExpress('express'),
  'Express 4': onExpress('express-4'),
  Fastify: `const app = (await import('fastify')).default(); ${mountIn('Fastify')};
    app.addContentTypeParser('*', (_request, _body, done) => done());
    app.all('/:id', ({ params, raw }, reply) => void (handlers[params.id]?.(raw, reply.hijack().raw) ?? reply.send(open())));
    await app.listen({ port: 0, host: '127.0.0.1' });
    const { server } = app;`,
  Koa: `const app = Object.assign(new (await import('koa')).default(), { silent: true }); ${mountIn('Koa')};
    app.use(async (ctx) => {
      const handler = handlers[ctx.path.slice(1)];
      if (handler) await handler(ctx.req, Object.assign(ctx, { respond: false, status: 200 }).res);
      else ctx.body = open();
    });
    const server = app.listen(0, '127.0.0.1');`,
};
const onHono = (mount, route) => `import { createAdaptorServer } from '@hono/node-server';
  import { Hono } from 'hono';
  console.error = () => {};
  const app = new Hono(); ${mount};
  app.all('/:id', ${route});
  const server = createAdaptorServer({ fetch: app.fetch }).listen(0, '127.0.0.1');`;

async function linesFrom(t, program) {
  const entries = await logOf(t, `${COMMON} ${program} process.exit();`);
  assert.doesNotMatch(JSON.stringify(entries), /tulip/);
  return entries.map(({ requestId, level, msg }) => `${requestId} ${level} ${msg}`);
}
const CUT = 'Error: No {"to":<text>}';

describe('a response that breaks after its headers', { concurrency: 2 }, () => {
  const HANDLERS = `const stream = logged(async function stream(response) { await pipeline(open(), response); });
    const copy = (_request, response) => stream(response).catch(() => {});
    const handlers = {
      wrapped: copy, left: copy, reset: copy,
      bare: (_request, response) => pipeline(open(), response).catch(() => {}),
      soon: (_request, response) => logged(async function soon() { await pipeline(open(), response).finally(() => once(response, 'close')); })().catch(() => {}),
      late: (_request, response) => logged(async () => { await pipeline(open(), response).finally(() => once(response, 'close').then(turn).then(turn)); })().catch(() => {}),
      destroyed: async (_request, response) => { source = response; response.write('start'); },
      socket: async (request, response) => { source = request.socket; response.write('start'); },
    };`;
  for (const [name, app] of Object.entries(APPS)) {
    test(`has one error line in ${name}, unless the client has left`, async (t) => {
      const lines = await linesFrom(
        t,
        `${HANDLERS} ${app}
        await send('whole', () => source.end());
        for (const id of ['download', 'bare', 'wrapped', 'soon', 'late', 'socket']) await send(id, cut);
        await send('upstream', () => source.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' })));
        await send('destroyed', () => source.destroy());
        for (const [id, action] of Object.entries({ left: leave, reset, closed: leave, dropped: reset })) await send(id, action);
        await send('garbled', () => sent.socket.write('?\\r\\n'));
        await send('shutdown', () => server.close().closeAllConnections());`,
      );
      const premature = "Error: Premature close { code: 'ERR_STREAM_PREMATURE_CLOSE' }";
      assert.deepEqual(
        // Koa marks the error, and the arguments differ with the framework.
        lines.map((line) =>
          line.replace(/ \{ headerSent: true \}|, headerSent: true/, '').replace(/\(.*\) took 0ns/, ''),
        ),
        [
          ...['download', 'bare'].map((id) => `${id} error ≪ Response broke off, after ${CUT}`),
          `wrapped error ≪ Exception: stream: ${CUT}`,
          `soon error ≪ Exception: soon: ${CUT}`,
          `late error ≪ Response broke off, after ${CUT}`,
          'socket error ≪ Response broke off',
          "upstream error ≪ Response broke off, after Error: aborted { code: 'ECONNRESET' }",
          'destroyed error ≪ Response broke off',
          ...['left', 'reset'].map((id) => `${id} info ≪ Exception: stream: ${premature}`),
        ],
      );
    });
  }

  test("has one in Hono, if the middleware is given Node's response", async (t) => {
    const app = onHono(
      mountIn('Hono').replace('null', honoResponse),
      '(c) => c.body(Readable.toWeb(open()))',
    );
    const program = `${app} await send('whole', () => source.end()); await send('download', cut); await send('left', leave);`;
    assert.deepEqual(await linesFrom(t, program), [`download error ≪ Response broke off, after ${CUT}`]);
  });

  test("has one in Hono's stream helper, with the handler from the docs", async (t) => {
    const [onError] = /async \(error\) => [^`]+/.exec(DOCS);
    const route = `(c) => stream(c, (body) => body.pipe(Readable.toWeb(open())), ${onError})`;
    const program = `import { stream } from 'hono/streaming';
      const { logFailure } = recipe;
      ${onHono(mountIn('Hono'), route)}
      await send('whole', () => source.end()); await send('download', cut);`;
    assert.deepEqual(await linesFrom(t, program), [`download error ≪ Exception: ${CUT}`]);
  });

  test('has one in HTTP/2 if its source fails, and none if the client cancels', async (t) => {
    const program = `import { connect, constants } from 'node:http2';
      const app = (await import('fastify')).default({ http2: true }); ${mountIn('Fastify')};
      app.get('/send', (_request, reply) => void reply.send(open()));
      app.get('/pipeline', (_request, reply) => void pipeline(open(), reply.hijack().raw).catch(() => {}));
      const client = connect(await app.listen({ port: 0, host: '127.0.0.1' }));
      for (const path of ['/send', '/pipeline']) for (const id of ['cut', 'left']) {
        const stream = client.request({ ':path': path, 'x-request-id': id }).on('error', () => {});
        await once(stream, 'data');
        const closed = Promise.all([source, stream].map((each) => new Promise((resolve) => each.on('close', resolve))));
        if (id === 'cut') cut();
        else stream.close(constants.NGHTTP2_CANCEL);
        await closed;
        for (let n = 0; n < 5; n++) await turn();
      }`;
    assert.deepEqual(
      await linesFrom(t, program),
      Array(2).fill(`cut error ≪ Response broke off, after ${CUT}`),
    );
  });
});

describe('an upload that the client abandons is expected', { concurrency: 2 }, () => {
  const WORK = `const other = createServer((_request, response) => response.write('start', () => response.destroy()));
    await once(other.listen(0, '127.0.0.1'), 'listening');
    async function download() {
      const [answer] = await once(get({ host: '127.0.0.1', port: other.address().port }), 'response');
      await pipeline(answer, sink());
    }
    let done;
    const run = (work) => recipe.loggedAs('save')(async () => { const result = work(); started(); await result; })().catch(() => done());
    const upload = (id, onStart) => Promise.all([new Promise((resolve) => { done = resolve; }), send(id, onStart, 'POST')]);`;
  const line = (id, level, error = "Error: aborted { code: 'ECONNRESET' }") =>
    `${id} ${level} ≪ Exception: save() took 0ns: ${error}`;

  for (const [name, app] of Object.entries(APPS)) {
    test(`in ${name}, but not a download that breaks with the same error`, async (t) => {
      const program = `${WORK}
        const save = (request) => run(() => pipeline(request, sink()));
        const handlers = {
          left: save, reset: save,
          loop: (request) => run(async () => { for await (const _ of request); }),
          cause: (request) => run(() => pipeline(request, sink()).catch((cause) => { throw new Error('no', { cause }); })),
          stays: (_request, response) => run(download).then(() => response.end()),
          after: (_request, response) => run(() => once(response, 'close').then(download)),
        };
        ${app}
        for (const id in handlers) await upload(id, { reset, stays: () => sent.end() }[id] ?? leave);`;
      assert.deepEqual(await linesFrom(t, program), [
        ...['left', 'reset', 'loop'].map((id) => line(id, 'info')),
        line('cause', 'info', "Error: no { cause: Error: aborted { code: 'ECONNRESET' } }"),
        ...['stays', 'after'].map((id) => line(id, 'error')),
      ]);
    });
  }

  test('in Hono, but not a download that breaks while the client waits', async (t) => {
    const route = `async (c) => {
      await run({ left: () => pipeline(c.req.raw.body, sink()), text: () => c.req.text(), stays: download }[c.req.param('id')]);
      return c.text('');
    }`;
    const program = `${WORK} ${onHono(mountIn('Hono'), route)}
      for (const id of ['left', 'text']) await upload(id, leave);
      await upload('stays', () => sent.end());`;
    assert.deepEqual(await linesFrom(t, program), [
      line('left', 'info'),
      line('text', 'info'),
      line('stays', 'error'),
    ]);
  });
});
