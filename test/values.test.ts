import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { formatCall, formatDuration, formatValue, logCalls, logNote } from '../funlog.ts';
import { run } from './child.ts';
import { assertLines } from './harness.ts';

function check(cases, options = undefined) {
  for (const [value, expected] of cases)
    test(expected.slice(0, 80), () => assert.equal(formatValue(value, options), expected));
}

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
    [new Uint8Array([7]).buffer, 'ArrayBuffer(1) [7]'],
    [Buffer.from('a'), 'Buffer(1) [97]'],
    [new TypeError('bad input'), 'TypeError: bad input'],
    [new HttpError('401'), 'HttpError: 401'],
    [
      Object.assign(new Error('a', { cause: new RangeError('b') }), { code: 'E_A', extra: 1 }),
      "Error: a { code: 'E_A', cause: RangeError: b }",
    ],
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
      [[1, 2, 3, 4], '[1, 2, 3…'],
      [{ a: 'long text' }, "{ a: 'lo…"],
      [new Error('long text'), 'Error: l…'],
    ],
    { truncateLength: 9 },
  );

  test('is 200 by default, and lifts as far as the ceilings', () => {
    assert.equal(formatValue(Array(500).fill(1)).length, 200);
    let deep = [];
    for (let level = 0; level < 500; level++) deep = [deep];
    for (const truncateLength of [0, Infinity]) {
      assert.equal(formatValue(Array(500).fill(1), { truncateLength }).length, 1500);
      assert.equal(formatValue(['x'.repeat(2e6)], { truncateLength }).length, 1e6);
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
    const x = (count) => 'x'.repeat(count);
    assert.deepEqual(stdout.trim().split('\n'), [
      'Buffer(200000000) [0, 0…',
      `${'['.repeat(23)}…`,
      '[undefined, undefined, …',
      `'${x(21)}…' (200000000 chars)`,
      `Error: ${x(16)}…`,
      `{ '${x(20)}…`,
    ]);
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

describe('secrets', () => {
  const names =
    'password db_passwd PassPhrase clientSecret token x-api-key API_KEY privateKey secret.key AWS_ACCESS_KEY Authorization set-cookie credentials';
  test('are known by the end of their name', () => {
    for (const name of names.split(' ')) {
      for (const holder of [
        { [name]: 'hunter2' },
        new Map([[name, 'hunter2']]),
        new Headers([[name, 'hunter2']]),
        new URLSearchParams([[name, 'hunter2']]),
        `/a?b=1&${name}=hunter2`,
      ]) {
        // Twice, since keys are cached.
        for (const text of [formatValue(holder), formatValue(holder)])
          assert.match(text, /^(?!.*hunter2).*\*\*\*/);
      }
    }
  });

  check([
    [
      { maxTokens: 5, tokenCount: 6, auth: { token: { deep: 1 } } },
      '{ maxTokens: 5, tokenCount: 6, auth: { token: *** } }',
    ],
    [new Headers({ authorization: 'Basic abc' }), "Headers(1) { 'authorization' => *** }"],
    [new URL('https://a.test/?token=abc&page=2'), "URL('https://a.test/?token=***&page=2')"],
    [
      'postgres://app:hunter2@db.test:5432/shop?by=a@b.test',
      "'postgres://app:***@db.test:5432/shop?by=a@b.test'",
    ],
    ['postgres://app:5+Xk/hunter2@db.test/shop', "'postgres://app:***@db.test/shop'"],
    ['postgres://app:123/hunter2@db/shop', "'postgres://app:***@db/shop'"],
    ['postgres:/app:p@ss.w0rd?hunter2@db', "'postgres:/app:***@db'"],
    ['redis://cache:6379 is down; tell a@b.test', "'redis://cache:6379 is down; tell a@b.test'"],
    ['{"id":1,"credentials" : {"pass":"hunter2"}}', `'{"id":1,"credentials" : ***'`],
    [
      new Error('authorization=Basic abc&password[]=x&api+key=y&api%20key=z'),
      'Error: authorization=***&password[]=***&api+key=***&api%20key=***',
    ],
    [new Error(`{ token: 'abc' } {\\"secret\\":\\"x y\\"}`), 'Error: { token: *** } {\\"secret\\":***}'],
    ['redis://:hunter2@cache', "'redis://:***@cache'"],
    ['mysql://app:p@ss/w#rd@[bad', "'mysql://app:***@[bad'"],
    ['smtp://me@a.test:12345@mail.test', "'smtp://me@a.test:***@mail.test'"],
    ['amqp://app:two words@broker', "'amqp://app:***@broker'"],
    ['http://localhost:3000/@me file:///C:/x/@y', "'http://localhost:3000/@me file:///C:/x/@y'"],
    ['{"user":"a","password":"x\\"y"}', `'{"user":"a","password":***}'`],
    [
      new Error('sent Bearer abc.def to https://u:p@h.test/?api_key=k'),
      'Error: sent Bearer *** to https://u:***@h.test/?api_key=***',
    ],
  ]);

  test('stay hidden wherever the cut falls', () => {
    for (const length of [12, 190, 600]) {
      const secret = 'Z'.repeat(length);
      for (const text of [
        `db://app:${secret}@host/x`,
        `db://app:a@${secret}@host`,
        `db://app:1234${secret}@host`,
        `Bearer ${secret} x`,
        `/x?token=${secret}&y`,
      ]) {
        for (let truncateLength = 1; truncateLength < 700; truncateLength += 3) {
          assert.doesNotMatch(formatCall('f', [text, [text], new Error(text)], { truncateLength }), /Z/);
        }
      }
    }
  });

  test('are masked by parameter name, and reach the function untouched', () => {
    const login = logCalls(
      function login(user, password, ...credentials) {
        return password.length + user.length + credentials.length;
      },
      { showArgNames: true },
    );
    assert.equal(login('bob', 'hunter2', 'a', 'b'), 12);
    logNote('got', 'Bearer abc', { token: 1 });
    assertLines(
      '≫ Call: login(user=bob, password=***, ***, ***)',
      '≪ Call done: login() took 0ns: 12',
      'got Bearer *** { token: *** }',
    );
  });

  test('stay masked when a compiler has renamed the parameter', () => {
    for (const source of ['(password2) => 0', '(token_1) => 0', '(secret$1) => 0', "apiKey => '\\u2713'"]) {
      logCalls(runInNewContext(source), { name: 'f', showCallsOnly: true })('hunter2');
      assertLines('≫ Call: f(***)');
    }
  });

  test('redact adds names and positions, or shows everything', () => {
    const args = [{ userSsn: 1, token: 2 }, 'pin', 'a?ssn=3'];
    assert.equal(formatCall('f', args), "f({ userSsn: 1, token: *** }, pin, 'a?ssn=3')");
    assert.equal(
      formatCall('f', args, { redact: ['ssn', 1] }),
      "f({ userSsn: ***, token: *** }, ***, 'a?ssn=***')",
    );
    assert.equal(
      formatCall('f', [args[0], 'Bearer x'], { redact: false }),
      "f({ userSsn: 1, token: 2 }, 'Bearer x')",
    );
  });
});
