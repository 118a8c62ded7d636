// funlog never decides whether a promise counts as handled.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { configure, logCalls, logTallies } from '../../funlog.ts';
import { libraryUrl, run } from '../support/child.ts';
import { recordingRejections, STEPS } from '../support/fixtures/chains.ts';
import { SHARING_PROGRAMS } from '../support/fixtures/shared-promises.ts';
import { assertLines, lines, nextTurn, spend } from '../support/harness.ts';
import { figures, silently } from '../support/tallying.ts';

const log = (fn, options) => logCalls(fn, { name: 'load', showTimingOnly: true, ...options });
const both = (fn) => log(silently('load', fn), { followPromiseLike: true });
const work = () => nextTurn().then(() => spend(300));
const TIMED = '⏱ Call to load took 300ms';
const MARKED = '⏱ Call to load took 0ns (not awaited)';

describe('a program ends as it does unwrapped', { concurrency: 2 }, () => {
  for (const [title, [program, code]] of Object.entries(SHARING_PROGRAMS)) {
    test(title, async () => {
      const plain = await run(`const wrap = (fn) => fn; ${program}`);
      const wrapped = await run(`const wrap = (fn) => logCalls(tallyCalls(fn)); ${program}`);
      assert.deepEqual([plain.code, wrapped.code, wrapped.stdout], [code, code, plain.stdout]);
    });
  }
});

describe('a promise that other code may hold', () => {
  const uses = {
    ...Object.fromEntries(Object.entries(STEPS).filter(([name]) => !/^then|async|throwing/.test(name))),
    'a then': (promise) => promise.then(),
    "another promise's callback": (_promise, _note, load) => Promise.resolve().then(load),
  };
  for (const [name, use] of Object.entries(uses)) {
    test(`is timed once ${name} uses it`, async () => {
      const load = both(() => Object.assign(work(), { cancel() {} }));
      await use(use.length < 3 && load(), () => {}, load);
      await nextTurn();
      assertLines(TIMED);
      assert.deepEqual(figures('calls', 'totalSec'), [[1, 0.3]]);
    });
  }

  test('is marked if it is used only after two microtasks, in the report too', async () => {
    const [soon, late] = [both(work)(), both(work)()];
    await undefined;
    const pending = soon.then();
    await undefined;
    assertLines(MARKED);
    await Promise.all([pending, late]);
    logTallies();
    assert.deepEqual([lines[0], lines[1].split(': ').pop()], [TIMED, 'load() × 1']);
  });

  test('is followed for a second call that comes a microtask later', async () => {
    const promise = work();
    const load = log(() => promise);
    load();
    await undefined;
    await (async () => load())();
    assertLines(TIMED, TIMED);
  });

  test('keeps the work of the first microtask in its time', async () => {
    const load = log(() => Promise.resolve(300).then(spend));
    await (async () => load())();
    assertLines(TIMED);
  });

  test("leaves out the caller's work, even on a late use, if an inner wrapper knows that it had settled", async () => {
    const cached = silently('cached', async () => {});
    const pending = (async () => log(() => cached())())();
    spend(300);
    await pending;
    assertLines('⏱ Call to load took 0ns');
  });

  test('has its own prototype again, used or not, and keeps one that the program gives it', async () => {
    const [used, unused, changed] = [0, 1, 2].map(both(() => Promise.resolve()));
    const own = Object.create(Promise.prototype);
    Object.setPrototypeOf(changed, own);
    used.then();
    assert.equal(Object.getPrototypeOf(used), Promise.prototype);
    await nextTurn();
    assert.ok(Object.getPrototypeOf(unused) === Promise.prototype && Object.getPrototypeOf(changed) === own);
  });

  test('can be frozen, before or after the call, and can get a constructor', async () => {
    assert.equal(await log(() => Object.freeze(Promise.resolve(1)))(), 1);
    await nextTurn();
    await Object.freeze(log(work)());
    const promise = Object.assign(log(() => Promise.resolve())(), { constructor: 7 });
    await nextTurn();
    assert.equal(promise.constructor, 7);
    assertLines(MARKED, TIMED, MARKED);
  });

  test("is not used by funlog's own look at it, nor by that of a reprFunc", async () => {
    const take = logCalls(function take() {}, {
      showCallsOnly: true,
      reprFunc: (value) => (Array.isArray(value) ? value[0].constructor.name : undefined),
    });
    const promise = log(work)();
    take(promise, [promise]);
    await nextTurn();
    assertLines('≫ Call: take(Promise {}, Promise)', MARKED);
  });

  test('gets its line in the async context of its call, wherever it is used', async () => {
    const requests = new AsyncLocalStorage();
    configure({ logFunc: () => lines.push(requests.getStore()) });
    const promise = work();
    await Promise.all(
      ['a', 'b'].map((id) =>
        requests.run(
          id,
          log(() => promise),
        ),
      ),
    );
    assertLines('a', 'b');
  });

  test('is followed by two copies of funlog', async () => {
    const { stdout, stderr } = await run(`
      const other = await import('${libraryUrl}?other');
      const work = () => new Promise(setImmediate).then(() => spend(300));
      const options = { name: 'load', showTimingOnly: true, level: 'error' };
      for (const copy of [other, { configure }]) copy.configure({ minLevel: 'error' });
      const load = other.logCalls(logCalls(() => work(), options), options);
      await load();
      const unused = load();
      await new Promise(setImmediate);
      console.log(Object.getPrototypeOf(unused) === Promise.prototype);`);
    assert.deepEqual([stdout, stderr], ['true\n', `${TIMED}\n${TIMED}\n${MARKED}\n${MARKED}\n`]);
  });

  test('is followed through a proxy that binds then only with followPromiseLike', async () => {
    const get = (target, key) => (key === 'then' ? target.then.bind(target) : target[key]);
    for (const followPromiseLike of [true, false]) {
      const promise = work();
      await log(() => new Proxy(promise, { get }), { followPromiseLike })();
      assert.equal(Object.getPrototypeOf(promise), Promise.prototype);
    }
    assertLines(TIMED, MARKED);
  });
});

describe('a call that its caller ignores', () => {
  const cached = Promise.resolve();
  const forms = {
    'async () => {}': true,
    '() => new Promise(settle)': true,
    'function (a = {}) { /* waits */ return new Promise((resolve) => { settle(resolve); }); }': true,
    '({ a } = {}) => { return new Promise(settle).then(String).catch(String).finally(String) }': true,
    '({ load() { return new Promise((resolve) => { return /a/.test(settle(resolve)); }); } }).load': true,
    'function () { var _this = this; return new Promise(settle); }': true,
    '() => cached': false,
    '((_load) => function load() { return _load.apply(this, arguments); })(() => cached)': false,
    '() => { new Promise(settle); return cached; }': false,
    '() => { if (cached) return cached; return new Promise(settle); }': false,
    '() => { return new Promise(settle).catch(String), cached; }': false,
    '() => new Promise(settle) && cached': false,
    '() => cached ? cached : () => new Promise(settle)': false,
    '(make = () => new Promise(settle)) => cached': false,
  };
  for (const [source, isTimed] of Object.entries(forms)) {
    test(`is ${isTimed ? 'timed' : 'marked'} for ${source}`, async () => {
      const fn = new Function('settle', 'cached', `return ${source}`)((resolve) => resolve(), cached);
      log(silently('load', fn))();
      await nextTurn();
      assertLines(isTimed ? '⏱ Call to load took 0ns' : MARKED);
    });
  }

  const WARNING =
    'funlog: load returned a promise that was not awaited at once, so its time and failure are missed. ' +
    'Declaring the function async would time it, but its callers must then handle its failures\n';
  const cases = [
    ['earns one warning', 'const f = logCalls(tallyCalls(load)); await f(); f(); f();', WARNING],
    ['earns none under traceCalls', 'const api = { load }; traceCalls(api); api.load();', ''],
    ['earns none for a getter', 'class A { get ready() { return load(); } } new (logCalls(A))().ready;', ''],
  ];
  for (const [title, program, stderr] of cases) {
    test(title, async () => {
      const outcome = await run(
        `configure({ logFunc() {} }); const load = () => Promise.resolve(); ${program}`,
      );
      assert.equal(outcome.stderr, stderr);
    });
  }
});

/** Each makes a function. `start` gives a new promise, which the program settles later. */
const SHARING = {
  fresh: (start) => () => start(),
  once(start) {
    let ready = null;
    return () => (ready ??= start());
  },
  queue(start, note) {
    let tail = Promise.resolve();
    return () => {
      const result = tail.then(start);
      tail = result.catch(note);
      return result;
    };
  },
  inFlight(start, _note, running) {
    return () => {
      const promise = start();
      const forget = () => running.delete(promise);
      promise.then(forget, forget);
      return running.add(promise) && promise;
    };
  },
  withProperty: (start) => () => Object.assign(start(), { cancel() {} }),
  rejected: () => () => Promise.reject('at once'),
};
const NOT_SHARING = {
  async: (start) => async () => await start(),
  created: (start) => () => new Promise((resolve) => resolve(start())),
};

/** Runs a list of actions. Returns all that the program saw, in order, and its unhandled rejections. */
async function runProgram(actions, wrap) {
  const seen = [];
  const promises = [];
  const gates = [];
  const running = new Set();
  const start = () => new Promise((...ends) => gates.push(ends));
  const functions = {};
  const unhandled = await recordingRejections(async () => {
    for (const [position, { action, kind, step, index, fails }] of actions.entries()) {
      const note = (...values) => void seen.push([position, ...values]);
      const promise = promises.at(-1 - (index % promises.length));
      functions[kind] ??= wrap({ ...SHARING, ...NOT_SHARING }[kind](start, note, running));
      if (action === 'call') promises.push(functions[kind]());
      if (action === 'use' && promise) promises.push(STEPS[step](promise, note));
      if (action === 'look') note(promises.indexOf(promise), running.has(promise), typeof promise?.then);
      if (action === 'print') inspect(promise);
      if (action === 'settle') gates[index]?.[fails ? 1 : 0](`outcome ${index}`);
      if (action === 'microtask') note(await undefined);
      if (action === 'turn') note(await nextTurn());
    }
    for (let turn = 0; turn < 3; turn++) {
      for (const [index, [, reject]] of gates.entries()) reject(`outcome ${index}`);
      await nextTurn();
    }
  });
  return { seen, unhandled };
}

function assertSameAsUnwrapped(kinds, actions, compared) {
  const action = fc.record({
    action: fc.constantFrom('call', 'call', 'use', 'use', 'look', 'print', 'microtask', ...actions),
    kind: fc.constantFrom(...kinds),
    step: fc.oneof(
      fc.constantFrom('await', 'return', 'catch', 'all'),
      fc.constantFrom(...Object.keys(STEPS)),
    ),
    index: fc.nat(2),
    fails: fc.boolean(),
  });
  const property = fc.asyncProperty(fc.array(action, { maxLength: 20, size: 'max' }), async (drawn) => {
    configure({ minLevel: 'error', level: 'error' });
    const unwrapped = compared(await runProgram(drawn, (fn) => fn));
    for (const wrap of [log, both]) {
      lines.length = 0;
      assert.deepEqual(compared(await runProgram(drawn, wrap)), unwrapped);
    }
  });
  return fc.assert(property, { seed: 20261231, numRuns: 500, includeErrorInReport: true });
}

test('random programs that share promises keep their output, identity, order and unhandled rejections', () =>
  assertSameAsUnwrapped(Object.keys(SHARING), ['settle', 'turn'], (outcome) => outcome));

// A derived promise settles a microtask later, so these are compared without their order.
test('with functions that make their own promises, they keep their output and unhandled rejections', () =>
  assertSameAsUnwrapped([...Object.keys(NOT_SHARING), 'fresh', 'once'], ['turn'], ({ seen, unhandled }) => [
    seen.map((event) => JSON.stringify(event)).sort(),
    unhandled.sort(),
  ]));
