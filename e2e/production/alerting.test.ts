// Under the production recipe, real failures are logged at `error`, and healthy work is not.
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import { logOf, mountIn } from '../support/production.ts';
import { serve } from '../support/tools.ts';

const levelsOf = (entries) => entries.map(({ fn, level }) => `${fn} ${level}`);

describe("another service's answer", { concurrency: 2 }, () => {
  /** Each has the imports of a client, and a call to the server at `url` that asks for `status`. */
  const CLIENTS = {
    axios: ["import axios from 'axios';", 'axios(url)'],
    got: ["import got from 'got';", 'got(url, { retry: { limit: 0 } })'],
    ky: ["import ky from 'ky';", 'ky(url, { retry: 0 })'],
    fetch: ['', 'fetch(url).then((response) => Promise.reject(response))'],
    OpenAI: [
      "import OpenAI from 'openai';",
      "new OpenAI({ apiKey: 'k', baseURL: url, maxRetries: 0 }).models.list()",
    ],
    Anthropic: [
      "import Anthropic from '@anthropic-ai/sdk';",
      "new Anthropic({ apiKey: 'k', baseURL: url, maxRetries: 0 }).models.list()",
    ],
    'the AI SDK': [
      "import { createOpenAI } from '@ai-sdk/openai'; import { generateText } from 'ai';",
      "generateText({ model: createOpenAI({ apiKey: 'k', baseURL: url })('m'), prompt: 'hi', maxRetries: 0 })",
    ],
    Stripe: [
      "import Stripe from 'stripe';",
      `new Stripe('k', { host: '127.0.0.1', port: new URL(url).port, protocol: 'http', maxNetworkRetries: 0 })
        .customers.retrieve(String(status))`,
    ],
    'the AWS SDK': [
      `import { HeadObjectCommand, S3Client } from '@aws-sdk/client-s3';
      process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
      const settings = { region: 'x', defaultsMode: 'standard', forcePathStyle: true, maxAttempts: 1 };
      const credentials = { accessKeyId: 'a', secretAccessKey: 'b' };`,
      "new S3Client({ ...settings, credentials, endpoint: url }).send(new HeadObjectCommand({ Bucket: 'shop', Key: 'a' }))",
    ],
  };
  const STATUSES = [400, 401, 402, 403, 404, 422, 429, 503];

  async function entriesFrom(t, client, statuses, { sendDate = true } = {}) {
    const server = createServer(({ url }, response) => {
      response.sendDate = sendDate;
      response.writeHead(Number(/\d{3}/.exec(url)[0]), { 'content-type': 'application/json' });
      response.end('{"error":{"message":"No"}}');
    });
    const [imports, call] = CLIENTS[client];
    const program = `${imports}
      for (const status of [${statuses}]) {
        const url = '${await serve(t, server)}/' + status;
        await recipe.loggedAs(String(status))(async () => await ${call})().catch(() => {});
      }
      process.exit();`;
    return await logOf(t, program);
  }

  for (const client of Object.keys(CLIENTS)) {
    test(`through ${client} is a real failure, unless it is a 404`, async (t) => {
      const entries = await entriesFrom(t, client, STATUSES);
      assert.deepEqual(
        levelsOf(entries),
        STATUSES.map((status) => `${status} ${status === 404 ? 'info' : 'error'}`),
      );
      for (const { fn, error } of entries) assert.ok(error.includes(fn), error);
    });
  }

  test('is known without a date too', async (t) => {
    const entries = await entriesFrom(t, 'Stripe', [401, 402, 404], { sendDate: false });
    assert.deepEqual(levelsOf(entries), ['401 error', '402 error', '404 info']);
  });

  test('from the AWS SDK shows its status, and its 400 stays a real failure', async (t) => {
    const entries = await entriesFrom(t, 'the AWS SDK', [400, 403, 503]);
    assert.deepEqual(
      entries.map(({ level, error }) => `${level} ${error}`),
      [400, 403, 503].map((status) => `error Unknown: UnknownError { statusCode: ${status} }`),
    );
  });
});

test('our own 4xx is expected, even with headers, and our own 5xx is not', async (t) => {
  const entries = await logOf(
    t,
    `import Boom from '@hapi/boom';
    import { HttpException } from '@nestjs/common';
    import { HTTPException } from 'hono/http-exception';
    import createError from 'http-errors';
    const headers = { 'www-authenticate': 'Bearer', 'retry-after': '5' };
    for (const status of [401, 403, 429, 500]) {
      const boom = new Boom.Boom('no', { statusCode: status });
      Object.assign(boom.output.headers, headers);
      const response = Response.json({}, { status, headers });
      const plain = Object.assign(new Error('no'), { statusCode: status, headers });
      const hono = new HTTPException(status, { res: response });
      for (const error of [boom, response, plain, hono, createError(status, { headers }), new HttpException({}, status)]) fail(error);
    }`,
  );
  assert.deepEqual(
    entries.map(({ level }) => level),
    [...Array(18).fill('info'), ...Array(6).fill('error')],
  );
  assert.equal(entries[0].error, 'Error: no { statusCode: 401, isBoom: true, isServer: false }');
});

test('a bad token is expected, and the lack of a key to check it is not', async (t) => {
  const entries = await logOf(
    t,
    `import jwt from 'jsonwebtoken';
    const good = jwt.sign({}, 'k');
    const cases = {
      unset: [good, undefined], empty: [good, ''], unusable: [good, 7],
      forged: [good, 'other'], expired: [jwt.sign({ exp: 1 }, 'k'), 'k'], absent: [undefined, 'k'],
      malformed: ['a', 'k'], unsigned: [jwt.sign({}, null, { algorithm: 'none' }), 'k'],
    };
    for (const name in cases) try { recipe.loggedAs(name)(() => jwt.verify(...cases[name]))(); } catch {}`,
  );
  assert.deepEqual(levelsOf(entries), [
    ...['unset', 'empty', 'unusable'].map((name) => `${name} error`),
    ...['forged', 'expired', 'absent', 'malformed', 'unsigned'].map((name) => `${name} info`),
  ]);
  assert.equal(entries[0].error, 'JsonWebTokenError: secret or public key must be provided');
});

describe('an abort is expected only after the client has left', { concurrency: 2 }, () => {
  // `handle` answers, or not, and then stops its work when the connection closes or, for `waits`, at once.
  const HANDLE = `import { once } from 'node:events';
    import { get } from 'node:http';
    import { setTimeout as sleep } from 'node:timers/promises';
    let sent, done;
    async function handle(kind, response) {
      const stop = new AbortController();
      const work = recipe.loggedAs(kind)(() => sleep(1e6, null, { signal: stop.signal })
        .catch((error) => Promise.reject(kind === 'other error' ? new Error('no') : error)));
      const stopped = work().catch(() => {});
      response.on('close', () => stop.abort() ?? response.end());
      if (kind === 'waits') stop.abort();
      else if (kind === 'answered') response.end();
      else if (kind === 'broken') response.destroy(new Error('timeout'));
      else response.write('start');
      await stopped;
      done();
    }`;
  const ASK = `if (!server.listening) await once(server, 'listening');
    for (const kind of kinds) await new Promise((resolve) => {
      done = resolve;
      const target = { host: '127.0.0.1', port: server.address().port, path: '/' + encodeURI(kind), agent: false };
      sent = get(target, (answer) => (kind === 'answered' ? answer.resume() : answer.destroy())).on('error', () => {});
    });
    process.exit();`;
  const EXPECTED = ['left info', 'waits error', 'answered error', 'broken error', 'other error error'];
  const apps = {
    'Express, or Nest on Express': `const app = (await import('express')).default(); MOUNT;
      app.get('/:kind', (request, response) => handle(request.params.kind, response));
      const server = app.listen(0, '127.0.0.1');`,
    Fastify: `const app = (await import('fastify')).default(); MOUNT;
      app.get('/:kind', (request, reply) => handle(request.params.kind, reply.hijack().raw));
      await app.listen({ port: 0, host: '127.0.0.1' });
      const { server } = app;`,
    Koa: `const app = new (await import('koa')).default(); MOUNT;
      app.silent = true;
      app.use((ctx) => handle(decodeURI(ctx.path.slice(1)), Object.assign(ctx, { respond: false }).res));
      const server = app.listen(0, '127.0.0.1');`,
  };
  for (const [name, app] of Object.entries(apps)) {
    test(`in ${name}`, async (t) => {
      const kinds = EXPECTED.map((row) => row.replace(/ \w+$/, ''));
      const program = `${HANDLE} const kinds = ${JSON.stringify(kinds)}; ${app.replace('MOUNT', mountIn(name))} ${ASK}`;
      assert.deepEqual(levelsOf(await logOf(t, program)), EXPECTED);
    });
  }

  test("in Hono, whose request's signal stops fetch, axios and OpenAI", async (t) => {
    const silent = await serve(t, createServer());
    const program = `${HANDLE}
      import { serve } from '@hono/node-server';
      import axios from 'axios';
      import { Hono } from 'hono';
      import OpenAI from 'openai';
      const url = '${silent}';
      const calls = {
        fetch: (signal) => fetch(url, { signal }),
        axios: (signal) => axios(url, { signal }),
        OpenAI: (signal) => new OpenAI({ apiKey: 'k', baseURL: url }).models.list({ signal }),
        waits: () => fetch(url, { signal: AbortSignal.abort() }),
      };
      const kinds = Object.keys(calls);
      const app = new Hono();
      ${mountIn('Hono')};
      app.get('/:kind', async (c) => {
        const kind = c.req.param('kind');
        const result = recipe.loggedAs(kind)(calls[kind])(c.req.raw.signal);
        if (kind !== 'waits') sent.destroy();
        await result.then(undefined, done);
        return c.text('');
      });
      const server = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' });
      ${ASK}`;
    assert.deepEqual(levelsOf(await logOf(t, program)), [
      'fetch info',
      'axios info',
      'OpenAI info',
      'waits error',
    ]);
  });
});
