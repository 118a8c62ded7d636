// A database's error shows its reason, and no value of its query. The real clients are in e2e/.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { formatValue, logCalls } from '../../funlog.ts';
import { assertFits, like } from '../support/cuts.ts';

function entryFor(error, options) {
  const entries = [];
  const fail = () => {
    throw error;
  };
  assert.throws(logCalls(fail, { showErrorsOnly: true, logEntry: (each) => entries.push(each), ...options }));
  return entries[0];
}

const VALUE = String.raw`'tulip - it\'s (tulip) - \"tulip\"\\'`;
const RAW = `tulip - it's (tulip). - "tulip"\n    at tulip (/tulip.js:1:2)`;
const PRISMA = '\nInvalid `prisma.user.create()` invocation';
const ARGUMENTS =
  '{\n  data: {\n    email: "tulip",\n           ~~~~~~~\n+   name: String,\n?   age?: Int\n  }\n}';
const SOURCE = ' in\n/app/tulip.js:10:19\n\n   9 const email = "tulip";\n→ 10 await prisma.user.create(';
const HEADER = '(conn:5, no: 1054, SQLState: 42S22) ';
const DUPLICATE = "Duplicate entry *** for key 'users.email'";

/** Each row has a message, and what shows of it. */
const MESSAGES = {
  Prisma: [
    [
      `${PRISMA}:\n\n${ARGUMENTS}\n\nArgument \`name\` is missing.`,
      `${PRISMA}: Argument \`name\` is missing.`,
    ],
    [
      `${PRISMA}${SOURCE}{\n       email: "tulip"\n     })\n\nUnknown argument.`,
      `${PRISMA}: Unknown argument.`,
    ],
    [`${PRISMA}${SOURCE}\nUnique constraint failed`, `${PRISMA}: Unique constraint failed`],
    [`${PRISMA}:\n\n\nNo server at \`db\`\n\n  Start it.`, `${PRISMA}: No server at \`db\`\n\n  Start it.`],
    [`${PRISMA}:\n\n{\n${'    email: "tulip",\n'.repeat(9000)}}\n\nToo many.`, `${PRISMA}: Too many.`],
    [`${PRISMA}:\n\n{\n    email: "tul`, `${PRISMA}: `],
    [
      `${PRISMA}:\n\n\nQueryError { detail: Some("Failing row contains (7, tulip).") }`,
      `${PRISMA}: QueryError { detail: Some("Failing row contains (***).") }`,
    ],
  ],
  'a Knex insert': [
    [
      `insert into \`users\` (\`id\`, \`email\`) values (7, ${VALUE}) - Duplicate entry '${RAW}' for key 'users.email'`,
      `insert into \`users\` (\`id\`, \`email\`) values *** - ${DUPLICATE}`,
    ],
    [
      `insert into "users" ("id") values ${'($1), '.repeat(9000)}($2) - invalid input for type uuid: "a - b"`,
      'insert into "users" ("id") values *** - invalid input for type uuid: "a - b"',
    ],
    [
      `Can't save: INSERT IGNORE INTO users VALUES(7) on duplicate key update n = n - m, a = ${VALUE} - Too long`,
      "Can't save: INSERT IGNORE INTO users VALUES *** - Too long",
    ],
    [
      "insert into users values (7) - Field 'a' doesn't exist",
      "insert into users values *** - Field 'a' doesn't exist",
    ],
  ],
  'another Knex statement': [
    'update `t` set `n` = `n` - `m`, `a` = ? where `b` in (?, ?) - Lock wait timeout',
    'update t u set a = ? where u.at < now() - interval ? day - Deadlock found',
    "select * from `t` where `a` = ? - Unknown column 'a' in 'where clause'",
    '\n  SELECT id, a - 1 FROM t WHERE a = ? - Table is full',
    'with `x` as (select `a` from `t` where `a` = ?) select * from `x` - No table',
    '/* hint */ delete from t where a = ? - No table',
    'SELECT u.* FROM users u WHERE a = ? - No column',
    'with x as (select u.* from users u where a = ?) table x - No column',
    'SELECT email e FROM users WHERE a = ? - No column',
    '\n  SELECT CASE WHEN a = ? THEN 1 END\n  FROM users - No column',
    'delete `u` from `u` inner join `t` on `t`.`id` = `u`.`t` where `a` = ? - No column',
    'DELETE u, t FROM users AS u LEFT OUTER JOIN teams t ON a = ? - No column',
    'Migration failed: UPDATE IGNORE users u, teams t SET a = ? - No column',
    "Update from users' queue failed: update t set a = ? - No column",
    'call pay(?) - No procedure',
    'create user ? identified by ? - Operation failed',
    'alter role app with password ? - No role',
  ].map((text) => [text.replaceAll('?', VALUE), text.replaceAll('?', '***')]),
  "Knex's other ways to write a value": [
    ["update `t` set `a` = 'it''s tulip', `b` = X'7475' - No", 'update `t` set `a` = ***, `b` = X*** - No'],
    [
      'update `t` set `a` = {"a":"tulip - x","b":["it\'s \\"tulip"]} - No',
      'update `t` set `a` = {"a":***,"b":[***]} - No',
    ],
    [
      'select * from t where note = "tulip - \\"x" or `a`<>"tulip" or b LIKE "%tulip" or c in ("tulip", "tulip") - No',
      'select * from t where note = *** or `a`<>*** or b LIKE *** or c in (***) - No',
    ],
    ...['"t"."a" = "u"."b"', '"a" = "b"', 'a = "u"."b"'].map((test) =>
      Array(2).fill(`select * from t where ${test} - No`),
    ),
    ["select * from t -- don't\nwhere a = 'tulip' - No", 'select * from t ***where a = *** - No'],
  ],
  Postgres: [
    ['Failing row contains (7, null, tulip).', 'Failing row contains (***).'],
    [`Failing row contains (7, ${RAW}, ${'tulip'.repeat(9000)}).`, 'Failing row contains (***).'],
    [`Key (email)=(${RAW}) already exists.`, 'Key (email)=(***) already exists.'],
    ['new row is bad: failing row contains (7, tulip).', 'new row is bad: failing row contains (***).'],
    ['Key (note)=(tulip) is tulip) already tulip) already exists.', 'Key (note)=(***) already exists.'],
    ['Key (note)=(tulip) is tulip) is duplicated.', 'Key (note)=(***) is duplicated.'],
    ['Key (lower(a), b)=(tulip, 7) already exists.', 'Key (lower(a), b)=(***) already exists.'],
    ['Key (team)=(7) is not present in table "teams".', 'Key (team)=(***) is not present in table "teams".'],
    [
      'Key (id)=(7) is still referenced from table "a".',
      'Key (id)=(***) is still referenced from table "a".',
    ],
    ...['existing key', 'key'].map((other) => [
      `Key (room, during)=(${RAW}, [1,5)) conflicts with ${other} (room, during)=(${RAW}, [2,6)).`,
      `Key (room, during)=(***) conflicts with ${other} (room, during)=(***).`,
    ]),
    [
      'Key (a)=(tulip) conflicts with existing key (a)=(tul',
      'Key (a)=(***) conflicts with existing key (a)=(***',
    ],
  ],
  MikroORM: ['detail: Key (a)=(?) already exists.', 'hint: Cast it.'].map((added) => {
    const message = (values, key) =>
      `insert into "t" ("a") values ${values} - violates "t_a_key"\n - ${added.replace('?', key)}`;
    return [message("('tulip')", RAW), message('***', '***')];
  }),
  'SQL Server': [
    ['The duplicate key value is (tulip).', 'The duplicate key value is (***).'],
    [
      `insert into t (a) values (@p0) - Violation of 'UQ_a'. The duplicate key value is (${RAW}, 7).`,
      "insert into t (a) values *** - Violation of 'UQ_a'. The duplicate key value is (***).",
    ],
  ],
  MariaDB: [
    [`select a from t where b = ? - parameters:['${RAW}',7]`, 'select a from t where b = ? - parameters:***'],
    ["set @a = :a - parameters:{'a':'tulip - x','b':'tul...", 'set @a = :a - parameters:***'],
    [`show tables like ${VALUE} - parameters:[]`, 'show tables like *** - parameters:***'],
    ["insert into t values (?) - parameters:['tulip - x']", 'insert into t values *** - parameters:***'],
    ["update t set a = 'tulip', b = 'tul...", 'update t set a = ***, b = ***'],
  ].flatMap((pair) =>
    [`${HEADER}Unknown column 'b'`, 'Cannot execute new commands: connection closed'].map((reason) =>
      pair.map((sql) => `${reason}\nsql: ${sql}`),
    ),
  ),
  'MariaDB, with too few parameters': [
    ["set a = ?, b = ? - parameters:['tulip']", 'set a = ?, b = ? - parameters:***'],
    ["set a = 'tulip tulip...", 'set a = ***'],
    ["set a = 'tulip - parameters:* tulip'", 'set a = *** - parameters:***'],
  ].map(([sql, shown]) => {
    const reason = `${HEADER}Parameter at position 1 is not set\\nsql: update t `;
    return [`${reason}${sql}\nsql: update t ${sql}`, reason + shown];
  }),
  'Sequelize on MariaDB': [
    [
      "email'\nsql: insert into t set a = ? - parameters:['tulip",
      "email'\nsql: insert into t set a = ? - parameters:***",
    ],
  ],
  'Knex on MariaDB': [HEADER, HEADER.replace('conn:', 'conn='), ''].map((header) => {
    const message = (value, parameters) =>
      `update \`t\` set \`a\` = ${value} - ${header}No column 'a'\nsql: update \`t\` set \`a\` = ? - parameters:${parameters}`;
    return [message(VALUE, `['${RAW}']`), message('***', '***')];
  }),
  MySQL: [
    [`Duplicate entry '${RAW}' for key 'users.email'`, DUPLICATE],
    ["Duplicate entry 'a' for key 'tulip' for key 'users.email'", DUPLICATE],
    ["ER_DUP_ENTRY: Duplicate entry 'tul", 'ER_DUP_ENTRY: Duplicate entry ***'],
  ],
  MongoDB: [
    [
      'E11000 duplicate key error collection: shop.users index: email_1 dup key: { email: "tulip }", n: 7 }',
      'E11000 duplicate key error collection: shop.users index: email_1 dup key: ***',
    ],
  ],
};

for (const [source, rows] of Object.entries(MESSAGES)) {
  describe(source, () => {
    test('shows its reason and no values, in the line, in the stack and as a cause', () => {
      for (const [message, shown] of rows) {
        const error = new Error(message);
        const line = `Error: ${shown.replaceAll('\n', '\\n')}`;
        const frames = error.stack.slice(`Error: ${message}`.length);
        assert.equal(entryFor(error).error, line);
        assert.equal(entryFor(error).stack, `Error: ${shown}${frames}`);
        const outer = new Error('no', { cause: error });
        assert.equal(entryFor(outer).error, `Error: no { cause: ${line} }`);
        assert.equal(entryFor(outer).stack, `${outer.stack}\nCaused by: Error${frames}`);
      }
    });

    test('is whole with redact: false', () => {
      const error = new Error(rows[0][0]);
      assert.equal(entryFor(error, { redact: false }).stack, error.stack);
    });
  });
}

test("Supabase's plain error and MongoDB's error keep their other fields", () => {
  assert.equal(
    formatValue({ code: '23502', details: 'Failing row contains (7, null, abc).', hint: null }),
    "{ code: '23502', details: 'Failing row contains (***).', hint: null }",
  );
  const error = Object.assign(new Error('E11000 index: a_1 dup key: { a: "b" }'), { code: 11000 });
  const expected = 'Error: E11000 index: a_1 dup key: *** { code: 11000 }';
  assert.equal(entryFor(error).error, expected);
  assert.equal(entryFor(error, { reprFunc: (value) => formatValue(value) }).error, expected);
});

test("MikroORM's reason stays when a reprFunc changes the line, which is then masked again", () => {
  const error = new Error(`insert into t values ('tulip') - No 'a' in "t"\n - detail: For ada.`);
  const reprFunc = (value) => formatValue(value).replace('ada', '<text>');
  const expected = `Error: insert into t values *** - No 'a' in "t"\\n - detail: For <text>.`;
  assert.equal(entryFor(error, { reprFunc }).error, expected);
});

test("MariaDB's code stays when a reprFunc changes the line of a missing parameter", () => {
  const sql = "sql: set @a = ? - parameters:['tulip']";
  const error = Object.assign(new Error(`1 is not set\\n${sql}\n${sql}`), { code: 'ER_MISSING' });
  assert.equal(
    entryFor(error, { reprFunc: (value) => `${formatValue(value)}.` }).error,
    "Error: 1 is not set\\nsql: set @a = ? - parameters:*** { code: 'ER_MISSING' }.",
  );
});

test('a long statement gives way to its reason and its code', () => {
  const message = `select * from "users" where "id" in (${'$1, '.repeat(900)}$2) - column "id" does not exist`;
  assertFits(
    formatValue(Object.assign(new Error(message), { code: '42703' }), { truncateLength: 140 }),
    140,
    like`Error: select * from "users" where "id" in (${/(\$1, )+/}… - column "id" does not exist { code: '42703' }`,
  );
});

test('sentences, and SQL with no reason after it, are left alone', () => {
  for (const message of [
    "update failed - file 'a.txt' is locked",
    "update of 'a.txt' failed - it is locked",
    "Delete from 'cache' failed - it is busy",
    "Please select a file from disk, not 'a.txt' - it is empty",
    "Please select 'yes' or 'no' - nothing was chosen",
    "Failed to insert into table 'users' - it is full",
    "Could not delete from 'cache' - it is busy",
    "update t set a = 'paid', n = n - 1",
    "select * from t where a = 'paid'",
    'Key (email) is missing',
    'Duplicate entry in the list',
    'Failed query: insert into "t" values ($1) on conflict do update set n = n - m\nparams: ***',
  ]) {
    assert.equal(formatValue(new Error(message)), `Error: ${message.replace('\n', '\\n')}`);
  }
});

test('SQL in quotes does not change how the text around it is masked', () => {
  assert.equal(
    formatValue(new Error("{ sql: 'select * from t', password: 'tulip 42', note: 'a - b' }")),
    "Error: { sql: 'select * from t', password: ***, note: 'a - b' }",
  );
});

test('a message that repeats a marker ten thousand times is masked from the first one', () => {
  for (const [marker, shown] of [
    ['Failing row contains (', 'Failing row contains (***'],
    ['Key (a)=(', 'Key (a)=(***'],
    ["Duplicate entry '", 'Duplicate entry ***'],
    ['E11000 dup key: ', 'E11000 dup key: ***'],
    ['Failed query: \nparams: ', 'Failed query: \\nparams: ***'],
    ['insert into t values (1) - No ', 'insert into t values *** - No '],
  ])
    assert.equal(formatValue(new Error(marker.repeat(10_000))), `Error: ${shown}`);
});

test('a parameter that looks like a frame stays masked if Knex changes the message after the stack was made', () => {
  const error = new Error(`No column 'a'\nsql: update t set a = ? - parameters:['${RAW}']`);
  const frames = error.stack.slice(`Error: ${error.message}`.length);
  error.message = `update \`t\` set \`a\` = ${VALUE} - ${error.message}`;
  assert.equal(
    entryFor(error).stack,
    `Error: No column 'a'\nsql: update t set a = ? - parameters:***${frames}`,
  );
});
