// On Node, Hono's request and response only inherit from the platform's, and some of their getters do work.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createAdaptorServer } from '@hono/node-server';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import { logCalls } from '../../funlog.ts';
import { assertLines } from '../../test/support/harness.ts';
import { serve } from '../support/tools.ts';

const answers = {
  JSON: (context, body) => context.json(body, 201),
  text: (context, body) => context.text(body.item, 201),
  bytes: (context, body) => context.body(new TextEncoder().encode(body.item).buffer, 201),
  'a Response': (_context, body) => new Response(body.item, { status: 201 }),
};

for (const [kind, answer] of Object.entries(answers)) {
  test(`they show, and the client gets the same answer: ${kind}`, async (t) => {
    async function ask(wrap) {
      const look = wrap(function look(_value) {});
      const app = new Hono()
        .use(async (context, next) => {
          await next();
          context.res.headers.append('set-cookie', 'b=2');
          look(context.res);
          setCookie(context, 'c', '3');
        })
        .post('/cart', async (context) => {
          look(context.req.raw);
          setCookie(context, 'a', '1');
          const response = answer(context, await context.req.json());
          look(response);
          return response;
        });
      const url = `${await serve(t, createAdaptorServer(app))}/cart`;
      const response = await fetch(url, { method: 'POST', body: '{"item":"pen"}' });
      const headers = [...response.headers].filter(([name]) => name !== 'date');
      return {
        url,
        cookies: response.headers.getSetCookie(),
        got: [response.status, headers, await response.text()],
      };
    }
    const plain = await ask((fn) => fn);
    const { url, cookies, got } = await ask(logCalls({ showCallsOnly: true }));
    assert.deepEqual(got, plain.got);
    assert.deepEqual(cookies.slice(-2), ['b=2', 'c=3; Path=/']);
    assertLines(
      `≫ Call: look(Request { method: 'POST', url: '${url}' })`,
      ...Array(2).fill('≫ Call: look(Response { status: 201 })'),
    );
  });
}
