// got copies its promise's descriptors to other promises, and the temporary `then` with them.
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { test } from 'node:test';
import got14 from 'got';
import got11 from 'got-11';
import { lines, nextTurn } from '../../test/support/harness.ts';
import { STACKS } from '../support/following.ts';
import { logOf } from '../support/production.ts';
import { serve } from '../support/tools.ts';

const USES = {
  await: async (request) => await request,
  'return json()': async (request) => request.json(),
  'await json()': async (request) => await request.json(),
  'json().then': (request) => request.json().then((body) => [body]),
  'json().catch': (request) => request.json().catch((error) => error.name),
  'json().finally': (request) => request.json().finally(() => {}),
  'text().then': (request) => request.text().then((body) => [body]),
  'return buffer()': async (request) => request.buffer(),
  'all, the response first': (request) => Promise.all([request, request.json()]),
  'all, the body first': (request) => Promise.all([request.json(), request.text(), request]),
  'on().json()': async (request) => request.on('response', () => {}).json(),
  async 'json() later'(request) {
    await request;
    return request.json();
  },
  cancel(request) {
    const body = request.json().then((value) => value);
    request.cancel();
    return body;
  },
};

/** Keeps what is the same in each run. */
function stable(_key, value) {
  if (value instanceof Error) return `${value.name}: ${value.response?.statusCode}`;
  return value?.statusCode ? `Response ${value.statusCode}` : value;
}

function userServer(paths = []) {
  return createServer(({ url }, response) => {
    paths.push(url);
    response.writeHead(url === '/user' ? 200 : 404).end('{"id":7}');
  });
}

for (const [name, got] of Object.entries({ 'got 14': got14, 'got 11': got11.default })) {
  test(`${name} behaves as unwrapped with each of its methods`, async (t) => {
    const paths = [];
    const address = await serve(t, userServer(paths));
    async function record(load, use) {
      const outcome = JSON.stringify(await Promise.allSettled([use(load())]), stable);
      await nextTurn();
      return { use: use.name, outcome, paths: paths.splice(0) };
    }
    for (const request of ['/user', '/none'].map((path) => () => got(address + path))) {
      for (const use of Object.values(USES)) {
        const unwrapped = await record(request, use);
        for (const wrap of Object.values(STACKS)) {
          lines.length = 0;
          assert.deepEqual(await record(wrap(request), use), unwrapped);
          assert.equal(lines.length, 1);
        }
      }
    }
  });
}

test('under the production recipe, json() gives the body, and a failure is logged', async (t) => {
  const address = await serve(t, userServer());
  const entries = await logOf(
    t,
    `import got from 'got';
    const api = recipe.loggedAs('api')((path) => got('${address}' + path));
    async function user(path) { return api(path).json(); }
    recipe.log.info({ body: await user('/user') });
    await user('/none').catch(() => {});`,
  );
  assert.deepEqual(
    entries.map(({ body, fn, event }) => body ?? `${fn} ${event}`),
    [{ id: 7 }, 'api exception'],
  );
});
