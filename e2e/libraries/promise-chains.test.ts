// followPromiseLike changes no result of a real library's promise-like object.
// biome-ignore-all lint/suspicious/noThenProperty: Yup's conditions have a `then`
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import Bluebird from 'bluebird';
import { execa } from 'execa';
import knex from 'knex';
import { expressionBuilder, Kysely, PostgresDialect } from 'kysely';
import postgres from 'postgres';
import { SynchronousPromise } from 'synchronous-promise';
import workerpool from 'workerpool';
import * as yup from 'yup';
import { $ } from 'zx';
import { logTallies } from '../../funlog.ts';
import { recordChains } from '../../test/support/fixtures/chains.ts';
import { lines, nextTurn } from '../../test/support/harness.ts';
import { figures } from '../../test/support/tallying.ts';
import { startPostgres } from '../support/databases.ts';
import { log, STACKS } from '../support/following.ts';
import { logOf } from '../support/production.ts';

const server = await startPostgres();
let sent = 0;
const sql = postgres(server.url, { max: 1, prepare: false, fetch_types: false, debug: () => sent++ });
const builder = knex({ client: 'pg', connection: server.url, pool: { min: 0, max: 1 } }).on(
  'query',
  () => sent++,
);
const pool = workerpool.pool({ maxWorkers: 1 });
after(async () => {
  await Promise.all([sql.end(), builder.destroy(), pool.terminate()]);
  await server.stop();
});

const libraries = {
  zx: (ok) => $({ quiet: true, shell: 'sh', prefix: '' })`echo small; exit ${ok ? 0 : 3}`,
  execa: (ok) => execa('sh', ['-c', `echo small; exit ${ok ? 0 : 3}`]),
  'postgres.js': (ok) => (ok ? sql`select 'small' as size` : sql`select * from none`),
  Knex: (ok) => builder(ok ? 'teams' : 'none'),
  Bluebird: (ok) => Bluebird.delay(1).then(() => (ok ? 'small' : Bluebird.reject(new Error('no')))),
  workerpool: (ok) => pool.exec((text) => JSON.parse(text), [ok ? '"small"' : 'none']),
  'synchronous-promise': (ok) =>
    new SynchronousPromise((yes, no) => setImmediate(() => (ok ? yes('small') : no(new Error('no'))))),
};

const CHAINS = [
  ['finally plain'],
  ['finally async', 'then plain plain'],
  ['finally throwing', 'catch'],
  ['finally plain', 'finally async', 'await'],
  ['fallback'],
  ['then own own', 'then plain missing'],
  ['then own missing', 'finally plain'],
  ['then missing bound', 'finally async'],
  ['then throwing missing', 'catch'],
  ['then plain missing', 'catch', 'then plain missing'],
  ['catch', 'finally plain'],
  ['await'],
  ['return'],
  ['all'],
  ['allSettled'],
  ['any'],
  ['race'],
];

/** Keeps what is the same in each run: no times, process ids or stacks. */
function stable(key, value) {
  if (value?.stdout !== undefined) return [value.exitCode, value.stdout];
  return value instanceof Error ? `${key} ${value.name} ${value.code}` : value;
}

async function record(load, ok, steps) {
  sent = 0;
  let idleTurns = 0;
  // A rejection is reported as unhandled a little after the chain has ended.
  const isDone = (_turns, open) => open === 0 && ++idleTurns > 3;
  const { events, unhandled } = await recordChains(load(ok), [{ steps }], { isDone });
  return { events: JSON.stringify(events, stable), unhandled: unhandled.length, sent };
}

for (const [name, make] of Object.entries(libraries)) {
  test(`${name} behaves as unwrapped in each chain`, async () => {
    await make(true);
    // The `finally` of workerpool 10 never settles on a pending task, even without a wrapper.
    const chains = CHAINS.filter((steps) => name !== 'workerpool' || !/finally|fallback/.test(steps));
    for (const [ok, steps] of chains.flatMap((chain) => [true, false].map((isOk) => [isOk, chain]))) {
      const unwrapped = { steps, ...(await record(make, ok, steps)) };
      for (const wrap of Object.values(STACKS)) {
        lines.length = 0;
        assert.deepEqual({ steps, ...(await record(wrap(make), ok, steps)) }, unwrapped);
        assert.equal(lines.length, 1);
      }
    }
  });
}

for (const [title, wrap] of Object.entries(STACKS)) {
  describe(`under ${title}`, () => {
    async function assertEndedOnce() {
      await nextTurn();
      assert.deepEqual([lines.length, figures('calls')], [1, wrap === log ? [] : [[1]]]);
      logTallies();
      assert.doesNotMatch(lines.join(), /still running/);
    }

    test("zx's timeout keeps the failure", async () => {
      const command = wrap(libraries.zx)(false).timeout('10s');
      await assert.rejects(async () => await command, { exitCode: 3 });
      await assertEndedOnce();
    });

    for (const [form, copy] of Object.entries({
      itself: (rule) => rule,
      'a copy': (rule) => ({ ...rule }),
    })) {
      test(`Yup's condition works as ${form}`, async () => {
        const ifCompany = wrap(() => ({ is: true, then: (schema) => schema.required() }));
        const schema = yup.object({ vat: yup.string().when('isCompany', copy(ifCompany())) });
        const check = () => [true, false].map((isCompany) => schema.isValidSync({ isCompany }));
        assert.deepEqual(check(), [false, true]);
        await assertEndedOnce();
        assert.deepEqual(check(), [false, true]);
      });
    }

    for (const value of ['minor', null, 0]) {
      test(`Kysely's case gets ${value}`, async () => {
        const db = new Kysely({ dialect: new PostgresDialect({}) });
        const isYoung = () => expressionBuilder().case().when('age', '<', 18);
        const compile = (when) => db.selectNoFrom(when().then(value).end().as('kind')).compile();
        const [wrapped, unwrapped] = [compile(wrap(isYoung)), compile(isYoung)];
        assert.deepEqual([wrapped.sql, wrapped.parameters], [unwrapped.sql, unwrapped.parameters]);
        await assertEndedOnce();
      });
    }
  });
}

test("under the production recipe, a workerpool task's failure reaches catch", async (t) => {
  const program = `const pool = (await import('workerpool')).default.pool({ maxWorkers: 1 });
    const run = logged(function run() { return pool.exec(() => { throw new Error('no'); }); });
    await run().then(() => recipe.log.info('used')).catch((error) => recipe.log.error(error.message));
    await pool.terminate();`;
  const lines = (await logOf(t, program)).map(({ level, msg }) => `${level} ${msg}`);
  assert.deepEqual(lines, ['error no']);
});
