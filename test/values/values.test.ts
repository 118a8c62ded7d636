import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { formatCall, formatDuration, formatValue, logCalls, logIfModifies } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertFits, firstOf, like, startOf } from '../support/cuts.ts';
import { assertLines, check } from '../support/harness.ts';

class User {
  id = 7;
}

test('formatDuration rounds and carries', () => {
  const cases = {
    '0ns': 0,
    '410ns': 410e-9,
    '999ns': 999.4e-9,
    '1.00µs': 999.6e-9,
    '12.35µs': 12.349e-6,
    '100µs': 99.996e-6,
    '1.00ms': 999.6e-6,
    '88.78ms': 0.08878,
    '310ms': 0.31,
    '1.00s': 0.9996,
    '2.07s': 2.07,
    '100s': 99.999,
    '3601s': 3600.7,
    '-1.50ms': -0.0015,
    NaN: NaN,
  };
  assert.deepEqual(Object.values(cases).map(formatDuration), Object.keys(cases));
});

describe('strings and other primitives', () => {
  check(['foo', 'src/a.ts', 'héllo', '/usr/bin', 'a-b_c@d'].map((text) => [text, text]));
  check(
    [
      'foo bar',
      '',
      'a,b',
      '5',
      '-1e3',
      '10n',
      'NaN',
      'Infinity',
      'true',
      'null',
      'undefined',
      '/a/g',
      '***',
    ].map((text) => [text, `'${text}'`]),
  );
  check([
    ["it's", "'it\\'s'"],
    ['a\\b', "'a\\\\b'"],
    [5, '5'],
    [-0, '-0'],
    [10n, '10n'],
    [null, 'null'],
    [undefined, 'undefined'],
    [Symbol('x'), 'Symbol(x)'],
  ]);
});

describe('objects', () => {
  const cyclic = { id: 1 };
  cyclic.self = cyclic;
  const twice = {};
  class Money {
    #cents = 150;
    toString() {
      return `$${this.#cents / 100}`;
    }
  }
  class Tag extends Money {
    label = 'x';
  }
  class Broken {
    id = 1;
    toJSON() {
      throw new Error('no');
    }
  }
  class HttpError extends Error {
    headers = { Authorization: 'abc' };
  }
  check([
    [[1, 'a'], "[1, 'a']"],
    [{ id: 7, tags: [] }, '{ id: 7, tags: [] }'],
    [{ 'a-b': {} }, "{ 'a-b': {} }"],
    [new User(), 'User { id: 7 }'],
    [new Map([['a', 1]]), "Map(1) { 'a' => 1 }"],
    [new Set([1, 2]), 'Set(2) { 1, 2 }'],
    [new (class Registry extends Map {})(), 'Registry(0) {}'],
    [new Uint8Array([1, 2, 3]), 'Uint8Array(3) [1, 2, 3]'],
    [Object.assign([], { ada: 1, 'b-c': 2, token: 'a' }), "[ada: 1, 'b-c': 2, token: ***]"],
    [Object.assign([1], { 2: undefined, total: 9 }), '[1, <empty>, undefined, total: 9]'],
    [/b/.exec('abc'), "['b', index: 1, groups: undefined]"],
    [Object.assign(Array(17).fill(0), { total: 9 }), `[${Array(17).fill(0).join(', ')}]`],
    [
      Object.assign(new Error('no'), { errors: Object.assign(['a'], { body: 'b' }) }),
      "Error: no { errors: ['a'] }",
    ],
    [new Uint8Array([7]).buffer, 'ArrayBuffer(1) [7]'],
    [Buffer.from('a'), 'Buffer(1) [97]'],
    [new TypeError('bad input'), 'TypeError: bad input'],
    [new HttpError('401'), 'HttpError: 401'],
    [
      Object.assign(new Error('a', { cause: new RangeError('b') }), { code: 'E_A', extra: 1 }),
      "Error: a { code: 'E_A', cause: RangeError: b, extra: 1 }",
    ],
    [
      Object.assign(new Error('a'), { name: 'SuppressedError', error: new Error('b'), suppressed: 'c' }),
      "SuppressedError: a { error: Error: b, suppressed: 'c' }",
    ],
    [Object.assign(new Error('a'), { error: 'b', suppressed: 'c' }), 'Error: a'],
    [new DOMException('stopped', 'AbortError'), 'AbortError: stopped { code: 20 }'],
    [new Date('2026-01-02T03:04:05Z'), '2026-01-02T03:04:05.000Z'],
    [new Date(NaN), 'Invalid Date'],
    [/a+/g, '/a+/g'],
    [[function add() {}, () => {}], '[[Function add], [Function]]'],
    [cyclic, '{ id: 1, self: [Circular] }'],
    [[twice, twice], '[{}, {}]'],
    [new URL('https://example.com'), "URL('https://example.com/')"],
    [new Money(), "Money('$1.5')"],
    [new Tag(), "Tag { label: 'x' }"],
    [new Broken(), 'Broken { id: 1 }'],
    [Object('boxed'), "String('boxed')"],
    [Object.assign(Object.create(null), { a: 1 }), '{ a: 1 }'],
    [[Promise.resolve(), new WeakMap()], '[Promise {}, WeakMap {}]'],
    [
      runInNewContext(
        '[{ a: 1 }, new Map([[1, 2]]), new TypeError("x"), new Date(0), /x/, new Int8Array(1)]',
      ),
      '[{ a: 1 }, Map(1) { 1 => 2 }, TypeError: x, 1970-01-01T00:00:00.000Z, /x/, Int8Array(1) [0]]',
    ],
    [runInNewContext('new (class Map { zoom = 3 })'), 'Map { zoom: 3 }'],
  ]);
});

describe("a class that has Node's inspection hook", () => {
  class Hooked {
    constructor(fields) {
      Object.assign(this, fields);
    }
    [Symbol.for('nodejs.util.inspect.custom')] = assert.fail;
  }
  class Vault extends Hooked {
    toString() {
      return '[locked]';
    }
  }
  class Login extends Hooked {
    toString() {
      return `${this.user} ${this.password}`;
    }
  }
  check([
    [new Vault({ value: 'tulip42' }), "Vault('[locked]')"],
    [new Login({ user: 'ada', password: 'tulip42' }), 'Login(***)'],
    [new Hooked({ id: 1 }), 'Hooked { id: 1 }'],
  ]);
});

test('an instance shows its class and fields if looking up toJSON throws', () => {
  const has = (target, key) => (key === 'toJSON' ? assert.fail() : key in target);
  assert.equal(formatValue(new Proxy(new User(), { has })), 'User { id: 7 }');
});

describe('symbol keys', () => {
  const [or, eq] = [Symbol('or'), Symbol('eq')];
  check([
    [{ where: { [or]: [{ id: 1 }, { id: 2 }] } }, '{ where: { Symbol(or): [{ id: 1 }, { id: 2 }] } }'],
    [Object.assign(Object.create(null), { [eq]: 1 }), '{ Symbol(eq): 1 }'],
    [runInNewContext('({ [Symbol("eq")]: 1 })'), '{ Symbol(eq): 1 }'],
    [{ id: 1, [or]: [] }, '{ id: 1 }'],
    [Object.defineProperty({}, eq, { value: 1 }), '{}'],
    [Object.assign(new (class Vault {})(), { [eq]: 1 }), 'Vault {}'],
    [{ [Symbol('apiKey')]: 'k', [Symbol()]: 1 }, '{ Symbol(apiKey): ***, Symbol(): 1 }'],
    [
      { token: { [eq]: 'k' }, passwordHash: { [eq]: 'k' }, pwd: {} },
      '{ token: ***, passwordHash: ***, pwd: {} }',
    ],
  ]);

  test('count for logIfModifies', () => {
    const toId = logIfModifies((_filter, id) => ({ [eq]: id }), { name: 'f' });
    for (const id of [1, 2]) toId({ [eq]: 1 }, id);
    assertLines('f({ Symbol(eq): 1 }, 2) -> { Symbol(eq): 2 }');
  });
});

describe('looking changes nothing', () => {
  test('no getter runs', (t) => {
    const get = t.mock.fn();
    const trap = (object, ...keys) => {
      for (const key of keys) Object.defineProperty(object, key, { get, enumerable: true });
      return object;
    };
    class Sly {}
    assert.equal(formatValue([new Proxy([1], { get }), new Proxy({ a: 1 }, { get })]), '[[1], { a: 1 }]');
    trap(Sly.prototype, 'toJSON', 'toString', Symbol.toStringTag);
    const values = [
      trap({}, 'a'),
      trap([], 0),
      new Sly(),
      trap(new Map(), 'size', Symbol.iterator),
      trap(new Error('x'), 'message', 'code'),
      trap(() => {}, 'name'),
    ];
    assert.equal(
      formatValue(values),
      '[{ a: [Getter] }, [[Getter]], Sly {}, Map(0) {}, Error: [Getter] { code: [Getter] }, [Function]]',
    );
    assert.equal(get.mock.callCount(), 0);
  });

  test('no iterator advances', () => {
    const iterators = [
      (function* () {
        yield 1;
      })(),
      [1].values(),
    ];
    assert.equal(formatValue(iterators), '[Generator {}, Array Iterator {}]');
    assert.deepEqual(
      iterators.map((iterator) => [...iterator]),
      [[1], [1]],
    );
  });

  test('hostile proxies print', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const endless = new Proxy({}, { getPrototypeOf: () => endless });
    assert.equal(formatValue([proxy, endless, 1]), '[[Unreadable], {}, 1]');
  });
});

describe('the bound', () => {
  check(
    [
      ['0 1 2 3 4 5 6', "'0 1 2 …' (13 chars)"],
      ['abcdefghi', 'abcdefghi'],
      ['abcdefghij', "'abcdef…' (10 chars)"],
      ['abcde😀😀😀', "'abcde…' (11 chars)"],
      [[1, 2, 3], '[1, 2, 3]'],
      [{ a: 'long text' }, '{ … }'],
      [new Error('long text'), 'Error: l…'],
    ],
    { truncateLength: 9 },
  );

  test('cuts a list that is too long, and closes its bracket', () => {
    assertFits(formatValue([1, 2, 3, 4], { truncateLength: 9 }), 9, /\[1, (2, )?…\]/);
  });

  test('is 200 by default, and lifts as far as the ceilings', () => {
    assert.equal(formatValue(new Error('x'.repeat(500))).length, 200);
    let deep = [];
    for (let level = 0; level < 500; level++) deep = [deep];
    for (const truncateLength of [0, Infinity]) {
      assert.equal(formatValue(Array(500).fill(1), { truncateLength }).length, 1500);
      assert.equal(formatValue(new Error('x'.repeat(2e6)), { truncateLength }).length, 1e6);
      assert.equal(formatValue(deep, { truncateLength }), `${'['.repeat(100)}…${']'.repeat(100)}`);
    }
  });

  test('a call shows 32 arguments', () => {
    assert.equal(formatCall('f', Array(32).fill(1)), `f(${'1, '.repeat(31)}1)`);
    assert.equal(formatCall('f', Array(100).fill(1)), `f(${'1, '.repeat(32)}… 68 more)`);
  });

  test('the work follows the output', () => {
    const readsOf = (length) => {
      let reads = 0;
      const getOwnPropertyDescriptor = (...args) => ++reads && Reflect.getOwnPropertyDescriptor(...args);
      formatValue(new Proxy(Array(length).fill(1), { getOwnPropertyDescriptor }));
      return reads;
    };
    assert.equal(readsOf(1e6), readsOf(1e3));
  });

  test('a Map or a Set is read only as far as it is shown', (t) => {
    for (const make of [(keys) => new Map(keys.entries()), (keys) => new Set(keys)]) {
      const collection = make(Array.from({ length: 10_000 }, (_, n) => n));
      const next = t.mock.method(Object.getPrototypeOf(collection.entries()), 'next');
      formatValue(collection);
      const steps = next.mock.callCount();
      next.mock.restore();
      assert.ok(steps > 0 && steps < 200, `${steps} steps`);
    }
  });

  test('huge values print under a small heap', async () => {
    const { stdout } = await run(
      `let deep = [];
      for (let level = 0; level < 200000; level++) deep = [deep];
      const text = 'x'.repeat(2e8);
      for (const value of [Buffer.alloc(2e8), deep, new Array(4e9), text, new Error(text), { [text]: 1 }]) {
        console.log(formatValue(value, { truncateLength: 24 }));
      }`,
      { flags: ['--max-old-space-size=512'] },
    );
    const [buffer, deep, sparse, text, error, keyed] = stdout.split('\n');
    assertFits(buffer, 24, /Buffer\(200000000\) \[(0, )*…\]/);
    assertFits(deep, 24, like`${'['.repeat(deep.indexOf('…'))}…${']'.repeat(deep.indexOf('…'))}`);
    assertFits(sparse, 24, like`[${/(<empty>, )+/}…]`);
    assert.equal(text, `'${'x'.repeat(21)}…' (200000000 chars)`);
    assertFits(error, 24, /Error: x+…/);
    assertFits(keyed, 24, /\{ 'x+…': 1 \}/);
  });
});

describe('a value that does not fit shares the room', () => {
  const long = 'x'.repeat(500);
  const x = (count) => 'x'.repeat(count);
  const numbers = Array.from({ length: 1000 }, (_, n) => n);
  const job = Object.assign(new (class Job extends EventEmitter {})(), { id: 7, state: 'done' });
  for (const event of ['start', 'progress', 'end']) job.on(event, function listener() {});

  const store = (fields) => Object.assign(new (class Store {})(), fields);

  const xs = (least) => startOf(long, least);
  const list = (least) => like`[${firstOf(numbers.slice(0, 100), least, numbers.length)}]`;
  const entries = (separator) => numbers.slice(0, 20).map((n) => `${n}${separator}${n}`);
  const errorWith = (message, fields) => Object.assign(new Error(message), fields);

  test('a list fills the default width', () => assertFits(formatValue(numbers), 200, list(40)));

  const cases = {
    'a long text leaves room for the other fields': [
      { text: long, id: 7, status: 'failed' },
      like`{ id: 7, text: '${xs(35)}', status: 'failed' }`,
    ],
    'two long texts each get a part': [{ a: long, b: long }, like`{ a: '${xs(25)}', b: '${xs(25)}' }`],
    'a long item leaves room for the other items': [[long, 7, 'failed'], like`['${xs(50)}', 7, 'failed']`],
    'a long symbol keeps its bracket': [[Symbol(long), 506], like`[Symbol(${xs(50)}), 506]`],
    'a long list leaves room for the other fields': [
      { rows: numbers, page: 2 },
      like`{ rows: ${list(10)}, page: 2 }`,
    ],
    'a list shows a few objects whole': [
      numbers.map((id) => ({ id, name: 'row' })),
      like`[${firstOf(
        [0, 1, 2].map((id) => `{ id: ${id}, name: 'row' }`),
        2,
        1000,
      )}]`,
    ],
    'a Map counts its other entries': [
      new Map(numbers.entries()),
      like`Map(1000) { ${firstOf(entries(' => '), 5, 1000)} }`,
    ],
    'an object counts its other keys': [{ ...numbers }, like`{ ${firstOf(entries(': '), 7, 1000)} }`],
    "an instance's own fields come before its internal ones": [
      job,
      like`Job { ${firstOf(['id: 7', "state: 'done'", /_events: \{ .*… \}/, '_eventsCount: 3'], 2, 5)} }`,
    ],
    'an internal object gives way to another object': [
      store({ _cache: { a: 1 }, rows: numbers }),
      like`Store { rows: ${list(10)}, … 1 more }`,
    ],
    'an internal object gets the room that is left': [
      store({ _cache: numbers, rows: [1, 2] }),
      like`Store { rows: [1, 2], _cache: ${list(8)} }`,
    ],
    "a Vue ref's _value does not give way": [
      store({ dep: numbers, _value: [1] }),
      like`Store { dep: ${list(8)}, _value: [1] }`,
    ],
    'an internal number or text does not give way': [
      store({ _cache: { a: 1 }, rows: numbers, _total: 1730, _status: 'paid' }),
      like`Store { rows: [0, 1, ${/(\d, )*/}…], _total: 1730, _status: 'paid', … 1 more }`,
    ],
    'an internal object does not give way to a text': [
      store({ _doc: { a: 1 }, text: long }),
      like`Store { text: '${xs(35)}', _doc: { a: 1 } }`,
    ],
    'a plain object has no internal fields': [
      { _cache: { a: 1 }, rows: numbers },
      like`{ _cache: { a: 1 }, rows: ${list(8)} }`,
    ],
    "a command's exit code and output come first": [
      { command: long, cwd: long, failed: false, exitCode: 0, stdout: 'ok' },
      like`{ ${firstOf(['exitCode: 0', "stdout: 'ok'", like`command: '${xs(10)}'`], 3, 5)} }`,
    ],
    'functions and empty values come last': [
      { run() {}, note: '', tags: [], end: null, size: 1, data: 2, _v: 3, _id: 4, name: 'n' },
      like`{ ${firstOf(['data: 2', '_id: 4', "name: 'n'", 'size: 1', '_v: 3', 'run: [Function run]', "note: ''"], 5, 9)} }`,
    ],
    'content, message and path come first, but an empty id does not': [
      { id: undefined, model: long, usage: long, role: long, content: 'Hello', message: 'ok', path: '/' },
      like`{ ${firstOf(["content: 'Hello'", "message: 'ok'", "path: '/'", like`model: '${xs(5)}'`], 3, 7)} }`,
    ],
    'label, title and type come first': [
      { route: long, size: long, path: '/', label: 'Docs', title: 'T', type: 'page' },
      like`{ ${firstOf(["path: '/'", "label: 'Docs'", "title: 'T'", "type: 'page'", like`route: '${xs(1)}'`], 4, 6)} }`,
    ],
    'a message that fits stays whole, and the status comes before the errors': [
      errorWith(x(45), { status: 400, errors: [long, long] }),
      like`Error: ${x(45)} { status: 400, … }`,
    ],
    'a message that fits does not give way to a field': [
      errorWith(x(65), { userId: long }),
      like`Error: ${x(65)} { … }`,
    ],
    'a long message does not give way to errors': [
      errorWith(long, { errors: [long] }),
      like`Error: ${xs(65)}`,
    ],
    'a long message gives way to a code': [
      errorWith(long, { code: 'E' }),
      like`Error: ${xs(50)} { code: 'E' }`,
    ],
    'a message gives way to a cause': [
      new Error(x(65), { cause: new Error('duplicate key') }),
      like`Error: ${xs(30)} { cause: Error: duplicate key }`,
    ],
    'a long message and a long cause each get a part': [
      new Error(`select ${long}`, { cause: new Error(`duplicate ${long}`) }),
      like`Error: select ${xs(20)} { cause: Error: duplicate ${xs(1)} }`,
    ],
    "a SuppressedError's message gives way to its two errors": [
      errorWith(x(60), { name: 'SuppressedError', error: 1, suppressed: 2 }),
      like`SuppressedError: ${xs(25)} { error: 1, suppressed: 2 }`,
    ],
  };
  for (const [title, [value, pattern]] of Object.entries(cases))
    test(title, () => assertFits(formatValue(value, { truncateLength: 80 }), 80, pattern));

  test('and each object in it is read once', (t) => {
    const ownKeys = t.mock.fn(Reflect.ownKeys);
    const toJSON = t.mock.fn(() => ({ long }));
    const users = {
      byId: new Proxy({ ...numbers }, { ownKeys }),
      cart: new (class Cart {
        toJSON = toJSON;
      })(),
    };
    formatValue({ state: { entities: { users } } });
    assert.deepEqual([ownKeys.mock.callCount(), toJSON.mock.callCount()], [1, 1]);
  });

  test('and little is read of a vast one', () => {
    let reads = 0;
    const getOwnPropertyDescriptor = (...args) => ++reads && Reflect.getOwnPropertyDescriptor(...args);
    let tree = long;
    for (let level = 0; level < 50; level++)
      tree = new Proxy(Array(50).fill(tree), { getOwnPropertyDescriptor });
    formatValue(tree, { truncateLength: 100 });
    assert.ok(reads < 50_000, `${reads} reads`);
  });
});

describe('one event is one line', () => {
  const named = Object.defineProperty(class {}, 'name', { value: 'A\nB' });
  check([
    ['a\r\n\tb', "'a\\r\\n\\tb'"],
    ['\x1b[31m\x9b\x7f', "'\\x1b[31m\\x9b\\x7f'"],
    ['\u202e\u2066\u2028\ud800', "'\\u202e\\u2066\\u2028\\ud800'"],
    [{ 'a\nb': Symbol('c\n') }, "{ 'a\\nb': Symbol(c\\n) }"],
    [new Error('a\nb'), 'Error: a\\nb'],
    [[named, new named()], '[[Function A\\nB], A\\nB {}]'],
  ]);
  test('in names and in what reprFunc gives', () => {
    assert.equal(formatCall('f\n', [1], { reprFunc: () => 'x\ny' }), 'f\\n(x\\ny)');
  });
});

test('reprFunc replaces the formatter, is asked about inner values, and is bounded', () => {
  const reprFunc = (value) => (value instanceof User ? `user#${value.id}` : undefined);
  assert.equal(
    formatCall('f', [new User(), { by: [new User()] }, 'a', 1], { reprFunc }),
    'f(user#7, { by: [user#7] }, a, 1)',
  );
  assert.equal(
    formatCall('f', ['a', 1], { reprFunc: () => 'abcdefgh', truncateLength: 5 }),
    'f(abcd…, abcd…)',
  );
});

describe("an error's message loses its colour codes before it is masked and truncated", () => {
  const red = (text) => `\x1b[1;38;5;196m${text}\x1b[m`;
  check([
    [new Error(`got ${red(5)}\x07\x1b[2J`), 'Error: got 5\\x07\\x1b[2J'],
    [new Error([...'a'.repeat(190)].map(red).join('')), `Error: ${'a'.repeat(190)}`],
    [new Error(`${red('password')}: hunter2, ${red('Bearer')} abc`), 'Error: password: *** Bearer ***'],
    [new Error('no', { cause: new TypeError(red('inner')) }), 'Error: no { cause: TypeError: inner }'],
    [[red('text')], "['\\x1b[1;38;5;196mtext\\x1b[m']"],
  ]);

  test('and so does its stack', () => {
    const entries = [];
    const fail = () => {
      throw new Error(`${red('token')}=hunter2`);
    };
    assert.throws(logCalls(fail, { showErrorsOnly: true, logEntry: (entry) => entries.push(entry) }));
    assert.equal(entries[0].stack.split('\n')[0], 'Error: token=***');
  });
});

describe('an error shows the status that the AWS SDK or Boom keeps inside a field', () => {
  const errorWith = (fields) => Object.assign(new Error('no'), fields);
  check([
    [errorWith({ $metadata: { httpStatusCode: 403, requestId: 'a' } }), 'Error: no { statusCode: 403 }'],
    [errorWith({ code: 'E', output: { statusCode: 404 } }), "Error: no { code: 'E', statusCode: 404 }"],
    [errorWith({ statusCode: 500, output: { statusCode: 404 } }), 'Error: no { statusCode: 500 }'],
    [errorWith({ $metadata: null, output: { statusCode: 'tulip' } }), 'Error: no'],
  ]);
});
