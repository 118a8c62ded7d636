// What an error shows of its `errors` and `issues`. The real validators are in e2e/.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import { formatValue } from '../../funlog.ts';
import { assertFits, firstOf, like } from '../support/cuts.ts';
import { check } from '../support/harness.ts';

const errorWith = (errors) => Object.assign(new Error('no'), { errors });
const checkErrors = (cases) =>
  check(cases.map(([errors, text]) => [errorWith(errors), `Error: no { errors: ${text} }`]));

describe('a finding shows only where it is and what is wrong', () => {
  const finding = { path: 'pin', code: 'short', message: 'too short', value: 'tulip42', input: 'tulip42' };
  const shown = "{ path: 'pin', message: 'too short' }";
  checkErrors([
    [[finding], `[${shown}]`],
    [[[finding]], `[[${shown}]]`],
    [finding, shown],
    [{ pin: finding, age: [finding] }, `{ pin: ${shown}, age: [${shown}] }`],
    [new Map([['pin', finding]]), `{ pin: ${shown} }`],
    [[{ resource: 'Issue', field: 'title', code: 'missing' }], "[{ field: 'title', code: 'missing' }]"],
    [[{ message: 'bad, received: "tulip42"' }], "[{ message: 'bad, received: ***' }]"],
    [[{ given: 'tulip42' }], '[{}]'],
    [
      [{ message: 'with value 1234 is bad, received 1234' }],
      "[{ message: 'with value *** is bad, received ***' }]",
    ],
    [
      [{ message: 'received "1234", and so received 1234' }],
      "[{ message: 'received ***, and so received ***' }]",
    ],
    [
      [
        new (class {
          message = 'bad';
          [inspect.custom]() {}
          toString() {
            return 'tulip42';
          }
        })(),
      ],
      "[{ message: 'bad' }]",
    ],
    [[{ message: 'bad: Received "tu"lip42"' }], "[{ message: 'bad: Received ***' }]"],
  ]);
});

describe('an item of a batch shows its reason, and not its input', () => {
  const row = { pin: 'tulip42' };
  checkErrors([
    [
      [{ errors: [{ message: 'no such field', reason: 'invalid' }], row }],
      "[{ errors: [{ message: 'no such field' }] }]",
    ],
    [[{ row, errors: { pin: ['is short'] } }], "[{ errors: { pin: ['is short'] } }]"],
    [
      [
        { id: 'tulip42', error: new RangeError('full') },
        { id: 2, error: 'late' },
      ],
      "[{ error: RangeError: full }, { error: 'late' }]",
    ],
    [
      [
        { status: 'fulfilled', value: row },
        { status: 'rejected', reason: new Error('down') },
      ],
      "[{ status: 'fulfilled' }, { status: 'rejected', reason: Error: down }]",
    ],
    [
      [{ errors: { pin: { code: 'short', value: 'tulip42' }, row } }],
      "[{ errors: { pin: { code: 'short' }, row: {} } }]",
    ],
    [[{ status: '404', title: 'Not found', meta: row }], "[{ status: '404', title: 'Not found' }]"],
    [[{ status: '409', code: 'taken', title: 'Conflict' }], "[{ code: 'taken', title: 'Conflict' }]"],
    [[{ status: '422', title: 'Invalid', detail: 'too short' }], "[{ detail: 'too short' }]"],
    [[new Response('tulip42', { status: 503 })], '[{ status: 503 }]'],
    [
      [{ status: 400, error: { reason: 'bad date', row }, document: row }],
      "[{ status: 400, error: { reason: 'bad date' } }]",
    ],
    [[{ reason: row }, { title: row }, { status: row }], '[{ reason: {} }, { title: {} }, { status: {} }]'],
    [[{ error: 'bad, received "tulip42"' }], "[{ error: 'bad, received ***' }]"],
  ]);
});

describe('every string below a finding has its quoted input masked', () => {
  const [given, masked] = ['Expected number, received "4411x"', "'Expected number, received ***'"];
  const preview = "failed to parse field [pin]. Preview of field's value: '4411x'";
  checkErrors([
    [[{ field: 'pin', errors: [given] }], `[{ field: 'pin', errors: [${masked}] }]`],
    [[{ errors: { pin: [given] } }], `[{ errors: { pin: [${masked}] } }]`],
    [[{ errors: [{ errors: [[given]] }] }], `[{ errors: [{ errors: [[${masked}]] }] }]`],
    [[{ message: [given] }], `[{ message: [${masked}] }]`],
    [{ fieldErrors: { pin: [given] } }, `{ fieldErrors: { pin: [${masked}] } }`],
    [
      [{ status: 400, error: { reason: preview } }],
      "[{ status: 400, error: { reason: 'failed to parse field [pin]. Preview of field\\'s value: ***' } }]",
    ],
    [['Expected 2 arguments, received 3'], "['Expected 2 arguments, received 3']"],
  ]);
});

describe('errors and texts show as they do anywhere else', () => {
  const inner = Object.assign(new TypeError('bad'), { code: 'E', input: 'tulip42' });
  checkErrors([
    [[inner, 'late', 7], "[TypeError: bad { code: 'E' }, 'late', 7]"],
    [{ message: inner, pwd: ['tulip42'] }, "{ message: TypeError: bad { code: 'E' }, pwd: *** }"],
    [{ fieldErrors: { email: ['is taken'] } }, "{ fieldErrors: { email: ['is taken'] } }"],
  ]);
});

test('nested findings are each read once, so the first of many still show', () => {
  const nest = (property, ...children) => ({ property, children });
  const bad = { property: 'sku', children: [], constraints: { isString: 'no text' } };
  const items = Array.from({ length: 12 }, (_, index) => nest(`${index}`, bad));
  const children = /\{ (… |property: 'sku', (…|constraints: \{ (…|isString: 'no text') \}) )\}/;
  const shown = items.map(({ property }) => like`{ property: '${property}', children: [${children}] }`);
  assertFits(
    formatValue(errorWith([nest('items', ...items)])),
    200,
    like`Error: no { errors: [{ property: 'items', children: [${firstOf(shown, 2)}] }] }`,
  );
  assert.match(
    formatValue(errorWith([nest('items', ...items)]), { truncateLength: 300 }),
    /isString: 'no text'/,
  );
  let deep = bad;
  for (let depth = 0; depth < 10; depth++) deep = nest('0', deep);
  assert.match(
    formatValue(errorWith([deep]), { truncateLength: 500 }),
    /'sku', constraints: \{ isString: 'no text' \}/,
  );
});

test('a long list is counted but not read, and a cycle ends', () => {
  let reads = 0;
  const getOwnPropertyDescriptor = (...args) => ++reads && Reflect.getOwnPropertyDescriptor(...args);
  const many = new Proxy(Array(100_000).fill({ msg: 'x' }), { getOwnPropertyDescriptor });
  assertFits(
    formatValue(errorWith(many), { truncateLength: 70 }),
    70,
    like`Error: no { errors: [${firstOf(Array(3).fill("{ msg: 'x' }"), 1, 100_000)}] }`,
  );
  assert.ok(reads < 100, `${reads} reads`);
  const cycle = {};
  Object.assign(cycle, { a: cycle, b: cycle });
  assert.match(formatValue(errorWith(cycle)), /^Error: no \{ errors: \{ a: \{ a: /);
});

test('an error with a message getter shows its issues and its fields, and no getter runs', (t) => {
  const get = t.mock.fn();
  class ConfigError extends Error {
    status = 400;
    issues = ['port is missing', Object.defineProperties({}, { path: { get }, message: { get } }), null];
  }
  Object.defineProperty(ConfigError.prototype, 'message', { get });
  assert.equal(
    formatValue(new ConfigError()),
    "ConfigError { status: 400, issues: ['port is missing', { path: [Getter], message: [Getter] }, null] }",
  );
  assert.equal(get.mock.callCount(), 0);
});
