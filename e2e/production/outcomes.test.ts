// Under the production recipe, a failed request or job gets one error line, in each framework.
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import { codeInDocs, linesOf } from '../../test/support/recipe.ts';
import { logOf, mountIn, PRODUCTION, runRecipe } from '../support/production.ts';
import { serve } from '../support/tools.ts';

const answering = (t, status) =>
  serve(
    t,
    createServer((_request, response) => response.writeHead(status).end()),
  );

describe('a request that ends with a 5xx has one error line', { concurrency: 2 }, () => {
  // A real client's error would give some frameworks its status, so `guess` throws one that has none.
  const HANDLE = `import { once } from 'node:events';
    const upload = logged(async function upload() { throw Object.assign(new Error('No {"to":"tulip"}'), { name: 'TokenExpiredError' }); });
    const save = logged(async function save() { throw new Error('disk full'); });
    const handlers = { fine: async () => 'ok', bug: async () => null.id, guess: upload, real: save, handled: async () => null.id };
    const handle = (kind) => handlers[kind]();
    const onError = (kind, error) => ['real', 'handled'].includes(kind) && recipe.logFailure(error);`;
  const onExpress = (name) => [
    'Express, or Nest on Express',
    `const app = (await import('${name}')).default().set('env', 'test'); MOUNT;
    app.get('/:kind', (request, response, next) => void handle(request.params.kind).then((text) => response.end(text), next));
    app.use((error, request, _response, next) => { onError(request.url.slice(1), error); next(error); });
    const server = app.listen(0, '127.0.0.1');`,
  ];
  const onNest = (adapter) => `import 'reflect-metadata';
    import { Controller, Get, Module, Param } from '@nestjs/common';
    import { BaseExceptionFilter, NestFactory } from '@nestjs/core';
    import { FastifyAdapter } from '@nestjs/platform-fastify';
    class Routes { get(kind) { return handle(kind); } }
    Param('kind')(Routes.prototype, 'get', 0);
    Get(':kind')(Routes.prototype, 'get', Object.getOwnPropertyDescriptor(Routes.prototype, 'get'));
    Controller()(Routes);
    class App {}
    Module({ controllers: [Routes] })(App);
    class Filter extends BaseExceptionFilter {
      catch(error, host) { onError(host.switchToHttp().getRequest().params.kind, error); super.catch(error, host); }
    }
    const app = await NestFactory.create(App, ${adapter} { logger: false }); MOUNT;
    const server = await app.useGlobalFilters(new Filter(app.getHttpAdapter())).listen(0, '127.0.0.1');`;
  const onHono = (name) => `import { createAdaptorServer } from '@hono/node-server';
    import { Hono } from '${name}';
    import { routePath } from '${name}/route';
    const app = new Hono(); MOUNT;
    app.get('/:kind', async (c) => c.text(await handle(c.req.param('kind'))));
    app.onError((error, c) => { onError(c.req.path.slice(1), error); return c.text('', 500); });
    const server = createAdaptorServer({ fetch: app.fetch }).listen(0, '127.0.0.1');`;
  const APPS = {
    'Express 5': onExpress('express'),
    'Express 4': onExpress('express-4'),
    Fastify: [
      'Fastify',
      `const app = (await import('fastify')).default(); MOUNT;
      app.get('/:kind', (request) => handle(request.params.kind));
      app.setErrorHandler((error, request) => { onError(request.params.kind, error); throw error; });
      await app.listen({ port: 0, host: '127.0.0.1' });
      const { server } = app;`,
    ],
    Koa: [
      'Koa',
      `import Router from '@koa/router';
      const app = Object.assign(new (await import('koa')).default(), { silent: true }); MOUNT;
      app.use((ctx, next) => next().catch((error) => { onError(ctx.params.kind, error); throw error; }));
      app.use(new Router().get('/:kind', async (ctx) => { ctx.body = await handle(ctx.params.kind); }).routes());
      const server = app.listen(0, '127.0.0.1');`,
    ],
    'Nest on Express': ['Express, or Nest on Express', onNest('')],
    'Nest on Fastify': ['Nest on Fastify', onNest('new FastifyAdapter(),')],
    'Hono 4': ['Hono', onHono('hono')],
    'Hono 5': ['Hono 5', onHono('hono-5')],
  };
  for (const [name, [row, app]] of Object.entries(APPS)) {
    test(`in ${name}`, async (t) => {
      const program = `${HANDLE} ${app.replace('MOUNT', mountIn(row))}
        if (!server.listening) await once(server, 'listening');
        for (const kind in handlers)
          await (await fetch('http://127.0.0.1:' + server.address().port + '/' + kind, { headers: { 'x-request-id': kind } })).text();
        await turn();
        process.exit();`;
      const entries = await logOf(t, program);
      const bug = "TypeError: Cannot read properties of null (reading 'id')";
      const guess = 'TokenExpiredError: No {"to":<text>}';
      // Koa puts the status on the error, and only there does the middleware see an error from unwrapped code.
      const added = name === 'Koa' ? ' { status: 500 }' : '';
      assert.deepEqual(
        entries.map(({ requestId, level, msg }) => `${requestId} ${level} ${msg}`),
        [
          `bug error ≪ Request ended with status 500${added && `, after ${bug}${added}`}`,
          `guess info ≪ Exception: upload() took 0ns: ${guess}`,
          `guess error ≪ Request ended with status 500, after ${guess}${added}`,
          'real error ≪ Exception: save() took 0ns: Error: disk full',
          `handled error ≪ Exception: ${bug}`,
        ],
      );
      assert.equal(entries[2].fn, 'upload');
      for (const { method, route, event } of entries)
        assert.deepEqual(
          [method, route],
          ['GET', name === 'Hono 5' && event === 'outcome' ? '/*' : '/:kind'],
        );
    });
  }
});

describe('a fetch handler that throws has one error line', { concurrency: 2 }, () => {
  const HANDLE = `import { once } from 'node:events';
    import { createAdaptorServer } from '@hono/node-server';
    const handlers = {
      object: async () => { throw { reason: 'tulip' }; },
      expected: async () => raise({ status: 404 }),
      real: async () => raise({ status: 503 }),
      now: () => { throw 'tulip'; },
    };
    const handle = (request) => handlers[request.headers.get('x-request-id')]();`;
  const onHono = (name, row) => `import { Hono } from '${name}';
    import { routePath } from '${name}/route';
    const app = new Hono(); ${mountIn(row)};
    const answer = app.get('/', (c) => handle(c.req.raw)).onError((_error, c) => c.text('', 500)).fetch;`;
  const APPS = {
    'with no framework': 'const answer = (request) => withRequestId(request, null, () => handle(request));',
    'in Hono 4': onHono('hono', 'Hono'),
    'in Hono 5': onHono('hono-5', 'Hono 5'),
  };
  for (const [name, app] of Object.entries(APPS)) {
    test(name, async (t) => {
      const program = `${HANDLE} ${app}
        const server = createAdaptorServer({ fetch: answer }).listen(0, '127.0.0.1');
        await once(server, 'listening');
        for (const id in handlers) {
          const { status } = await fetch('http://127.0.0.1:' + server.address().port, { headers: { 'x-request-id': id } });
          if (status !== 500) process.exit(1);
        }
        process.exit();`;
      const ended = 'error ≪ Request ended with status 500';
      // Hono 5 gives every thrown value to `onError`, so the middleware sees none.
      const reason = (error) => (name === 'in Hono 5' ? '' : `, after ${error}`);
      assert.deepEqual(
        (await logOf(t, program)).map(
          ({ requestId, fn, level, msg }) => `${requestId} ${fn} ${level} ${msg}`,
        ),
        [
          `object undefined ${ended}${reason('{ reason: <text> }')}`,
          'expected fail info ≪ Exception: fail() took 0ns: { status: 404 }',
          `expected fail ${ended}, after { status: 404 }`,
          'real fail error ≪ Exception: fail() took 0ns: { status: 503 }',
          `now undefined ${ended}${reason('<text>')}`,
        ],
      );
    });
  }
});

test("a job of BullMQ may ask to run later, but OpenAI's RateLimitError is a real failure", async (t) => {
  const program = `import { DelayedError, RateLimitError, WaitingChildrenError, WaitingError, Worker as RealWorker } from 'bullmq';
    import { EventEmitter } from 'node:events';
    import OpenAI from 'openai';
    const { logFailure, withJobId } = recipe;
    // A real worker needs Redis, so this one only holds the function that would run each job.
    class Worker extends EventEmitter { constructor(_queue, run) { super(); this.run = run; } }
    let handle, connection;
    ${codeInDocs('new Worker')}
    const run = (job, work) => { handle = work; return worker.run(job); };
    const job = { id: '7', queueName: 'mail', attemptsStarted: 3, attemptsMade: 1, opts: { attempts: 3 } };
    for (const error of [new DelayedError(), new RateLimitError(), new WaitingChildrenError(), new WaitingError(), RealWorker.RateLimitError()])
      await run(job, () => Promise.reject(error)).catch(() => {});
    const client = new OpenAI({ apiKey: 'k', baseURL: '${await answering(t, 429)}', maxRetries: 0 });
    try { await run(job, () => client.models.list()); } catch {}
    worker.emit('error', new Error('no Redis'));`;
  const entries = await logOf(t, program);
  assert.deepEqual(linesOf(entries), [
    'error ≪ Job failed: RateLimitError: 429 status code (no body) { status: 429 }',
    'error ≪ Exception: Error: no Redis',
  ]);
  const { requestId, queue, attempt, maxAttempts } = entries[0];
  assert.deepEqual([requestId, queue, attempt, maxAttempts], ['7', 'mail', 2, 3]);
});

test("an error handler shows neither the token nor the body of axios's request", async (t) => {
  const program = `import axios from 'axios';
    import Fastify from 'fastify';
    const post = () => axios.post('${await answering(t, 503)}', { name: 'tulip' }, { headers: { authorization: 'Bearer tulip' } });
    await post().catch(recipe.logFailure);
    await post().catch((err) => recipe.log.error({ err }));
    const app = Fastify({ loggerInstance: recipe.log }).addHook('onRequest', withRequestId);
    await app.get('/', { logLevel: 'error' }, post).inject('/');
    await turn();`;
  const entries = await logOf(t, program);
  const text =
    "AxiosError: Request failed with status code 503 { code: 'ERR_BAD_RESPONSE', status: 503, isAxiosError: true }";
  assert.deepEqual(linesOf(entries), [`error ≪ Exception: ${text}`, `error ${text}`, `error ${text}`]);
  assert.doesNotMatch(JSON.stringify(entries), /tulip/);
});

test("a forgotten await in a route ends the process with one line, and without axios's token", async (t) => {
  const program = `import axios from 'axios';
    import express from 'express';
    const notify = () => axios.post('${await answering(t, 404)}', { name: 'tulip' }, { headers: { authorization: 'Bearer tulip' } });
    const app = express().use(withRequestId).get('/', (_request, response) => { notify(); response.end(); });
    const server = app.listen(0, '127.0.0.1', () => fetch('http://127.0.0.1:' + server.address().port, { headers: { 'x-request-id': 'a' } }));`;
  const { entries, stderr, code } = await runRecipe(t, program);
  const text =
    "AxiosError: Request failed with status code 404 { code: 'ERR_BAD_REQUEST', status: 404, isAxiosError: true }";
  assert.deepEqual([linesOf(entries), stderr, code], [[`error ≪ Unhandled rejection: ${text}`], '', 1]);
  assert.equal(entries[0].requestId, 'a');
  assert.match(entries[0].stack, /\n {4}at .*axios/);
  assert.doesNotMatch(JSON.stringify(entries), /tulip/);
});

test("with no messages, Drizzle's error shows its class and its cause's code", async (t) => {
  const log = PRODUCTION.replace(
    /function hideText.*\n/,
    (start) => start + codeInDocs('value instanceof Error'),
  );
  const program = `import { PGlite } from '@electric-sql/pglite';
    import { drizzle } from 'drizzle-orm/pglite';
    const client = new PGlite();
    await drizzle(client).execute('select * from tulip').catch(recipe.logFailure);
    await client.close();`;
  assert.deepEqual(linesOf(await logOf(t, program, log)), ['error ≪ Exception: DrizzleQueryError 42P01']);
});
