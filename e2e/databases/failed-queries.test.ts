// Under the production recipe, a failed query logs its reason and its frames, and none of its values.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PGlite } from '@electric-sql/pglite';
import knex from 'knex';
import mariadb from 'mariadb';
import { formatValue, logCalls } from '../../funlog.ts';
import { folderWithPrisma, startMysql, startPostgres } from '../support/databases.ts';
import { entriesOf, recipeFiles } from '../support/production.ts';
import { need, read, succeed } from '../support/tools.ts';

const POSTGRES = {
  duplicate: /duplicate key value violates unique constraint "accounts_email_key"/,
  check: /violates check constraint "age_is_real"/,
  missing: /null value in column "note"/,
};
const PRISMA = {
  duplicate: /invocation: Unique constraint failed on the constraint: `accounts_email_key`/,
  check: POSTGRES.check,
  missing: /Invalid `prisma\.accounts\.create(Many)?\(\)` invocation: Argument `note` is missing\./,
};
const MYSQL = {
  duplicate: /Duplicate entry \*\*\* for key 'email'/,
  check: /CONSTRAINT `age_is_real` failed/,
  missing: /'note' (doesn't have a default value|cannot be null)/,
};
const SEQUELIZE = { ...MYSQL, duplicate: /SequelizeUniqueConstraintError: .*path: 'email/ };
const REASONS = {
  Prisma: PRISMA,
  Knex: POSTGRES,
  Drizzle: POSTGRES,
  'node-postgres': POSTGRES,
  'postgres.js': POSTGRES,
  Kysely: POSTGRES,
  MikroORM: POSTGRES,
  'Knex on MySQL': MYSQL,
  'Kysely on MySQL': MYSQL,
  mysql2: MYSQL,
  'Knex on MariaDB': MYSQL,
  'mariadb, with a list': MYSQL,
  'mariadb, with a batch': MYSQL,
  'mariadb, with names': MYSQL,
  'mariadb, with trace': MYSQL,
  'Knex on MariaDB, with trace': MYSQL,
  'Sequelize on MariaDB': SEQUELIZE,
};

/** Each failure is logged twice: as it is thrown, and as the cause of another error. */
const MAIN = `import { loggedAs } from './log.ts';
  import { BAD_ROWS, CLIENTS, STORED } from './queries.js';
  const [insert, end] = await CLIENTS[process.argv[2]](JSON.parse(process.argv[3]));
  await insert([STORED]);
  for (const [name, rows] of Object.entries(BAD_ROWS)) {
    const save = loggedAs(name)(async () => await insert(rows));
    const checkout = loggedAs(name)(() => save().catch((cause) => { throw new Error('checkout failed', { cause }); }));
    await checkout().catch(() => {});
  }
  await end();`;

async function addressFor(t, client) {
  if (/mysql|mariadb/i.test(client)) {
    const program = need(t, 'MariaDB');
    return program && startMysql(t, program);
  }
  const postgres = await startPostgres();
  t.after(postgres.stop);
  return postgres.url;
}

for (const [client, reasons] of Object.entries(REASONS)) {
  test(client, async (t) => {
    const address = await addressFor(t, client);
    if (!address) return;
    const files = { ...recipeFiles(), 'main.mts': MAIN, 'queries.js': read('support/fixtures/queries.js') };
    const cwd = await folderWithPrisma(t, files);
    const args = ['--import=tsx', 'main.mts', client, JSON.stringify(address)];
    const { stdout } = await succeed(process.execPath, args, { cwd });
    const entries = entriesOf(stdout).filter(({ event }) => event === 'exception');
    assert.equal(entries.length, 10);
    for (const [index, { fn, message, error, stack }] of entries.entries()) {
      assert.doesNotMatch(message + error + stack, /tulip|4242/);
      assert.match(error, reasons[fn.replace('bulk ', '')]);
      assert.match(stack, /\n {4}at .+:\d+:\d+/);
      if (index % 2) assert.match(stack, /^Error: checkout failed\n.*\nCaused by: \w+\n {4}at /s);
      assert.ok(stack.length <= 4000);
    }
  });
}

test("Knex's raw statements and joins show no value, on both MySQL clients", async (t) => {
  const settings = await addressFor(t, 'MySQL');
  if (!settings) return;
  for (const client of ['mysql2', 'mariadb']) {
    const db = knex({ client, connection: { ...settings } });
    const queries = [
      db.raw('SELECT u.* FROM accounts u WHERE none = ?', ['tulip']),
      db.raw('SELECT * FROM accounts WHERE none = "tulip"'),
      db.raw('SELECT email e FROM accounts WHERE none = ?', ['tulip']),
      db('accounts').join('accounts as b', 'b.id', 'accounts.id').where({ none: 'tulip' }).del(),
    ];
    const outcomes = await Promise.allSettled(queries);
    await db.destroy();
    for (const { reason } of outcomes) {
      const line = formatValue(reason, { truncateLength: 600 });
      assert.match(line, /none`? = \*\*\* - .*Unknown column 'none'/);
      assert.doesNotMatch(line, /tulip/);
    }
  }
});

test('a closed connection of mariadb shows no parameter, although its message has no header', async (t) => {
  const settings = await addressFor(t, 'MariaDB');
  if (!settings) return;
  const connection = await mariadb.createConnection(settings);
  await connection.end();
  const error = await connection.query('update t set a = ?', ['tulip']).catch((thrown) => thrown);
  assert.match(error.message, /tulip/);
  assert.equal(
    formatValue(error).replace(/ \{ .*/, ''),
    'SqlError: Cannot execute new commands: connection closed\\nsql: update t set a = ? - parameters:***',
  );
});

test("mariadb's execute with too few parameters shows none of them", async (t) => {
  const settings = await addressFor(t, 'MariaDB');
  if (!settings) return;
  const connection = await mariadb.createConnection(settings);
  const entries = [];
  const options = { showErrorsOnly: true, truncateLength: 600, logEntry: (entry) => entries.push(entry) };
  const update = (values) => connection.execute('update accounts set note = ? where id = ?', values);
  // The connector counts the parameters only of a statement that it has already prepared.
  await update(['', 1]);
  const error = await logCalls(() => update(['tulip']), options)().catch((thrown) => thrown);
  await connection.end();
  assert.equal(error.message.match(/tulip/g).length, 2);
  assert.match(
    entries[0].error,
    /is not set\\nsql: update accounts set note = \? where id = \? - parameters:\*\*\* \{/,
  );
  assert.doesNotMatch(JSON.stringify(entries), /tulip/);
});

test('an exclusion constraint keeps its reason', async (t) => {
  const db = await PGlite.create();
  t.after(() => db.close());
  const statements = `create table stays (nights int4range, exclude using gist (nights with &&));
    insert into stays values ('[4242,4244)'), ('[4243,4245)')`;
  const { detail } = await db.exec(statements).catch((error) => error);
  assert.equal(formatValue(detail), "'Key (nights)=(***) conflicts with existing key (nights)=(***).'");
});
