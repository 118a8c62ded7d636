// Decorators and traceCalls. Legacy decorators and other compilers are in e2e/.
import assert from 'node:assert/strict';
import * as namespace from 'node:path';
import { beforeEach, describe, test } from 'node:test';
import { configure, getTallies, logCalls, logIfModifies, tallyCalls, traceCalls } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, lines } from '../support/harness.ts';

beforeEach(() => configure({ showCallsOnly: true, periodicRatio: Infinity }));

const assertCalls = (...calls) => assertLines(...calls.map((call) => `≫ Call: ${call}`));

describe('members', () => {
  test('are named for the class that declares them', () => {
    class Cart {
      @logCalls static empty() {}
      @logCalls() total() {
        return this.#tax();
      }
      @logCalls #tax() {
        return 1;
      }
      @logCalls get size() {
        return 2;
      }
      @logCalls set size(_size) {}
      @logCalls add = (item) => [this, item];
      @logCalls *[Symbol.iterator]() {}
    }
    class Gift extends Cart {
      @logCalls total() {
        return super.total();
      }
    }
    const gift = new Gift();
    Gift.empty();
    gift.size = gift.total() + gift.size;
    assert.equal(gift.add.call(null, 'pen')[0], gift);
    assert.deepEqual([...gift], []);
    assertCalls(
      'Cart.empty()',
      'Gift.total()',
      'Cart.total()',
      'Cart.#tax()',
      'get Cart.size()',
      'set Cart.size(3)',
      'Cart.add(pen)',
      'Cart.[Symbol.iterator]()',
    );
  });

  test('find their class by its source text, when a compiler gives no metadata', () => {
    // As TypeScript compiles a decorated field: its function stays in the text of its class.
    const initialise = logCalls(undefined, { kind: 'field', name: 'add', access: {} });
    class Cart {
      add = initialise.call(this, (item) => item);
    }
    new (class Gift extends Cart {})().add('pen');
    assertCalls('Cart.add(pen)');
  });

  test('keep their class when first called detached, and share a tally among instances', () => {
    class Timer {
      @tallyCalls start() {}
      @tallyCalls stop = () => {};
    }
    for (const { start, stop } of [new Timer(), new Timer()]) stop(start());
    assert.deepEqual(
      getTallies().map(({ name, calls }) => `${name} ${calls}`),
      ['Timer.start 2', 'Timer.stop 2'],
    );
  });

  test("mask all that passes through a secret's accessor", () => {
    configure({ showReturnsOnly: true });
    @logCalls
    class Account {
      get password() {
        return 'hunter2';
      }
      set password(_value) {}
    }
    const account = new Account();
    account.password += '!';
    assertLines(
      '⏱ Call to get Account.password() took 0ns: ***',
      '⏱ Call to set Account.password(***) took 0ns: undefined',
    );
  });

  test('that cannot be wrapped are a TypeError', () => {
    assert.throws(
      () =>
        new (class {
          @logCalls count = 0;
        })(),
      { name: 'TypeError', message: 'funlog: logCalls cannot wrap field count: it is not a function' },
    );
    assert.throws(
      () =>
        class {
          @tallyCalls accessor count;
        },
      /^TypeError: funlog: tallyCalls cannot wrap accessor count/,
    );
    assert.throws(
      () => logCalls(class {}.prototype, 'count', undefined),
      /^TypeError: funlog: logCalls cannot wrap count: legacy/,
    );
  });
});

function makeShop() {
  class Base {
    inherited() {}
  }
  return class Shop extends Base {
    static helper = () => {};
    field = () => {};
    static open() {}
    getItem() {}
    getPrice() {}
    save() {}
    _secret() {}
    get broken() {
      throw new Error('ran a getter');
    }
  };
}

function useShop(Shop, shop = new Shop()) {
  Shop.helper();
  Shop.open();
  for (const key of ['inherited', 'field', 'getItem', 'getPrice', 'save', '_secret']) shop[key]();
  return lines
    .splice(0)
    .map((line) => line.slice('≫ Call: '.length, -2))
    .join(' ');
}

describe('a class', () => {
  const cases = [
    [{}, 'Shop.open Shop.getItem Shop.getPrice Shop.save'],
    [{ name: 'Store', only: 'save' }, 'Store.save'],
    [{ omit: 'get*' }, 'Shop.open Shop.save Shop._secret'],
    [{ only: [/^get/g, '_*'], omit: '*Price' }, 'Shop.getItem Shop._secret'],
    [{ only: ['get', 'sav.', '[s]ave'] }, ''],
  ];
  for (const [options, expected] of cases) {
    test(`is wrapped in place under ${Object.values(options)}`, () => {
      const Shop = makeShop();
      assert.equal(logCalls(Shop, options), Shop);
      assert.equal(useShop(Shop), expected);
      assert.deepEqual(Object.keys(Shop.prototype), []);
    });
  }

  test('leaves a member that the same wrapper wraps to its own options', () => {
    @tallyCalls
    @logCalls
    class Cart {
      @logIfModifies @logCalls({ name: 'mine' }) total() {}
    }
    new Cart().total();
    assertCalls('mine()');
    assert.deepEqual(
      getTallies().map(({ name }) => name),
      ['Cart.total'],
    );
  });
});

describe('a static method with a namesake says so', () => {
  const makeLexer = (member = (fn) => fn) =>
    class Lexer {
      @member static lex() {}
      @member static create() {}
      @member lex() {}
    };
  const ways = {
    'on members': (wrap) => makeLexer(wrap),
    'on the class': (wrap) => wrap(makeLexer()),
    traced: (wrap, Lexer = makeLexer()) => traceCalls(Lexer, wrap) && Lexer,
  };
  for (const [title, make] of Object.entries(ways)) {
    test(title, () => {
      for (const Lexer of [make(logCalls), make(tallyCalls)]) {
        Lexer.lex();
        new Lexer().lex();
        Lexer.create();
      }
      const names = ['static Lexer.lex', 'Lexer.lex', 'Lexer.create'];
      assertCalls(...names.map((name) => `${name}()`));
      assert.deepEqual(
        getTallies().map(({ name }) => name),
        names,
      );
    });
  }
});

describe('traceCalls', () => {
  const describeAll = (...objects) => objects.map((object) => Object.getOwnPropertyDescriptors(object));

  test('wraps classes and objects, indented, and restores them exactly', () => {
    const Shop = makeShop();
    const api = { Shop, version: 1, outer: () => api.inner(), inner() {} };
    const before = describeAll(Shop, Shop.prototype, api);
    const stop = traceCalls([Shop, api]);
    const { outer } = api;
    outer();
    assertLines('≫ Call: outer()', '  ≫ Call: inner()');
    assert.equal(useShop(api.Shop), 'Shop.open Shop.getItem Shop.getPrice Shop.save');
    stop();
    stop();
    outer();
    assertLines();
    assert.deepEqual(describeAll(Shop, Shop.prototype, api), before);
  });

  test('wraps one instance, with what it inherits, until the end of a using block', () => {
    const Shop = makeShop();
    const shop = new Shop();
    const before = describeAll(shop);
    {
      using _ = traceCalls(shop, logCalls);
      assert.equal(useShop(Shop, shop), 'Base.inherited Shop.field Shop.getItem Shop.getPrice Shop.save');
      assert.equal(useShop(Shop), '');
      assert.deepEqual(Object.keys(shop), ['field']);
    }
    assert.deepEqual(describeAll(shop), before);
  });

  test('restores overlapping traces in either order', () => {
    const shop = new (makeShop())();
    for (const order of [
      [0, 1],
      [1, 0],
    ]) {
      const before = describeAll(shop);
      const stops = [traceCalls(shop), traceCalls(shop, tallyCalls)];
      for (const index of order) stops[index]();
      assert.deepEqual(describeAll(shop), before);
    }
  });

  test('leaves alone a method that the program has since replaced', () => {
    const api = { run() {} };
    const stop = traceCalls(api);
    api.run = Math.abs;
    stop();
    assert.equal(api.run, Math.abs);
  });

  test('passes over the fixed re-exports of a compiled module', () => {
    const exports = Object.defineProperty({ own() {} }, 'other', { get: () => Math.abs });
    using _ = traceCalls(exports);
    exports.own(exports.other(-1));
    assertCalls('own(1)');
  });

  test('can profile the built-ins that funlog itself uses', () => {
    const stop = traceCalls(
      [Math, JSON, Reflect, performance],
      tallyCalls({ only: ['max', 'min', 'apply', 'now'] }),
    );
    const results = [Math.max(1, 2), performance.now()];
    stop();
    assert.deepEqual(results, [2, 0]);
    assert.deepEqual(
      getTallies().map(({ name, calls }) => `${name} ${calls}`),
      ['max 1', 'Performance.now 1'],
    );
  });

  for (const decorator of [
    'tallyCalls({ sampleEvery: 10 })',
    'tallyCalls({ enabled: () => true, onCall() {} })',
    'logCalls({ showCaller: true })',
    'logCalls({ ifSlowerThanSec: 1 })',
  ]) {
    test(`can wrap whole built-ins in ${decorator}`, async () => {
      const outcome = await run(`
        logTalliesOnExit(false);
        configure({ logFunc() {} });
        const targets = [Math, Reflect, Array.prototype, String.prototype, Map.prototype, Promise.prototype, performance];
        const stop = traceCalls(targets, ${decorator});
        const stopGlobal = traceCalls(globalThis, tallyCalls({ only: 'performance' }));
        let sum = 0;
        for (let n = 0; n < 1200; n++) sum += Math.round(Math.max(...[0.2, 0.7].map(Math.abs))) + performance.now();
        sum += await Promise.resolve(1).then((n) => n);
        stopGlobal();
        stop();
        console.log(sum);`);
      assert.deepEqual(outcome, { stdout: '1201\n', stderr: '', code: 0, signal: null });
    });
  }

  test('warns of each target in which it wraps nothing', async () => {
    const { stderr } = await run(`
      traceCalls([{ Cache: class {}, Store: class {} }, function parse() {}, new (class Empty {})(), { run() {} }]);`);
    assert.deepEqual(stderr.trim().split('\n'), [
      'funlog: traceCalls wrapped nothing in an object; to trace the classes that it holds, pass them: Cache, Store',
      'funlog: traceCalls wrapped nothing in parse; to wrap a function itself, pass it to logCalls',
      'funlog: traceCalls wrapped nothing in Empty; it shows no methods, or only ones that are left out or wrapped already',
    ]);
  });

  test('refuses what it cannot wrap, and leaves nothing half wrapped', () => {
    const api = { run() {} };
    const before = describeAll(api);
    const refusals = [
      [namespace, /ES module namespace: its exports are read-only; trace a copy, \{ \.\.\.module \}/],
      [Object.freeze({ run() {} }), /run: the object is frozen/],
      [Object.freeze(new (makeShop())()), /frozen/],
      [Object.defineProperty({}, 'run', { get: () => 1 }), /read-only/],
      [null, /a target of traceCalls must be a class or an object, not null/],
    ];
    for (const [target, message] of refusals)
      assert.throws(() => traceCalls([api, target]), { name: 'TypeError', message });
    assert.throws(() => traceCalls(api, (fn) => fn), /^TypeError: funlog: the decorator of traceCalls/);
    assert.deepEqual(describeAll(api), before);
  });
});
