// How the platform's own values read. Those of libraries are in e2e/.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { describe, test } from 'node:test';
import { formatValue } from '../../funlog.ts';
import { check } from '../support/harness.ts';

describe('web values', () => {
  const form = new FormData();
  for (const [key, value] of [
    ['tag', 'a'],
    ['tag', 'b'],
    ['password', 'x'],
  ])
    form.append(key, value);
  const post = ['https://shop.test/cart?token=abc', { method: 'POST', headers: { cookie: 'sid=1' } }];
  check([
    [new Request(...post), "Request { method: 'POST', url: 'https://shop.test/cart?token=***' }"],
    [
      new (class ShopRequest extends Request {})('https://a.test'),
      "ShopRequest { method: 'GET', url: 'https://a.test/' }",
    ],
    [new (class ti extends Response {})(), 'Response { status: 200 }'],
    [new Response('', { status: 404 }), 'Response { status: 404 }'],
    [form, "FormData(3) { 'tag' => 'a', 'tag' => 'b', 'password' => *** }"],
    [new Blob(['abc'], { type: 'text/csv' }), "Blob { size: 3, type: 'text/csv' }"],
    [new File(['abc'], 'a.csv', { type: 'text/csv' }), "File { name: 'a.csv', size: 3, type: 'text/csv' }"],
    [
      [AbortSignal.abort(), new AbortController().signal],
      '[AbortSignal { aborted: true }, AbortSignal { aborted: false }]',
    ],
  ]);
});

describe('errors', () => {
  class InsufficientFundsError extends Error {
    accountId = 'acc_552';
    shortBy = 1730;
  }
  const errorWith = (fields) => Object.assign(new Error('no'), fields);
  const hidden = {
    errno: -2,
    value: 1234,
    stdout: 's',
    sql: 's',
    parameters: ['s'],
    fields: { id: 's' },
    userId: {},
  };
  check([
    [
      new InsufficientFundsError('Insufficient funds'),
      "InsufficientFundsError: Insufficient funds { accountId: 'acc_552', shortBy: 1730 }",
    ],
    [
      errorWith({
        request_id: 'r',
        type: 't',
        kind: 'k',
        declineCode: 'd',
        reason: 'r',
        table: 't',
        column: 'c',
        constraint: 'c',
        timedOut: false,
      }),
      "Error: no { request_id: 'r', type: 't', kind: 'k', declineCode: 'd', reason: 'r', table: 't', column: 'c', constraint: 'c', timedOut: false }",
    ],
    [
      errorWith({ ...hidden, sessionId: 's', resetCode: 's', authorization_code: 's', pin: 1234 }),
      'Error: no',
    ],
    [
      errorWith({ otpSecret: 1234, passcode: 's', reason: 'token=s' }),
      "Error: no { otpSecret: ***, reason: 'token=***' }",
    ],
    [
      errorWith({
        accessCode: 's',
        invite_code: 's',
        securityCode: 123,
        deviceCode: 's',
        doorCode: 1,
        authResponseCode: 's',
        authorization_result_code: 's',
        exitCode: 2,
        errorCode: 'E',
      }),
      "Error: no { exitCode: 2, errorCode: 'E' }",
    ],
    [Object.assign(new Error('gone'), { status: 410 }), 'Error: gone { status: 410 }'],
    [
      Object.assign(new Error('busy'), { statusCode: 503, code: 'E' }),
      "Error: busy { code: 'E', statusCode: 503 }",
    ],
    [
      new AggregateError([new TypeError('a'), 'b'], 'all failed'),
      "AggregateError: all failed { errors: [TypeError: a, 'b'] }",
    ],
  ]);
});

describe('proxies', () => {
  const binding = (target) =>
    new Proxy(target, {
      get: (_, key) => (typeof target[key] === 'function' ? target[key].bind(target) : target[key]),
    });
  check([
    [
      [new Map([[1, 2]]), new Set([1]), new Date(0)].map((value) => new Proxy(value, {})),
      '[Map [Unreadable], Set [Unreadable], Date [Unreadable]]',
    ],
    [binding(new Map([[1, 2]])), 'Map(1) { 1 => 2 }'],
  ]);
});

test("neither a subclass's getters run, nor a namesake's", (t) => {
  const get = t.mock.fn();
  const classes = [class Request {}, class IncomingMessage {}, class Sub extends globalThis.Request {}];
  for (const { prototype } of classes) Object.defineProperties(prototype, { url: { get }, method: { get } });
  const values = classes.map((type) => Object.assign(new type('https://a.test'), { id: 1 }));
  assert.equal(
    formatValue(values),
    "[Request { id: 1 }, IncomingMessage { id: 1 }, Sub { method: 'GET', url: 'https://a.test/' }]",
  );
  assert.equal(get.mock.callCount(), 0);
});

async function serve(t, server, seen) {
  server.on('request', (request, response) => {
    for (const truncateLength of [200, 0]) seen.add(formatValue([request, response], { truncateLength }));
    response.end();
  });
  t.after(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

test("Node's requests and responses, at any width", async (t) => {
  const seen = new Set();
  const url = `${await serve(t, http.createServer(), seen)}/users/7`;
  const request = http.get(url, { headers: { cookie: 'sid=1' }, agent: false });
  const [response] = await once(request, 'response');
  assert.deepEqual(
    [...seen, formatValue([request, response.resume(), await fetch(url)], { truncateLength: 0 })],
    [
      "[IncomingMessage { method: 'GET', url: '/users/7' }, ServerResponse { statusCode: 200 }]",
      `[ClientRequest { method: 'GET', host: '127.0.0.1', path: '/users/7' }, IncomingMessage { statusCode: 200 }, Response { status: 200, url: '${url}' }]`,
    ],
  );
});

test('the same over HTTP/2', async (t) => {
  const seen = new Set();
  const session = http2.connect(await serve(t, http2.createServer(), seen));
  await once(session.request({ ':path': '/users/7', cookie: 'sid=1' }).resume(), 'end');
  session.close();
  assert.deepEqual(
    [...seen],
    ["[Http2ServerRequest { method: 'GET', url: '/users/7' }, Http2ServerResponse { statusCode: 200 }]"],
  );
});
