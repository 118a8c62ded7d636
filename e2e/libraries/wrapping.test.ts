// Real libraries behave the same with funlog in between.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { describe, test } from 'node:test';
import { Parser } from 'acorn';
import { execa } from 'execa';
import express from 'express';
import knex from 'knex';
import lodash from 'lodash';
import * as marked from 'marked';
import pMemoize from 'p-memoize';
import { createPinia, defineStore } from 'pinia';
import { Transactional } from 'typeorm-transactional';
import yaml from 'yaml';
import { getTallies, logCalls, resetTallies, tallyCalls, traceCalls } from '../../funlog.ts';
import { outcomeOf, run, start } from '../../test/support/child.ts';
import { assertLines, clock, lines, nextTurn, spend } from '../../test/support/harness.ts';
import { here, read, serve } from '../support/tools.ts';

test('an Express error handler is still one', async (t) => {
  const app = express();
  app.get(
    '/',
    tallyCalls(
      async function route() {
        throw new Error('broken');
      },
      { periodicRatio: Infinity },
    ),
  );
  app.use(
    logCalls(
      function onError(error, _request, response, _next) {
        response.status(418).send(error.message);
      },
      { showTimingOnly: true },
    ),
  );
  const response = await fetch(await serve(t, app));
  assert.deepEqual([response.status, await response.text(), getTallies()[0].errors], [418, 'broken', 1]);
  assertLines('⏱ Call to onError took 0ns');
});

test('a Knex builder is still unexecuted', async (t) => {
  const db = knex({ client: 'pg' });
  const runner = t.mock.method(db.client, 'runner', () => ({ run: async () => [] }));
  const builder = tallyCalls(logCalls(() => db('users').where({ id: 7 })))();
  await nextTurn();
  assert.equal(runner.mock.callCount(), 0);
  assert.equal(builder.limit(1).toString(), 'select * from "users" where "id" = 7 limit 1');
  await builder;
  assert.equal(runner.mock.callCount(), 1);
});

test('an execa subprocess keeps its methods', async () => {
  const launch = logCalls(execa);
  const subprocess = launch(process.execPath, ['--eval', 'console.log("up"); setInterval(() => {}, 1000)']);
  await once(subprocess.stdout, 'data');
  assert.equal(subprocess.kill(), true);
  await assert.rejects(subprocess, { signal: 'SIGTERM', stdout: 'up' });
  assert.equal(lines.length, 2);
});

describe("a library's promise counts as handled only if the program handles it", { concurrency: 2 }, () => {
  const programs = {
    DataLoader: [
      `import DataLoader from 'dataloader';
      traceCalls(DataLoader);
      const loader = new DataLoader(async (keys) => keys.map(() => new Error('no')));
      loader.load(1);
      loader.load(1).catch(() => {});`,
      0,
    ],
    'lru-cache': [
      `import { LRUCache } from 'lru-cache';
      const cache = new LRUCache({ max: 9 });
      traceCalls(cache);
      const loading = Promise.reject('no');
      loading.catch(() => cache.delete(1));
      cache.set(1, loading).get(1);`,
      0,
    ],
    ky: [
      `import ky from 'ky';
      logCalls((url) => ky(url, { fetch: async () => new Response('', { status: 400 }) }))('http://127.0.0.1/');`,
      1,
    ],
  };
  for (const [name, [program, code]] of Object.entries(programs))
    test(name, async () => assert.equal((await run(program, { cwd: here('.') })).code, code));
});

test("a password stays masked behind a library's wrapper", async () => {
  function login(_user, _password) {}
  const descriptor = { value: login };
  Transactional()({}, 'login', descriptor);
  const store = defineStore('session', { actions: { login } })(createPinia());
  for (const wrapper of [
    lodash.once(login),
    lodash.memoize(login),
    pMemoize(login),
    store.login,
    descriptor.value,
  ]) {
    // The transaction fails, because there is no database.
    await Promise.allSettled([
      (async () => logCalls(wrapper, { name: 'login', showCallsOnly: true })('ada', 'hunter2'))(),
    ]);
    assertLines('≫ Call: login(***, ***)');
  }
});

test('marked gives the same result with all its classes traced', () => {
  const markdown = read('node_modules/marked/README.md') + read('node_modules/express/Readme.md');
  const classes = Object.values(marked).filter((value) => /^class\b/.test(value));
  const expected = new marked.Marked().parse(markdown);
  {
    using _logs = traceCalls(classes);
    using _tallies = traceCalls(classes, tallyCalls);
    assert.equal(new marked.Marked().parse(markdown), expected);
  }
  assert.ok(classes.length >= 6 && getTallies().length > 30 && lines.splice(0).length > 1000);
  assert.equal(new marked.Marked().parse(markdown), expected);
  assertLines();
});

test('a CommonJS module can be traced', () => {
  const querystring = createRequire(import.meta.url)('node:querystring');
  using _ = traceCalls(querystring, logCalls({ only: 'parse', showReturnsOnly: true }));
  querystring.parse('a=1&token=2');
  assertLines("⏱ Call to parse('a=1&token=***') took 0ns: { a: '1', token: *** }");
});

describe('traceCalls on a published package', () => {
  const require = createRequire(import.meta.url);
  const uses = {
    immer: [(immer) => immer.isDraft(1), 'isDraft(1)'],
    graphql: [(graphql) => graphql.isType(1), 'isType(1)'],
    zod: [(zod) => zod.string(), 'string()'],
  };
  for (const [name, [use, call]] of Object.entries(uses)) {
    test(`${name} is refused with a remedy that works`, async () => {
      for (const module of [require(name), await import(name)]) {
        assert.throws(
          () => traceCalls(module),
          /read-only.*; trace a copy, \{ \.\.\.module \}, and call through that; the module's own calls then stay unseen$/,
        );
        const copy = { ...module };
        using _ = traceCalls(copy, logCalls({ showCallsOnly: true }));
        use(copy);
        assertLines(`≫ Call: ${call}`);
      }
    });
  }

  test('rxjs shows its getters, and a copy its functions', () => {
    for (const [target, call] of [
      [require('rxjs'), 'get of()'],
      [{ ...require('rxjs') }, 'of(1)'],
    ]) {
      using _ = traceCalls(target, logCalls({ only: 'of', showCallsOnly: true }));
      target.of(1);
      assertLines(`≫ Call: ${call}`);
    }
  });

  test("lru-cache's exports earn a warning that names its class", async () => {
    const { stderr } = await run("traceCalls({ ...(await import('lru-cache')) });", { cwd: here('.') });
    assert.equal(
      stderr,
      'funlog: traceCalls wrapped nothing in an object; to trace the classes that it holds, pass them: LRUCache\n',
    );
  });
});

test('sampled, no method of acorn has taken longer than the run, and the busiest are about right', () => {
  const text = read('node_modules/acorn/dist/acorn.js').repeat(4);
  // The clock moves with each token, so that both runs take the same time.
  const totals = [1, 100].map((sampleEvery) => {
    resetTallies();
    clock.ms = 0;
    using _ = traceCalls(Parser, tallyCalls({ sampleEvery, periodicRatio: Infinity }));
    Parser.parse(text, { ecmaVersion: 'latest', onToken: () => spend(1) });
    for (const { name, totalSec } of getTallies()) assert.ok(totalSec <= clock.ms / 1000, name);
    return new Map(getTallies().map(({ name, totalSec }) => [name, totalSec]));
  });
  assert.ok(totals[0].has('static Parser.parse') && totals[0].has('Parser.parse'));
  for (const [name, exactSec] of [...totals[0]].slice(0, 20)) {
    const ratio = totals[1].get(name) / exactSec;
    assert.ok(ratio > 0.5 && ratio < 2, `${name}: ${ratio}`);
  }
});

test("yaml's generators have self time, so the rows add up to the whole", (t) => {
  using _ = traceCalls([yaml.Lexer, yaml.Parser], tallyCalls({ periodicRatio: Infinity }));
  t.mock.method(performance, 'now', () => ++clock.ms);
  Array.from(new yaml.Parser().parse('a: [1, 2]\nb: text'));
  const tallies = getTallies();
  const selfSec = tallies.reduce((sum, tally) => sum + tally.selfSec, 0);
  assert.deepEqual([tallies[0].name, selfSec.toFixed(6)], ['Parser.parse', tallies[0].totalSec.toFixed(6)]);
});

const ASK = 'logTalliesOnExit({ signals: true });';
const HOOK = "onExit((_code, signal) => console.error('signal-exit', signal));";
for (const [order, setUp] of Object.entries({ before: ASK + HOOK, after: HOOK + ASK })) {
  test(`signals: true works ${order} signal-exit`, async () => {
    const program = `import { onExit } from 'signal-exit'; ${setUp}
      tallyCalls(spend, { periodicRatio: Infinity })(5);
      setInterval(() => {}, 1000);
      console.log('ready');`;
    const child = start(program, { cwd: here('.') });
    const outcome = outcomeOf(child);
    await once(child.stdout, 'data');
    child.kill('SIGTERM');
    const { stderr, signal } = await outcome;
    assert.equal(
      stderr,
      '⏱ Function tallies:\n    spend() was called 1 time, total time 5.00ms, avg per call 5.00ms\nsignal-exit SIGTERM\n',
    );
    assert.equal(signal, 'SIGTERM');
  });
}
