// Under the production recipe, a failed query logs its reason and its frames, and none of its values.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { folderWithPrisma, startMysql, startPostgres } from './databases.ts';
import { entriesOf, recipeFiles } from './production.ts';
import { need, read, succeed } from './tools.ts';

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
const REASONS = {
  Prisma: PRISMA,
  Knex: POSTGRES,
  Drizzle: POSTGRES,
  'node-postgres': POSTGRES,
  'postgres.js': POSTGRES,
  Kysely: POSTGRES,
  'Knex on MySQL': MYSQL,
  'Kysely on MySQL': MYSQL,
  mysql2: MYSQL,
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
  if (REASONS[client] === MYSQL) {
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
    const files = { ...recipeFiles(), 'main.mts': MAIN, 'queries.js': read('fixtures/queries.js') };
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
