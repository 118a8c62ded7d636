// The production recipe's wrappers.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { codeInDocs, linesOf, logOf } from '../support/recipe.ts';

describe('the recipe', { concurrency: 2 }, () => {
  test('wraps classes of both kinds with traceCalls', async (t) => {
    const entries = await logOf(
      t,
      `class Storage { find() { now += 600; } }
      function RestQuery() {}
      RestQuery.prototype.execute = function () { now += 700; };
      ${codeInDocs('traceCalls(classes')}
      new Storage().find('a');
      new RestQuery().execute('b');`,
    );
    const { tallies } = entries.pop();
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to Storage.find(<text>) took 600ms',
      'warn ⏱ Call to RestQuery.execute(<text>) took 700ms',
    ]);
    assert.deepEqual(
      tallies.map(({ name }) => name),
      ['RestQuery.execute', 'Storage.find'],
    );
  });

  test("reaches an instance's arrow functions, and names a function, as step 3 says", async (t) => {
    const entries = await logOf(
      t,
      `import { traceCalls } from './funlog.ts';
      class Orders { find = () => { now += 600; }; }
      const orders = new Orders();
      traceCalls(orders, logged);
      orders.find();
      recipe.loggedAs('users.find')(function find() { now += 600; })('tulip42');`,
    );
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to Orders.find() took 600ms',
      'warn ⏱ Call to users.find(<text>) took 600ms',
    ]);
  });

  test('leaves a wrapper added for debugging alone, and logs an error once outside a request', async (t) => {
    const entries = await logOf(
      t,
      `inRequest('a', () => ['x', 'y'].map((text) => logCalls(String, { indent: true })(text)));
      const ship = logged(function ship(order) { raise(order.items.pop()); });
      try { ship({ items: [new Error('no')] }); } catch {}
      try { ship({ items: ['no'] }); } catch {}`,
    );
    assert.deepEqual(linesOf(entries), [
      ...['x', 'y'].flatMap((text) => [
        `info ≫ Call: String(${text})`,
        `info ≪ Call done: String() took 0ns: ${text}`,
      ]),
      'error ≪ Exception: fail() took 0ns: Error: no',
      'error ≪ Exception: fail() took 0ns: <text>',
      'error ≪ Exception: ship({ items: [] }) took 0ns: <text>',
    ]);
  });
});

describe('the wrappers for other kinds of work', { concurrency: 2 }, () => {
  const TIMERS = `const timers = new Set();
    globalThis.setTimeout = (action, ms) => { const timer = { action, dueMs: now + ms }; timers.add(timer); return timer; };
    globalThis.clearTimeout = (timer) => timers.delete(timer);
    async function pass(ms) {
      await new Promise(setImmediate);
      now += ms;
      for (const timer of timers) if (timer.dueMs <= now && timers.delete(timer)) timer.action();
    }`;
  const linesWithTimers = async (t, program) => linesOf(await logOf(t, TIMERS + program));

  test("loggedIfFails logs only failures, wins over the class's wrapper, and leaves its callees watched", async (t) => {
    const program = `@logged class Feed {
        @recipe.loggedIfFails async poll(topic) { await pass(30_000); await this.read(topic); }
        @recipe.loggedIfFails async *events(topic) { yield await pass(30_000); throw new Error('No {"to":"tulip"}'); }
        async read(topic) { await pass(11_000); }
      }
      await new Feed().poll('tulip');
      try { for await (const _ of new Feed().events('tulip')); } catch {}`;
    assert.deepEqual(await linesWithTimers(t, program), [
      'warn ⏱ Call to Feed.read(<text>) is still running after 11.00s',
      'warn ⏱ Call to Feed.read(<text>) took 11.00s',
      'error ≪ Exception: Feed.events(<text>) took 30.00s: Error: No {"to":<text>}',
    ]);
  });

  test('loggedWith changes the thresholds, and keeps those that are left out or undefined', async (t) => {
    const program = `@logged class Shop {
        @recipe.loggedWith({ ifSlowerThanSec: 90, showRunningAfterSec: 120 }) async report(ms) { await pass(ms); }
        @recipe.loggedWith({ ifSlowerThanSec: 0.01 }) async find(name, ms) { await pass(ms); }
        @recipe.loggedWith({ ifSlowerThanSec: undefined }) async usual(ms) { await pass(ms); }
      }
      const shop = new Shop();
      for (const ms of [60_000, 95_000]) await shop.report(ms);
      for (const ms of [5, 15, 10_000]) await shop.find('tulip', ms);
      for (const ms of [5, 600]) await shop.usual(ms);`;
    assert.deepEqual(await linesWithTimers(t, program), [
      'warn ⏱ Call to Shop.report(95000) took 95.00s',
      'warn ⏱ Call to Shop.find(<text>, 15) took 15.00ms',
      'warn ⏱ Call to Shop.find(<text>, 10000) is still running after 10.00s',
      'warn ⏱ Call to Shop.find(<text>, 10000) took 10.00s',
      'warn ⏱ Call to Shop.usual(600) took 600ms',
    ]);
  });

  test('loggedWith still hides text, and its width and secret names reach an error', async (t) => {
    const program = `const reprFunc = (value) => (value === 'paid' ? value : undefined);
      for (const changes of [{ reprFunc }, { reprFunc: undefined }, { truncateLength: 20 }, { redact: ['ssn'] }]) {
        const save = recipe.loggedWith(changes)(function save() { throw new Error('Cannot save it', { cause: { ssn: 7, ok: 1 } }); });
        try { save('paid', 'tulip'); } catch {}
      }`;
    const line = (args, error) => `error ≪ Exception: save(${args}, <text>) took 0ns: Error: ${error}`;
    assert.deepEqual(await linesWithTimers(t, program), [
      line('paid', 'Cannot save it { cause: { ssn: 7, ok: 1 } }'),
      line('<text>', 'Cannot save it { cause: { ssn: 7, ok: 1 } }'),
      line('<text>', 'Cannot… { … }'),
      line('<text>', 'Cannot save it { cause: { ssn: ***, ok: 1 } }'),
    ]);
  });
});
