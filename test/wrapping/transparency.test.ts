// A wrapped function behaves as before, under each wrapper.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { getTallies, logCalls, logIfModifies, logNote, tallyCalls } from '../../funlog.ts';
import { run } from '../support/child.ts';
import { assertLines, lines, nextTurn, spend } from '../support/harness.ts';

const wrappers = {
  logCalls,
  tallyCalls,
  logIfModifies,
  indented: logCalls({ indent: true, onCall() {} }),
  // Past its first thousand calls, and so mostly on the untimed path.
  sampled(fn) {
    const warmUp = tallyCalls(() => {}, { name: 'sampled', sampleEvery: 1e6 });
    for (let n = 0; n < 1000; n++) warmUp();
    return tallyCalls(fn, { name: 'sampled', sampleEvery: 1e6 });
  },
};

for (const [title, wrap] of Object.entries(wrappers)) {
  describe(title, () => {
    test('passes on this, the arguments, the result and what is thrown', () => {
      const [self, arg] = [{}, {}];
      const [gotSelf, gotArgs] = wrap(function (...args) {
        return [this, args];
      }).call(self, arg, undefined);
      assert.equal(gotSelf, self);
      assert.deepEqual([gotArgs[0] === arg, gotArgs.length], [true, 2]);
      assert.throws(
        wrap(() => {
          throw arg;
        }),
        (caught) => caught === arg,
      );
    });

    test('constructs', () => {
      function Point(x) {
        this.x = x;
        this.target = new.target;
      }
      const Wrapped = wrap(Point);
      class Sub extends Wrapped {}
      assert.deepEqual({ ...new Wrapped(1) }, { x: 1, target: Point });
      assert.deepEqual({ ...new Sub(2) }, { x: 2, target: Sub });
      assert.ok(
        new Wrapped() instanceof Point && new Point() instanceof Wrapped && new Sub() instanceof Point,
      );
      const Bound = wrap(Point.bind(null));
      assert.ok(new Bound() instanceof Bound);
      Wrapped.prototype = { replaced: true };
      assert.ok(new Wrapped().replaced && new Wrapped() instanceof Point);
      assert.throws(() => new (wrap(() => {}))(), TypeError);
    });

    test('looks the same', () => {
      const tag = Symbol('tag');
      function handler(_error, _request, _response, _next) {
        handler.hits += handler.step;
      }
      Object.assign(handler, { [tag]: 'x', hits: 0, step: 1 });
      Reflect.defineMetadata('path', '/cart', handler);
      const wrapped = wrap(handler);
      wrapped.step = 5;
      wrapped();
      assert.deepEqual([wrapped.name, wrapped.length, `${wrapped}`], ['handler', 4, `${handler}`]);
      assert.deepEqual({ ...wrapped }, { [tag]: 'x', hits: 5, step: 5 });
      assert.equal(`${wrap(wrapped)}`, `${handler}`);
      assert.equal(Reflect.getOwnMetadata('path', wrapped), '/cart');
      for (const fn of [async () => {}, function* () {}, async function* () {}]) {
        assert.equal(Object.getPrototypeOf(wrap(fn)), Object.getPrototypeOf(fn));
      }
    });

    test('never calls the then of a thenable', async (t) => {
      const then = t.mock.fn();
      class Lazy extends Promise {}
      Object.assign(Lazy.prototype, { then });
      const { proxy, revoke } = Proxy.revocable({}, {});
      revoke();
      const lookalikes = [
        { then },
        { then, [Symbol.toStringTag]: 'Promise' },
        new Lazy(() => {}),
        Object.create(Promise.prototype),
        new Proxy(Promise.resolve(), {}),
        proxy,
      ];
      for (const thenable of lookalikes) assert.ok(wrap(() => thenable)() === thenable);
      await nextTurn();
      assert.equal(then.mock.callCount(), 0);
    });

    test('returns one promise twice, and keeps a promise that has properties', async () => {
      const shared = Promise.resolve(1);
      const get = wrap(() => shared);
      assert.equal(get(), get());
      assert.equal(await get(), 1);
      for (const key of ['kill', Symbol('kill')]) {
        const subprocess = Object.assign(Promise.resolve(2), { [key]() {} });
        assert.equal(wrap(() => subprocess)(), subprocess);
      }
    });

    test('keeps a generator lazy, and passes next, throw and return through', () => {
      const seen = [];
      function* talk() {
        seen.push('started');
        try {
          seen.push(yield 1);
          yield 2;
        } catch (error) {
          yield `caught ${error}`;
        } finally {
          yield 'cleaning';
        }
      }
      const generator = wrap(talk)();
      assert.ok(generator instanceof talk && generator[Symbol.iterator]() === generator);
      assert.deepEqual(seen, []);
      const steps = [
        generator.next(),
        generator.next('hi'),
        generator.throw('x'),
        generator.return(9),
        generator.next(),
      ];
      assert.deepEqual(
        steps.map((step) => step.value),
        [1, 2, 'caught x', 'cleaning', 9],
      );
      assert.deepEqual([seen, Reflect.ownKeys(generator)], [['started', 'hi'], []]);
    });
  });
}

test('a thenable is logged as a plain return, and a promise of another realm at settlement', async () => {
  logCalls(
    function query() {
      return new (class Query extends Promise {})(() => {});
    },
    { showReturnsOnly: true },
  )();
  const foreign = runInNewContext('(spend) => Promise.resolve(5).then(spend)');
  await logCalls(foreign, { name: 'foreign', showTimingOnly: true })(spend);
  assertLines('⏱ Call to query() took 0ns: Query (not awaited)', '⏱ Call to foreign took 5.00ms');
});

test('each call that returns a shared promise is logged', async () => {
  const shared = Promise.resolve(1);
  const get = logCalls(() => shared, { name: 'get', showReturnsOnly: true });
  await Promise.all([get('a'), get('b')]);
  assertLines('⏱ Call to get(a) took 0ns: 1', '⏱ Call to get(b) took 0ns: 1');
});

test('a rejection is unhandled exactly when the caller ignores it', async () => {
  const { stdout } = await run(`
    configure({ logFunc() {} });
    process.on('unhandledRejection', (reason) => console.log(reason));
    for (const wrap of [logCalls, tallyCalls, logIfModifies, logCalls({ indent: true })]) {
      const shared = Promise.reject('shared');
      const twice = wrap(() => shared);
      twice(), twice();
      for (const fail of [async (reason) => { throw reason; }, (reason) => Promise.reject(reason)]) {
        wrap(fail)('ignored');
        wrap(fail)('caught').catch(() => {});
      }
      await new Promise(setImmediate);
    }`);
  assert.equal(stdout, 'shared\nignored\nignored\n'.repeat(4));
});

test("another library's wrapper that only looks async is not trusted to return a new promise", () => {
  const original = tallyCalls(async function load() {});
  const shared = Promise.resolve();
  const subprocess = Object.assign(Promise.resolve(), { kill() {} });
  for (const lookalike of [
    (promise) => promise,
    {
      asyncGet(promise) {
        return promise;
      },
    }.asyncGet,
  ]) {
    Object.setPrototypeOf(lookalike, Object.getPrototypeOf(original)).toString = () => `${original}`;
    const get = logCalls(tallyCalls(lookalike));
    assert.equal(get(shared), get(shared));
    assert.equal(get(subprocess), subprocess);
  }
});

describe('a generator ends once, and counts only its own time', () => {
  function* rows(count, failure = undefined) {
    for (let row = 0; row < count; row++) yield spend(1);
    if (failure) throw failure;
  }

  test('on completion, on break and on failure', () => {
    const wrapped = logCalls(rows);
    const generator = wrapped(3);
    for (const _ of generator) spend(100);
    generator.next();
    for (const _ of wrapped(5)) break;
    assert.throws(() => [...wrapped(1, 'bad')]);
    assertLines(
      '≫ Call: rows(3)',
      '≪ Call done: rows(3) took 3.00ms: yielded 3',
      '≫ Call: rows(5)',
      '≪ Call done: rows(5) took 1.00ms: yielded 1',
      '≫ Call: rows(1, bad)',
      '≪ Exception: rows(1, bad) took 1.00ms: bad',
    );
  });

  async function* pages() {
    try {
      for (;;) {
        await nextTurn();
        yield spend(10);
      }
    } finally {
      logNote('closed');
    }
  }

  test('when async, and left with break', async () => {
    for await (const _ of logCalls(pages)()) {
      spend(1000);
      break;
    }
    assertLines('≫ Call: pages()', 'closed', '≪ Call done: pages() took 10.00ms: yielded 1');
  });

  test('when async steps queue up', async () => {
    const generator = logCalls(pages, { showReturnsOnly: true })();
    await Promise.all([generator.next(), generator.next(), generator.next(), generator.return()]);
    assertLines('closed', '⏱ Call to pages() took 30.00ms: yielded 3');
  });
});

for (const option of ['logFunc', 'logger', 'logEntry', 'reprFunc', 'enabled', 'onCall']) {
  for (const kind of ['', 'async']) {
    test(`a ${option} that ${kind ? 'rejects' : 'throws'} earns one warning`, async () => {
      const outcome = await run(`
        const broken = ${kind} () => { throw new Error('boom'); };
        const base = '${option}' === 'logger' ? {} : { logFunc() {} };
        const double = logCalls((n) => n * 2, { ...base, ${option}: ${option === 'logger' ? '{ info: broken }' : 'broken'} });
        console.log(double(1), double(2));`);
      assert.deepEqual(outcome, {
        stdout: '2 4\n',
        stderr: `funlog: ${option} failed: Error: boom\n`,
        code: 0,
        signal: null,
      });
    });
  }
}

test('an error in funlog before a call does not reach the program', (t) => {
  const broken = t.mock.method(performance, 'now', () => assert.fail('no clock'));
  const doubles = Object.values(wrappers).map((wrap) => wrap((n) => n * 2));
  assert.deepEqual(
    doubles.map((double) => double(2)),
    [4, 4, 4, 4, 4],
  );
  broken.mock.restore();
  logCalls(function after() {}, { showCallsOnly: true })();
  assert.equal(lines.pop(), '≫ Call: after()');
});

test('a lazy promise that a callback returns is not started', (t) => {
  const then = t.mock.fn();
  class Lazy extends Promise {}
  Object.assign(Lazy.prototype, { then });
  logCalls(() => {}, { onCall: () => new Lazy(() => {}) })();
  assert.equal(then.mock.callCount(), 0);
});

test('wrapped functions run unobserved while funlog is at work', () => {
  const record = logCalls(function record(line) {
    lines.push(line);
  });
  const quiet = logCalls(function quiet() {});
  class Item {
    @logCalls toJSON() {
      return 1;
    }
  }
  const take = logCalls(function take() {}, {
    logFunc: record,
    reprFunc: quiet,
    onCall: quiet,
    enabled: () => !quiet(),
  });
  take(new Item());
  assertLines('≫ Call: take(Item(1))', '≪ Call done: take() took 0ns: undefined');
});

test('a wrapper adds one frame to the stack', () => {
  const frames = () => new Error().stack.split('\n').filter((frame) => frame.includes('funlog.ts')).length;
  const wrapped = [logCalls, tallyCalls, wrappers.sampled].map((wrap) => wrap(frames));
  assert.deepEqual(
    wrapped.map((fn) => fn()),
    [1, 1, 1],
  );
});

test('depth and tallies are right again after a stack overflow', () => {
  const dive = tallyCalls(
    logCalls(
      (n) => {
        spend(1);
        return n && dive(n - 1);
      },
      { indent: true, showErrorsOnly: true, logFunc() {} },
    ),
    { periodicRatio: Infinity, name: 'dive' },
  );
  assert.throws(() => dive(Infinity), RangeError);
  const [before] = getTallies();
  dive(2);
  const [after] = getTallies();
  logNote('top');
  assert.deepEqual([after.calls - before.calls, after.errors - before.errors], [3, 0]);
  assert.ok(Math.abs(after.totalSec - before.totalSec - 0.003) < 1e-9);
  assertLines('top');
});

test('nothing keeps arguments, results or discarded wrappers alive', async () => {
  const { stdout } = await run(
    `configure({ logFunc() {}, onCall() {} });
    const kept = [];
    const refs = [];
    const track = (value) => (refs.push(new WeakRef(value)), value);
    async function use(wrap) {
      const [plain, later, steps] = [() => track({}), async () => track({}), function* () { yield track({}); }].map((fn) => wrap(fn));
      plain.call(track({}), track({}));
      await later(track({}));
      const generator = steps(track({}));
      [...generator];
      kept.push(plain, later, steps);
      track(wrap(track(() => {})))();
    }
    for (const wrap of [logCalls, tallyCalls, logIfModifies, logCalls({ indent: true })]) await use(wrap);
    await new Promise(setImmediate);
    gc();
    console.log(refs.length, refs.filter((ref) => ref.deref()).length, kept.length);`,
    { flags: ['--expose-gc'] },
  );
  assert.equal(stdout, '36 0 12\n');
});
