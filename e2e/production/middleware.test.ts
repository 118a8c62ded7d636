// The production recipe's middleware, in each framework.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { compile, entriesOf, logOf, mountIn } from '../support/production.ts';
import { succeed } from '../support/tools.ts';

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
    'Hono 5': [
      `import { createAdaptorServer } from '@hono/node-server';
      import { Hono } from 'hono-5';
      import { routePath } from 'hono-5/route';
      const app = new Hono();`,
      `app.all('/orders/:id', async (c) => c.text(await answer())).all('*', (c) => c.notFound());
      const server = createAdaptorServer({ fetch: app.fetch }).listen(0, '127.0.0.1');`,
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

  // Each makes a `server` whose route passes Node's response to `listen`, and answers only at /now.
  const answeringApps = {
    'Express, or Nest on Express': `const app = (await import('express')).default(); MOUNT;
      app.get('/:when', (request, response) => listen(response) && response.end());
      const server = app.listen(0, '127.0.0.1');`,
    Fastify: `const app = (await import('fastify')).default(); MOUNT;
      app.get('/:when', (_request, reply) => void (listen(reply.raw) && reply.send()));
      await app.listen({ port: 0, host: '127.0.0.1' });
      const { server } = app;`,
    Koa: `const app = new (await import('koa')).default(); MOUNT;
      app.use((ctx) => { ctx.respond = listen(ctx.res); });
      const server = app.listen(0, '127.0.0.1');`,
  };
  for (const [name, app] of Object.entries(answeringApps)) {
    test(`${name}, in the response's events, also after the client has gone`, async (t) => {
      const program = `import { once } from 'node:events';
        let sent, closed;
        function listen(response) {
          for (const event of ['finish', 'close']) response.on(event, () => recipe.log.info(event));
          response.on('close', closed);
          if (response.req.url === '/never') sent.destroy();
          return response.req.url === '/now';
        }
        ${app.replace('MOUNT', mountIn(name))}
        if (!server.listening) await once(server, 'listening');
        for (const id of ['now', 'never']) await new Promise((resolve) => {
          closed = resolve;
          const target = { host: '127.0.0.1', port: server.address().port, path: '/' + id, agent: false };
          sent = request({ ...target, headers: { 'x-request-id': id } }, (answer) => answer.resume());
          sent.on('error', () => {}).end();
        });
        process.exit();`;
      assert.deepEqual(
        (await logOf(t, CLIENT + program)).map(({ requestId, msg }) => `${requestId} ${msg}`),
        ['now finish', 'now close', 'never close'],
      );
    });
  }
});
