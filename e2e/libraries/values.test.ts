// How real libraries' values read, and that reading them changes nothing.
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import Anthropic from '@anthropic-ai/sdk';
import { Args, Flags, Parser } from '@oclif/core';
import axios from 'axios';
import Big from 'big.js';
import { Command } from 'commander';
import { execa } from 'execa';
import express from 'express';
import Fastify from 'fastify';
import Koa from 'koa';
import _ from 'lodash';
import OpenAI from 'openai';
import pg from 'pg';
import { compileModule } from 'svelte/compiler';
import { reactive, ref } from 'vue';
import { formatValue, logCalls, logIfModifies } from '../../funlog.ts';
import { run } from '../../test/support/child.ts';
import { assertFits, firstOf, like } from '../../test/support/cuts.ts';
import { check, lines } from '../../test/support/harness.ts';
import { startPostgres } from '../support/databases.ts';
import { built, folderOf, here, serve, succeed } from '../support/tools.ts';

const REQUEST = "IncomingMessage { method: 'GET', url: '/users/7' }";
const RESPONSE = 'ServerResponse { statusCode: 200 }';

describe("a server's request says what it is, and shows no cookie at any width", () => {
  const servers = {
    Express: (t, look) =>
      serve(
        t,
        express().use((request, response) => response.end(look(request, response))),
      ),
    Koa: (t, look) =>
      serve(
        t,
        new Koa().use((context) => Object.assign(context, { status: 200 }).res.end(look(context))),
      ),
    Fastify(t, look) {
      const app = Fastify().get('/users/:id', (request, reply) => look(request, reply));
      t.after(() => app.close());
      return app.listen({ port: 0, host: '127.0.0.1' });
    },
  };
  for (const [name, start] of Object.entries(servers)) {
    test(name, async (t) => {
      const show = (values, truncateLength) =>
        values.map((value) => formatValue(value, { truncateLength })).join();
      const address = await start(t, (...values) => JSON.stringify([show(values, 200), show(values, 0)]));
      const response = await fetch(`${address}/users/7`, { headers: { cookie: 'sid=hunter2' } });
      const [short, whole] = await response.json();
      assert.ok(short.includes("IncomingMessage { method: 'GET', ") && short.includes(RESPONSE), short);
      assert.ok(whole.includes(REQUEST) && whole.includes(RESPONSE), whole);
      assert.doesNotMatch(short + whole, /hunter2/);
    });
  }
});

test("logIfModifies sees a field added to Express's request", async (t) => {
  const signIn = logIfModifies(function signIn(request) {
    request.user = 'ada';
    return request;
  });
  const app = express().use((request, response) => response.end(signIn(request).user));
  await fetch(`${await serve(t, app)}/users/7`);
  assert.deepEqual(lines, [`signIn(${REQUEST}) -> ${REQUEST}`]);
});

test("axios's error has its status, and its response no credentials", async (t) => {
  const address = await serve(
    t,
    createServer((_request, response) => response.writeHead(404).end()),
  );
  const error = await axios
    .get(address, {
      auth: { username: 'a', password: 'hunter2' },
      headers: { cookie: 'hunter2' },
      proxy: false,
    })
    .catch((error) => error);
  assert.equal(
    formatValue(error),
    "AxiosError: Request failed with status code 404 { code: 'ERR_BAD_REQUEST', status: 404, isAxiosError: true }",
  );
  assert.doesNotMatch(formatValue(error.response, { truncateLength: 0 }), /hunter2|Basic /);
});

test("a commander action shows its Command by class alone, and a program's own Command as usual", () => {
  const program = new Command();
  const auth = logCalls(function auth(_user, _password) {}, { showCallsOnly: true });
  program.command('auth <user> <password>').action(auth);
  program.parse(['auth', 'ada', 'tulip42'], { from: 'user' });
  assert.deepEqual(lines, ['≫ Call: auth(ada, ***, {}, Command)']);
  const own = new (class Command {
    args = ['up'];
  })();
  assert.equal(formatValue([program, own]), "[Command, Command { args: ['up'] }]");
});

test("a page from OpenAI or Anthropic shows its data, and not its request's headers", async () => {
  const fetch = async () => Response.json({ data: [{ id: 'small' }, { id: 'large' }] });
  const client = { apiKey: 'hunter2', baseURL: 'http://127.0.0.1', fetch };
  const request = { headers: { 'x-gateway': 'hunter2' } };
  const options = { name: 'list', showReturnsOnly: true, truncateLength: 0 };
  await logCalls(async () => new OpenAI(client).models.list(request), options)();
  await logCalls(async () => new Anthropic(client).models.list({}, request), options)();
  assert.deepEqual(
    lines,
    Array(2).fill("⏱ Call to list() took 0ns: Page { data: [{ id: 'small' }, { id: 'large' }] }"),
  );
});

test("the coloured message of Jest's expect shows the received value", async () => {
  const program = `import { expect } from 'expect';
    try { expect('Sign in').toBe('Basket'); } catch (error) { console.log(error.message.includes('\\x1b['), formatValue(error)); }`;
  const { stdout } = await run(program, { cwd: here('.'), env: { FORCE_COLOR: '1' } });
  assert.match(
    stdout,
    /true.* JestAssertionError: expect\(received\)\.toBe\(expected\) [^\\]*\\n\\nExpected: "Basket"\\nReceived: "Sign in"\n$/,
  );
});

test("oclif's parsed tokens show no secret flag or argument", async () => {
  const { raw } = await Parser.parse(['hunter2', '--token', 'hunter2', '--org', 'acme'], {
    args: { password: Args.string() },
    flags: { token: Flags.string(), org: Flags.string() },
  });
  assert.equal(
    formatValue(raw),
    "[{ arg: 'password', input: ***, type: 'arg' }, { flag: 'token', input: ***, type: 'flag' }, { flag: 'org', input: 'acme', type: 'flag' }]",
  );
});

check([[{ price: new Big('1.5') }, "{ price: Big('1.5') }"]]);

describe('Vue', () => {
  test("a ref's value shows", () => assert.match(formatValue(ref(5)), /^RefImpl \{ .*_value: 5 \}$/));
  check([
    [reactive({ list: [1], byId: new Map([[1, 2]]) }), '{ list: [1], byId: Map(1) { 1 => 2 } }'],
    [reactive(new Map([[1, 2]])), 'Map [Unreadable]'],
  ]);
});

test('a lodash chain is not run', () => {
  for (const wrap of [logCalls, logIfModifies])
    assert.deepEqual(wrap((chain) => chain)(_([1]).push(2)).value(), [1, 2]);
});

test('a Svelte effect loops if a line reads what it writes, and not with either remedy', async (t) => {
  const program = `
    import { flushSync, untrack } from 'svelte';
    import { configure, logCalls } from './funlog.js';
    configure({ logFunc() {} });
    let stamps = 0;
    const stamp = (state) => { state.stamp = ++stamps; };
    const ways = [
      logCalls(stamp, { showTimingOnly: true }),
      (state) => untrack(() => logCalls(stamp)(state)),
      logCalls(stamp),
    ];
    for (const way of ways) {
      const state = $state({ stamp: 0 });
      stamps = 0;
      $effect.root(() => { $effect(() => { way(state); }); });
      try { flushSync(); } catch {}
      console.log(stamps > 1 ? 'loops' : stamps);
    }`;
  const files = { 'funlog.js': built, 'main.js': compileModule(program, { generate: 'client' }).js.code };
  const { stdout } = await succeed(process.execPath, ['--conditions=browser', 'main.js'], {
    cwd: folderOf(t, files, here('.')),
  });
  assert.equal(stdout, '1\n1\nloops\n');
});

test("node-postgres's result shows its rows", async (t) => {
  const postgres = await startPostgres();
  const pool = new pg.Pool({ connectionString: postgres.url });
  t.after(() => pool.end().then(postgres.stop));
  const result = await pool.query('select id, name from users');
  const rows = "rows: [{ id: 1, name: 'ada' }, { id: 2, name: 'bob' }]";
  const fields = [
    "command: 'SELECT'",
    'rowCount: 2',
    rows,
    /fields: \[Field [^\]]*\]/,
    'rowAsArray: false',
    'oid: null',
  ];
  assertFits(formatValue(result), 200, like`Result { ${firstOf(fields, 3, Object.keys(result).length)} }`);
  assert.match(
    formatValue(await pool.query('select n from generate_series(1, 500) n')),
    /rows: \[\{ n: 1 \}, \{ n: 2 \}, .*more\], fields/,
  );
});

test("execa's result starts with its exit code and its output", async () => {
  const result = await execa('sh', ['-c', 'echo 3 files; exit 2'], { reject: false });
  assert.match(
    formatValue(await execa('echo', ['3 files'])),
    /^\{ exitCode: 0, stdout: '3 files', command: /,
  );
  assert.match(formatValue(result), /^ExecaError: Command failed with exit code 2: .* \{ exitCode: 2, /);
});

test("a Vue ref's value does not give way to its dependencies", () => {
  assert.match(formatValue(ref({ id: 1, tags: ['a'] })), /_value: \{ id: 1, tags: \['a'\] \}/);
});

test("execa's output is masked if a function with a secret's name returns it", async () => {
  const getToken = () => execa('printf', ['tulip%s', '42']);
  const options = { showReturnsOnly: true, followPromiseLike: true };
  assert.equal((await logCalls(getToken, options)()).stdout, 'tulip42');
  await logCalls(() => getToken(), { ...options, name: 'getVersion' })();
  assert.match(lines[0], /^⏱ Call to getToken\(\) took \S+: \*\*\*$/);
  assert.match(lines[1], /stdout: 'tulip42'/);
});
