// Under the production recipe, an error keeps its reason, and no line repeats the data.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { assertCompiles } from '../support/compile.ts';
import { codeInDocs, DOCS, linesOf, logOf, PRODUCTION, recipeFolder } from '../support/recipe.ts';

const UUID = '550e8400-e29b-41d4-a716-446655440000';

/** In each message, the part between `«` and `»` must show as `<text>`, and all the rest must stay. */
const MESSAGES = {
  JSON: [
    'Cannot save {"id":7,"name":«"tulip"»,"tags":[«"tulip"»,7,«"tulip, \\"b\\" ]"»],"paid":true}',
    'Can\'t save {\n  "name": «"tulip\'s"»,\n  "lines": [\n    { "note": «""» },\n    «"tulip"»\n  ]\n}',
    'Missing: [«"host"»]',
    'Unknown users: [«"tulip"»,[«"tulip"»]]',
    `Cannot save {"id":"${UUID}","other":«"${UUID} tulip"»}`,
    'Cannot save {"name":«"tulip "Rose"»,"title":«"tulip"»,"key":«"tulip"»,"zipCode":«"tulip"»}',
    'Failed: "{\\"name\\":«\\"a \\\\\\"b\\\\\\" tulip\\"»,\\"code\\":\\"E_NAME\\"}"',
    '{"message":"Unexpected }","input":«"tulip"»}',
  ],
  "Node's way to print objects": [
    "Cannot save User {\n  name: «'tulip'»,\n  'a-b': «\"tulip's\"»,\n  both: «`tulip's \"a\"`»\n}",
    "{ id: new ObjectId(«'tulip'»), ids: [ new ObjectId(«'tulip'») ], Symbol(or): «'tulip'» }",
    "{ tags: Set(2) { «'tulip'», «'tulip'» }, names: Map(1) { 'first' => «'tulip'» } }",
    "{\n  note: «'tulip'» +\n    «' tulip'»\n}",
    "{ token: *** name: «'tulip'» }",
  ],
  'text that was cut short': ['Bad answer {"id":7,"name":«"tul»', "Bad answer [«'tulip'», «'tul...»"],
  'a value': [
    'Cast to Number failed for value «"tulip"» (type string) at path "age"',
    'but the final value was: «`"tulip"`» (cast from the value «`"tulip"`»).',
    "Invalid value: «'tulip'». Supported values are: 'a', 'b'",
    'The value is «"tulip"»',
    'The "size" argument must be a number. Received type string («\'tulip\'»)',
    'Expected a number, but received: «"tulip"»',
    'Expected a number, got «"tulip"»',
    'age must be a number (was «"tulip"»)',
    'invalid input value for enum mood: «"tulip"»',
    '«`tulip`» is not a valid enum value for path `role`.',
    'Path `name` («`tulip`», length 5) is too short',
  ],
  'an address': [
    'No account for «tulip.rose+shop@mail.example.co.uk».',
    "No account for '«tülip@163.com»'",
    'GET https://a.test/users?email=«tulip%40mail.test»&page=2 failed',
    'No account for «tulip@ma…»',
    '{"message":"No account for «tulip@mail.test»"}',
  ],
  'text that explains': [
    '401 {"error":"invalid_grant","error_description":"It has expired","hint":"Sign in","user":«"tulip"»}',
    '{"error":{"message":"Too many","code":"rate_limit","type":"api","param":"name","input":«"tulip"»}}',
    '{"errors":[{"title":"Bad","detail":"Too long","path":["user","name"],"value":«"tulip"»}]}',
    '{"errors":{"name":["is taken"],"age":{"message":"is odd","value":«"tulip"»}}}',
    "{ status: 'DENIED', statusText: 'Forbidden', decline_code: 'no_funds', lastError: 'reset', kind: 'min' }",
    "{ table: 'users', column: 'name', constraint: 'name_key', requestId: 'req_1', cause: 'timeout' }",
    '{"message":"Cannot save {\\"name\\":«\\"tulip\\"»}"}',
  ],
  'text beside a bracket or a quote': [
    "Cannot save { message: 'must be in (0, 1]', name: «'tulip'» }",
    "{ errors: { age: 'not {' }, name: «'tulip'», tags: [ { code: '}]}' }, «'tulip'» ] }",
    "{ 'a{': [ 1 ], errors: { 'b{': 1, age: 'is odd' }, '': «'tulip'», [Symbol(a)]: «'tulip'» }",
    `{ '${'k'.repeat(100)}': «'tulip'» }`,
    "[ RangeError: not in (0, 1), «'tulip'» ]",
    "{ pattern: /}/, name: «'tulip'» }",
    '{ message: \'Too long, name: «"tulip"»\' }',
    '[«"a\\\\"»,«" tulip"»,«"a…, tulip"»,«"a { code tulip"»]',
    `{ message: '{"name":«"a\\\\", tulip"»}' }`,
  ],
  'a name and a colon in parentheses': [
    "ORA-03301: row with column values (NAME:«'tulip'») already exists in 'users', 'a'",
    `values (ID:7, NOTE:«'${'tulip '.repeat(20)}'», CODE:«'O'tulip'»)`,
  ],
  'a name in capitals': [
    'Missing: ["MAIL_HOST","S3_BUCKET","API_KEY"]',
    '{"state":"IN_PROGRESS","shipping":"NEXT_DAY"}',
    'Expected a state, got "IN_PROGRES"',
    '[«"TULIP"»,«"TULIP_4242"»,«"LIVE_8F3K2J9X"»,«"LIVE_QWJDHRKSLZMXNCBV"»,«"tulip_NAME"»,«"MAIL_HOST tulip"»]',
    '{"pin":«"TULIP_ROSE"»,"inviteCode":«"TULIP_ROSE"»,"session":{"id":«"TULIP_ROSE"»},"key":[«"TULIP_ROSE"»]}',
    'Bad passphrase, got «"TULIP_ROSE"»',
    'Got «"TULIP_ROSE"» as the seed',
  ],
  "the diff of Node's assert": [
    "  {\n+   name: «'tulip'»\n-   name: «'tulips'»\n  }",
    "  [\n+   «'tulip'»\n-   «'tulips'»\n  ]",
  ],
  'a sentence': [
    "Cannot read properties of undefined (reading 'id')",
    'Validation failed: "email" is required',
    'Missing variable: "DB_HOST"',
    'null value in column "note" of relation "users" violates not-null constraint',
    "ENOENT: no such file or directory, open '/app/logo@2x.png'",
    "[db] Unknown columns 'a', 'b'",
    "Expected '[' or '{', not 'x'",
    "env[\"PORT\"] and config['db']['host'] must be set",
    "Cannot find '@scope/name' or name@1.2.3-beta.rc in /app/node_modules/.pnpm/@a+b@10.0.0/c.js",
    'Cannot reach postgres://app@db.example.com/shop',
  ],
};

const framesOf = (stack) => stack.slice(stack.indexOf('\n    at '));

describe('a message hides its data, in the line, in the stack and as a cause', { concurrency: 2 }, () => {
  for (const [kind, rows] of Object.entries(MESSAGES)) {
    test(kind, async (t) => {
      const messages = rows.map((row) => row.replace(/[«»]/g, ''));
      const entries = await logOf(
        t,
        `for (const message of ${JSON.stringify(messages)}) {
          const error = Object.assign(new Error(message), { code: 'E_SAVE' });
          fail(error);
          fail(new TypeError('no', { cause: error }));
        }`,
      );
      for (const [index, row] of rows.entries()) {
        const [own, outer] = entries.slice(2 * index);
        const line = `Error: ${row.replace(/«.*?»/g, '<text>').replaceAll('\n', '\\n')} { code: 'E_SAVE' }`;
        assert.equal(own.msg, `≪ Exception: fail() took 0ns: ${line}`);
        assert.equal(own.stack, (row.includes('«') ? line : `Error: ${row}`) + framesOf(own.stack));
        assert.equal(outer.error, `TypeError: no { cause: ${line} }`);
        assert.doesNotMatch(JSON.stringify([own, outer]), /tul/i);
      }
    });
  }
});

describe('the recipe', { concurrency: 2 }, () => {
  test('prints no text or bytes from arguments, at any depth', async (t) => {
    const entries = await logOf(
      t,
      `class User { id = 7; nick = 'tulip42'; }
      slow('tulip42', { a: [{ b: 'tulip42' }] }, new Map([['tulip42', new Set(['tulip42'])]]), new User());
      slow(Buffer.from('tulip42'), [new ArrayBuffer(1)], new URL('https://a.test/tulip42'), /tulip42/);
      slow(new Request('https://a.test/tulip42'), new Headers({ a: 'tulip42' }), 'ord_1234');
      slow(1.5, true, null, new Date(0), '${UUID}', { token: '${UUID}' }, '${UUID} tulip42');
      slow([Object.assign(new Error('no db://app:tulip42@host'), { code: 'E_DOWN', sql: 'tulip42' })]);`,
    );
    assert.deepEqual(
      entries.map(({ args }) => args),
      [
        '<text>, { a: [{ b: <text> }] }, Map(1) { <text> => Set(1) { <text> } }, User { id: 7, nick: <text> }',
        '<bytes>, [<bytes>], URL(<text>), <text>',
        'Request { method: <text>, url: <text> }, Headers(1) { <text> => <text> }, <text>',
        `1.5, true, null, 1970-01-01T00:00:00.000Z, ${UUID}, { token: *** }, <text>`,
        "[Error: no db://app:***@host { code: 'E_DOWN' }]",
      ],
    );
  });

  test("shows one's own ids, and the text of a chosen method, when edited as the docs say", async (t) => {
    const [, ownIds] = /put `(\|.*?)` before its closing/.exec(DOCS);
    const entries = await logOf(
      t,
      `@logged class Orders {
        @recipe.loggedWithText find(name, password) { now += 600; }
        cancel(id, reason) { now += 600; }
      }
      new Orders().find('ada', 'tulip42');
      new Orders().cancel('ord_1234', 'ord_1234 tulip42');`,
      PRODUCTION.replace('{12}$', () => `{12}$${ownIds}`),
    );
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to Orders.find(ada, ***) took 600ms',
      'warn ⏱ Call to Orders.cancel(ord_1234, <text>) took 600ms',
    ]);
  });

  test('gives an error 600 characters, which are set in one place', async (t) => {
    const lengthWith = async (log) =>
      (await logOf(t, "fail(new Error('x'.repeat(5000)));", log))[0].error.length;
    assert.equal(await lengthWith(PRODUCTION), 600);
    assert.equal(await lengthWith(PRODUCTION.replace('truncateLength: 600', 'truncateLength: 900')), 900);
  });

  test('hides a plain cause, and data that a line cuts short or does not reach', async (t) => {
    const entries = await logOf(
      t,
      `const long = () => new Error('Cannot save ' + JSON.stringify({ note: 'tulip '.repeat(200) }));
      fail(new Error('no', { cause: { code: 'E_DOWN', name: 'tulip', url: new URL('https://a.test/tulip') } }));
      fail(Object.assign(long(), { attempt: 3 }));
      fail(new AggregateError([long(), long()], 'all'));
      fail(new Error('x'.repeat(700) + ' tulip@mail.test'));`,
    );
    const long = 'Error: Cannot save {"note":<text>';
    assert.deepEqual(
      entries.map(({ error }) => error),
      [
        "Error: no { cause: { code: 'E_DOWN', name: <text>, url: URL(<text>) } }",
        `${long} { attempt: 3 }`,
        `AggregateError: all { errors: [${long}, ${long}] }`,
        `Error: ${'x'.repeat(592)}…`,
      ],
    );
    assert.doesNotMatch(JSON.stringify(entries), /tul/);
  });

  test('takes a word and a colon for a key only inside brackets', async (t) => {
    const [entry] = await logOf(t, `fail(new Error('Cannot start, file: "a.txt" { file: "tulip" }'));`);
    assert.equal(entry.error, 'Error: Cannot start, file: "a.txt" { file: <text> }');
  });

  test('keeps every frame', async (t) => {
    const frames = [
      '\n    at save (/app/node_modules/.pnpm/@scope+name@1.2.3/node_modules/@scope/name/a.js:1:2)',
      '\n    at file:///home/ada@corp.test/app/name@1.2.3/b.js:3:4',
    ].join('');
    const program = `const error = new Error('No account for tulip@mail.test');
      fail(Object.assign(error, { stack: error + ${JSON.stringify(frames)} }));`;
    assert.equal((await logOf(t, program))[0].stack, `Error: No account for <text>${frames}`);
  });

  test('reads no more than a fixed amount of text for each character', async (t) => {
    const program = `const { exec } = RegExp.prototype;
      for (const unit of ['[', '{a:', '["a",', "{a:'b ", ' value "', 'a@']) {
        const searched = [1000, 4000].map((count) => {
          let characters = 0;
          // A search that goes on from where it was is counted once.
          RegExp.prototype.exec = function (text) { characters += this.lastIndex ? 1 : text.length; return exec.call(this, text); };
          fail(new Error(unit.repeat(count)));
          RegExp.prototype.exec = exec;
          return characters;
        });
        recipe.log.info({ growth: searched[1] / searched[0] });
      }`;
    const entries = await logOf(t, program, PRODUCTION.replace('truncateLength: 600', 'truncateLength: 0'));
    const growths = entries.flatMap(({ growth }) => growth ?? []);
    assert.deepEqual(
      growths.map((growth) => growth < 4.5),
      Array(6).fill(true),
    );
  });

  test('shows only the name, the code and the frames, when edited as the docs say', async (t) => {
    const line = codeInDocs('value instanceof Error');
    const log = PRODUCTION.replace(/function hideText.*\n/, (start) => start + line);
    await assertCompiles(recipeFolder(t, {}, log));
    const program = `const cause = new RangeError('tulip');
      const error = Object.assign(new TypeError('No user tulip', { cause }), { code: 'E_USER', userId: 'tulip' });
      error.stack += '\\nFrom: tulip';
      fail(error);
      fail(cause);
      fail(new (class QueryError extends Error {})('tulip', { cause: { code: '23505' } }));`;
    const entries = await logOf(t, program, log);
    assert.deepEqual(
      entries.map(({ error, stack }) => [error, stack.replace(/(\n {4}at .*)+/g, ' + frames')]),
      [
        ['TypeError E_USER', 'TypeError + frames\nCaused by: RangeError + frames'],
        ['RangeError', 'RangeError + frames'],
        ['QueryError 23505', 'QueryError + frames'],
      ],
    );
    assert.doesNotMatch(JSON.stringify(entries), /tulip/);
  });
});

describe('hiding fails safe', { concurrency: 2 }, () => {
  const program = (
    wrapper,
  ) => `const save = ${wrapper}(function save() { throw new Error('No {"to":"tulip"}'); });
    try { save('tulip', { name: 'tulip' }); } catch {}`;
  const FAILED = '<reprFunc failed>';

  test('if a reprFunc or an edited hideText throws', async (t) => {
    const log = PRODUCTION.replace(/function hideText.*\n/, '$&value.a.b;');
    const outcome = "try { recipe.withJobId(1, () => { throw new Error('tulip'); }); } catch {}";
    const entries = [
      ...(await logOf(t, program('recipe.loggedWith({ reprFunc: (value) => value.a.b })'))),
      ...(await logOf(t, `${program('logged')} ${outcome} recipe.log.error(new Error('tulip'));`, log)),
    ];
    assert.deepEqual(linesOf(entries), [
      ...Array(2).fill(`error ≪ Exception: save(${FAILED}, ${FAILED}) took 0ns: ${FAILED}`),
      `error ≪ Job failed: ${FAILED}`,
      `error ${FAILED}`,
    ]);
    assert.doesNotMatch(JSON.stringify(entries), /tulip/);
  });

  test('if a reprFunc returns something other than text', async (t) => {
    const [{ args }] = await logOf(t, program('recipe.loggedWith({ reprFunc: () => false })'));
    assert.equal(args, '<text>, { name: <text> }');
  });

  test('if a mask has taken a closing quote', async (t) => {
    const entries = await logOf(
      t,
      `fail(new Error("{ note: 'token: a', tags: ['tulip', 'tulip'] }"));
      fail(new Error('{"message":"Bad token: A1","name":"a tulip"}'));
      fail(new Error('{"url":"/a?token=a&b","message":"No db://a:b@host.test/ for: sk_live_${'a1'.repeat(10)}. Retry","code":"E_URL"}'));`,
    );
    assert.deepEqual(
      entries.map(({ error }) => error),
      [
        'Error: { note: <text>',
        'Error: {"message":"Bad token: *** <text>',
        'Error: {"url":<text>,"message":"No db://a:***@host.test/ for: ***. Retry","code":"E_URL"}',
      ],
    );
  });

  test('whatever the text beside the data holds, in JSON and as Node prints objects', async (t) => {
    const PIECES = [
      ...'[]{}()"\'`\\,: \n…+',
      ', ',
      '…, ',
      ' { code',
      'a',
      'value ',
      'name: ',
      'errors: {',
      'token: a',
      'token=',
    ];
    const noise = fc.array(fc.constantFrom(...PIECES), { maxLength: 5 }).map((pieces) => pieces.join(''));
    const planted = fc.tuple(noise, noise).map((sides) => sides.join('tulip'));
    const { record } = fc.letrec((tie) => ({
      data: fc.oneof({ maxDepth: 3 }, planted, noise, fc.array(tie('data'), { maxLength: 3 }), tie('record')),
      field: fc.oneof(
        fc.tuple(fc.constantFrom('message', 'code', 'path'), noise),
        fc.tuple(fc.oneof(fc.constantFrom('name', 'tags', 'a-b'), noise), tie('data')),
      ),
      record: fc.array(tie('field'), { minLength: 1, maxLength: 4 }).map(Object.fromEntries),
    }));
    const messages = fc
      .sample(record, { seed: 1, numRuns: 1000 })
      .flatMap((value) => [
        JSON.stringify(value),
        JSON.stringify(value, null, 2),
        inspect(value, { depth: 9 }),
      ]);
    const entries = await logOf(
      t,
      `for (const text of ${JSON.stringify(messages)}) fail(new Error('Cannot save ' + text));`,
    );
    assert.equal(entries.length, messages.length);
    const leaks = entries.flatMap((entry, index) =>
      JSON.stringify(entry).includes('tul') ? [[messages[index], entry.error]] : [],
    );
    assert.deepEqual(leaks.sort(([a], [b]) => a.length - b.length).slice(0, 8), []);
  });
});

test('a URL shows, when hideText is edited as the docs say', async (t) => {
  const [line] = /(?<=`)if \(value instanceof URL.*?;(?=`)/.exec(DOCS);
  const log = PRODUCTION.replace(/function hideText.*\n/, `$&${line}`);
  const [{ args }] = await logOf(t, "slow(new URL('https://a.test/b?c=tulip'));", log);
  assert.equal(args, 'https://a.test/b');
});
