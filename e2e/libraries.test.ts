// Real libraries behave the same with funlog in between.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { execa } from 'execa';
import express from 'express';
import knex from 'knex';
import * as marked from 'marked';
import { getTallies, logCalls, tallyCalls, traceCalls } from '../funlog.ts';
import { outcomeOf, start } from '../test/child.ts';
import { assertLines, lines, nextTurn } from '../test/harness.ts';
import { here, read } from './tools.ts';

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
  const server = app.listen(0, '127.0.0.1');
  t.after(() => server.close());
  await once(server, 'listening');
  const response = await fetch(`http://127.0.0.1:${server.address().port}/`);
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
