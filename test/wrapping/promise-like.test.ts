// followPromiseLike, on small classes. The real libraries are in e2e/.
// biome-ignore-all lint/suspicious/noThenProperty: these objects are meant to be awaited
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { configure, logCalls, logIfModifies, logTallies, resetTallies, tallyCalls } from '../../funlog.ts';
import { libraryUrl, run } from '../support/child.ts';
import { Query } from '../support/fixtures/query.ts';
import { assertLines, lines, nextTurn, spend } from '../support/harness.ts';
import { figures, silently } from '../support/tallying.ts';

const followPromiseLike = true;

/** A query that takes 300 ms, and then gives 7 or throws. */
const query = (error = undefined) =>
  new Query(async () => {
    await nextTurn();
    spend(300);
    if (error) throw error;
    return 7;
  });

const log = (fn, options) => logCalls(fn, { name: 'load', followPromiseLike, showArgs: false, ...options });
const tally = (fn) => silently('load', fn, { followPromiseLike });
const stacks = {
  'one wrapper': log,
  'logCalls around tallyCalls': (fn, options) => log(tally(fn), options),
  'tallyCalls around logCalls': (fn, options) => tally(log(fn, options)),
};

const uses = {
  await: async (result) => await result,
  'return from an async function': async (result) => result,
  'Promise.all': async (result) => (await Promise.all([result]))[0],
  'then with one callback': (result) => result.then((value) => value),
  'then with no callback for a value': (result) => result.then(undefined, (error) => Promise.reject(error)),
  "then with a promise's own callbacks": (result) => new Promise((yes, no) => result.then(yes, no)),
};

for (const [title, stack] of Object.entries(stacks)) {
  /** Returns `object` through the wrappers, from a function that takes 5 ms. */
  const load = (object, options = { showReturnsOnly: true }) => stack(() => spend(5) ?? object, options)();
  function assertEnded(line, ms) {
    assertLines(line);
    const expected = [[1, line.includes('Exception') ? 1 : 0, ms / 1000]];
    assert.deepEqual(figures('calls', 'errors', 'totalSec'), stack === log ? [] : expected);
  }

  describe(`under ${title}`, () => {
    for (const [name, use] of Object.entries(uses)) {
      test(`${name} is timed until the object settles, and runs it once`, async () => {
        const object = query();
        assert.deepEqual([await use(load(object)), object.runs], [7, 1]);
        assertEnded('⏱ Call to load took 305ms: 7', 305);
      });

      test(`${name} gets a failure, which is logged although it was fast`, async () => {
        const error = new Error('no');
        const result = load(query(error), { ifSlowerThanSec: 1, alwaysShowErrors: true });
        await assert.rejects(use(result), (caught) => caught === error);
        assertEnded('≪ Exception: load took 305ms: Error: no', 305);
      });
    }

    test('an object that nobody awaits never runs, and is marked', async () => {
      const object = query();
      assert.equal(load(object), object);
      spend(1000);
      await nextTurn();
      assertEnded('⏱ Call to load took 5.00ms: Query { runs: 0 } (not awaited)', 5);
      assert.equal(await object, 7);
      assertLines();
    });

    test('each then runs the work again, and the call is counted once', async () => {
      const result = load(query());
      assert.deepEqual([await Promise.all([result, result]), await result, result.runs], [[7, 7], 7, 3]);
      assertEnded('⏱ Call to load took 305ms: 7', 305);
    });

    test('a method that bypasses then works, and the call is marked', async () => {
      assert.equal(await load(query()).exec(), 7);
      assertEnded('⏱ Call to load took 5.00ms: Query { runs: 1 } (not awaited)', 5);
    });

    test('then gets its this and arguments, and gives its own result and callback arguments', () => {
      const chain = {};
      const seen = [];
      const object = {
        then(onValue, _onError, ...rest) {
          seen.push(this === object, rest, onValue.call('self', 7, 8));
          return chain;
        },
      };
      function onValue(...args) {
        return [this, ...args];
      }
      assert.equal(load(object).then(onValue, undefined, 'progress'), chain);
      assert.deepEqual(seen, [true, ['progress'], ['self', 7, 8]]);
      assertEnded('⏱ Call to load took 5.00ms: 7', 5);
    });

    test('then gets as many arguments as the caller gave, and a function only where the caller had one', () => {
      const callback = () => {};
      const kindsOf = (args) => args.map((arg) => (typeof arg === 'function' ? 'function' : arg));
      const object = { then: (...given) => kindsOf(given) };
      for (const args of [[callback], [callback, null], [undefined, callback], [null, callback, callback]])
        assert.deepEqual(load(object).then(...args), kindsOf(args));
      assert.equal(load({ then: (...given) => given[2] }).then(callback, null, callback), callback);
    });

    const otherResults = {
      "a library's own promise": () => ({ then() {} }),
      'a subclass of Promise': () => class extends Promise {}.resolve(),
      'a promise with a property': () => Object.assign(Promise.resolve(), { cancel() {} }),
    };
    for (const [name, make] of Object.entries(otherResults)) {
      test(`a then that gets one callback and returns ${name} gives that, and the call is marked`, () => {
        const chain = make();
        assert.equal(load({ then: () => chain }, { showTimingOnly: true }).then(assert.fail), chain);
        assertEnded('⏱ Call to load took 5.00ms (not awaited)', 5);
        logTallies();
        assert.doesNotMatch(lines.join(), /still running/);
      });
    }

    test('the object has the same descriptors afterwards, awaited or not', async () => {
      const then = (onValue) => onValue(7);
      const noValues = {
        getOwnPropertyDescriptor: (...args) =>
          Reflect.has(...args) ? { enumerable: true, configurable: true, writable: true } : undefined,
      };
      const objects = [
        Object.create({ then }),
        { then, after: 1 },
        Object.seal({ then }),
        Object.defineProperty({}, 'then', { value: then, configurable: true }),
        new Proxy({ then }, noValues),
      ];
      const look = (object) => [Object.entries(Object.getOwnPropertyDescriptors(object)), object.then];
      for (const object of objects) {
        const before = look(object);
        await load(object, { showTimingOnly: true });
        assert.match(lines.pop(), /took \S+$/);
        assert.deepEqual(look(object), before);
        load(object);
        await nextTurn();
        assert.deepEqual(look(object), before);
      }
    });

    test("a then that the caller adds around funlog's is kept", async () => {
      const result = load(query());
      const { then } = result;
      result.then = (...callbacks) => then.call(result, (rows) => rows * 2).then(...callbacks);
      assert.deepEqual([await result, await result], [14, 14]);
      assertEnded('⏱ Call to load took 305ms: 7', 305);
    });

    test('a frozen object works, and is marked', async () => {
      assert.equal(await load(Object.freeze({ then: (onValue) => onValue(7) })), 7);
      await nextTurn();
      assertEnded('⏱ Call to load took 5.00ms: { then: [Function then] } (not awaited)', 5);
    });

    const raise = (error) => {
      throw error;
    };
    const MARKED = '⏱ Call to load took 5.00ms: { then: [Function then] } (not awaited)';
    // Each row has a `then` and its line. A third item is the line if the `then` gets only one callback.
    const odd = {
      throws: [() => raise('no'), '≪ Exception: load took 5.00ms: no'],
      'answers at once': [(onValue) => onValue?.(7), '⏱ Call to load took 5.00ms: 7'],
      'answers twice, and then throws': [
        (onValue, onError) => raise([onValue?.(7), onError?.('late')].length),
        '⏱ Call to load took 5.00ms: 7',
      ],
      'returns nothing': [
        (onValue) => void setImmediate(() => onValue?.(7)),
        '⏱ Call to load took 5.00ms: 7',
        MARKED,
      ],
      'returns nothing, and fails': [
        (_, onError) => void setImmediate(() => onError?.('no')),
        '≪ Exception: load took 5.00ms: no',
        MARKED,
      ],
    };
    for (const [name, [answer, line, lineForOne = line]] of Object.entries(odd)) {
      const then = (...callbacks) => answer(...callbacks);
      const oddUses = {
        await: async (result) => await result,
        then: (result) => result.then((value) => value),
      };
      for (const [useName, use] of Object.entries(oddUses)) {
        test(`a then that ${name} behaves as unwrapped, with ${useName}`, async () => {
          const outcomeOf = (result) => Promise.allSettled([(async () => await use(result))(), nextTurn()]);
          assert.deepEqual(await outcomeOf(load({ then })), await outcomeOf({ then }));
          assertEnded(useName === 'then' ? lineForOne : line, 5);
        });
      }
    }

    test('then gives its own promise, unless its callback may be that of an await', async () => {
      const own = Promise.resolve();
      const object = { then: (onValue) => void onValue(7) ?? own };
      const nameless = [() => {}][0];
      for (const callback of [nameless, nameless.bind(), Math.abs])
        assert.equal(load(object).then(callback, callback), own);
    });

    test('then keeps the properties of a promise that it gives to finally', async () => {
      const object = { then: (...callbacks) => Object.assign(query().then(...callbacks), { id: 1 }) };
      const promise = Promise.prototype.finally.call(load(object), () => {});
      assert.deepEqual([promise.id, await promise], [1, 7]);
    });

    test('a then that is given data gets it untouched, also on a copy, and the call ends once', async () => {
      const callback = () => {};
      for (const args of [['minor'], [{ required: true }], [null], [], [callback, 'label'], [1, callback]]) {
        const rule = load({ is: true, then: (...given) => given }, { showTimingOnly: true });
        const copy = { ...rule };
        assert.deepEqual([rule.then(...args), copy.then(...args)], [args, args]);
        await nextTurn();
        assert.deepEqual([copy.then(...args), copy.then(callback)], [args, [callback]]);
        assertEnded('⏱ Call to load took 5.00ms (not awaited)', 5);
        resetTallies();
      }
    });

    test('a use one microtask later is followed, and one after two microtasks is not', async () => {
      const soon = load(query());
      await undefined;
      assert.equal(await soon.then((value) => value), 7);
      assertEnded('⏱ Call to load took 305ms: 7', 305);
      const late = load(query());
      await undefined;
      await undefined;
      assert.equal(Object.hasOwn(late, 'then'), false);
      assertLines('⏱ Call to load took 5.00ms: Query { runs: 0 } (not awaited)');
    });

    test("a copy that has an earlier call's temporary then is followed by itself", async () => {
      const first = load({ then: (...callbacks) => query().then(...callbacks) });
      const copy = { ...first };
      await first;
      lines.length = 0;
      resetTallies();
      assert.equal(await load(copy), 7);
      assertEnded('⏱ Call to load took 305ms: 7', 305);
    });

    test("a copy's use does not end the call, which the object's own use still does", async () => {
      const result = load(query());
      const awaited = Promise.resolve(result);
      const copy = Object.defineProperties(Promise.resolve(1), Object.getOwnPropertyDescriptors(result));
      assert.deepEqual([await copy.then((value) => value), await awaited], [1, 7]);
      assertEnded('⏱ Call to load took 305ms: 7', 305);
    });

    test('an object that the caller freezes is followed, and so is a copy of an own then', async () => {
      const own = { then: (...callbacks) => query().then(...callbacks) };
      for (const use of [() => Object.freeze(load(Object.create(own))), () => ({ ...load(own) })]) {
        assert.equal(await use(), 7);
        assertEnded('⏱ Call to load took 305ms: 7', 305);
        resetTallies();
      }
    });

    test('a proxy that binds then to its target is followed, and so is a proxy of the result', async () => {
      const get = (target, key) => (key === 'then' ? target.then.bind(target) : target[key]);
      for (const use of [() => load(new Proxy(query(), { get })), () => new Proxy(load(query()), { get })]) {
        assert.equal(await use(), 7);
        assertEnded('⏱ Call to load took 305ms: 7', 305);
        resetTallies();
      }
    });

    test("an error's stack keeps its async callers", async () => {
      const failing = new Query(async () => {
        await nextTurn();
        throw new Error('no');
      });
      async function service() {
        await load(failing);
      }
      async function controller() {
        await service();
      }
      const { stack: text } = await controller().catch((error) => error);
      assert.match(text, /at async service .*\n +at async controller /);
    });
  });
}

test('an ignored rejection is reported exactly once', async () => {
  const { stdout } = await run(`
    configure({ logFunc() {}, followPromiseLike: true });
    process.on('unhandledRejection', (reason) => console.log(reason));
    class Eager extends Promise {}
    const makers = [
      (reason) => Eager.reject(reason),
      (reason) => ({ then: (...callbacks) => Promise.reject(reason).then(...callbacks) }),
      (reason) => ({ then(...callbacks) { Promise.reject(reason).then(...callbacks); } }),
    ];
    for (const wrap of [(fn) => fn, logCalls, (fn) => logCalls(tallyCalls(fn))]) {
      for (const make of makers.map((fn) => wrap(fn))) {
        make('unused');
        make('then').then(() => {});
        (async () => await make('await'))();
        make('caught').then(undefined, () => {});
        await new Promise(setImmediate);
      }
      console.log('-');
    }`);
  const reported = stdout.split('-\n', 3).map((text) => text.trim().split('\n').sort().join());
  assert.deepEqual(reported, Array(3).fill('await,await,await,then,then,then,unused'));
});

test('a failure that a callback has handled is not reported, even if then returns its source', async () => {
  const { stdout } = await run(`
    process.on('unhandledRejection', (reason) => console.log(reason));
    const make = (source) => ({ then: (...callbacks) => void source.then(...callbacks) ?? source });
    const load = logCalls(make, { logFunc() {}, followPromiseLike: true });
    for (const handle of [() => {}, () => 'fallback', async () => await new Promise(setImmediate)])
      load(Promise.reject('handled')).then(undefined, handle);
    load(Promise.reject('handled')).then(undefined, () => Promise.reject('again'));`);
  assert.equal(stdout, 'again\n');
});

test('a then that has no prototype works', async () => {
  const then = Object.setPrototypeOf((onValue) => onValue(spend(300) ?? 7), null);
  assert.equal(await log(() => ({ then }), { showReturnsOnly: true })(), 7);
  assertLines('⏱ Call to load took 300ms: 7');
});

test('two copies of funlog share the temporary then', async () => {
  const { stdout, stderr } = await run(`
    const other = await import('${libraryUrl}?other');
    class Job { then(onValue) { setImmediate(() => onValue(spend(300))); } }
    const options = { name: 'load', followPromiseLike: true, showReturnsOnly: true };
    const load = other.logCalls(logCalls(() => new Job(), options), options);
    await load();
    const unused = load();
    await new Promise(setImmediate);
    console.log(Reflect.ownKeys(unused));`);
  assert.equal(stdout, '[]\n');
  assert.equal(
    stderr,
    '⏱ Call to load() took 300ms: undefined\n'.repeat(2) +
      '⏱ Call to load() took 0ns: Job {} (not awaited)\n'.repeat(2),
  );
});

test('a fast call after the first is still followed under a threshold', async () => {
  const load = log((object) => object, { ifSlowerThanSec: 0.1 });
  load(1);
  await load(query());
  assertLines('⏱ Call to load took 300ms');
});

test('configure turns it on for all three wrappers, and a wrapper can opt out', async () => {
  configure({ followPromiseLike, showReturnsOnly: true, periodicRatio: Infinity });
  const load = (_id) => query();
  assert.equal(await logIfModifies(logCalls(tallyCalls(load)))(1), 7);
  assertLines('⏱ Call to load(1) took 300ms: 7', 'load(1) -> 7');
  assert.deepEqual(figures('totalSec'), [[0.3]]);
  configure({ minLevel: 'error' });
  assert.equal(Object.hasOwn(tallyCalls(load, { followPromiseLike: false })(1), 'then'), false);
});

test('logIfModifies marks a result that nobody awaits', async () => {
  logIfModifies((_id) => query(), { name: 'load', followPromiseLike })(1);
  await nextTurn();
  assertLines('load(1) -> Query { runs: 0 } (not awaited)');
});

test("an object like Fastify's reply gets no mark and no note", async () => {
  class Reply {
    then() {}
    hijack() {}
  }
  log(
    tally(() => new Reply()),
    { showTimingOnly: true },
  )();
  await nextTurn();
  logTallies();
  assertLines(
    '⏱ Call to load took 0ns',
    '⏱ Function tallies:\n    load() was called 1 time, total time 0ns, avg per call 0ns',
  );
});

test('a call that sampling skips is followed too, and so are all later ones', async () => {
  const load = silently('load', (object) => object, { followPromiseLike, sampleEvery: 1e6 });
  for (let n = 0; n < 1000; n++) load(0);
  await load(query());
  await assert.rejects(async () => await load(query('no')));
  assert.deepEqual(figures('calls', 'errors', 'totalSec'), [[1002, 1, 0.6]]);
});

test('a then behind a getter is marked with or without the option, with no read and no advice', async () => {
  const { stdout, stderr } = await run(`
    class Lazy { get then() { console.log('read'); } }
    class Full extends Lazy { secret = 1; catch() {} }
    const plain = { get then() { console.log('read'); } };
    configure({ showReturnsOnly: true, periodicRatio: Infinity });
    for (const followPromiseLike of [true, false])
      for (const result of [new Lazy(), new Full(), plain]) logCalls(() => result, { name: 'load', followPromiseLike })();
    tallyCalls(() => new Full(), { name: 'load' })();`);
  const results = ['Lazy {} (not awaited)', 'Full (not awaited)', '{ then: [Getter] }'];
  assert.equal(stdout, '');
  assert.deepEqual(stderr.trimEnd().split('\n'), [
    ...[...results, ...results].map((result) => `⏱ Call to load() took 0ns: ${result}`),
    '⏱ Function tallies:',
    '    load() was called 1 time, total time 0ns, avg per call 0ns',
    '    note: not awaited, and timed only until they returned: load() × 1',
  ]);
});
