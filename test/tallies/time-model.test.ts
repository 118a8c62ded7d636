// Random trees of calls, of every kind of function, are checked against a simple model of their times.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { configure, getTallies, logCalls, logTallies, resetTallies, tallyCalls } from '../../funlog.ts';
import { Query } from '../support/fixtures/query.ts';
import { spend } from '../support/harness.ts';

const SYNC_KINDS = ['function', 'generator'];
const ALL_KINDS = [...SYNC_KINDS, 'async', 'promise', 'lazy', 'eager', 'asyncGenerator'];
const isSync = ({ kind }) => SYNC_KINDS.includes(kind);
const isGenerator = ({ kind }) => /generator/i.test(kind);
const isPromiseLike = ({ kind }) => kind === 'lazy' || kind === 'eager';
const nameOf = ({ kind, letter }) => `${kind} ${letter}`;

/** A call, the calls that it makes, and how its caller uses it. Synchronous code calls only its like. */
function calls(kinds, depth) {
  const childrenOf = (childKinds) =>
    depth === 0 ? fc.constant([]) : fc.array(calls(childKinds, depth - 1), { maxLength: 3 });
  const callOf = (kind) =>
    fc.record({
      kind: fc.constant(kind),
      letter: fc.constantFrom('a', 'b'),
      seconds: fc.nat(9),
      waits: fc.boolean(),
      throws: fc.constantFrom(false, false, true),
      children: childrenOf(isSync({ kind }) ? SYNC_KINDS : ALL_KINDS),
      isCaught: fc.boolean(),
      // How a generator is consumed, and after how many steps it is stopped.
      use: fc.constantFrom('drain', 'break', 'throw', 'return', 'queue', 'delegate'),
      steps: fc.nat(3),
    });
  return fc.oneof(...kinds.map(callOf));
}

/**
 * Runs a tree, and returns all that its functions saw, with the model's figures. Only one call works at a
 * time. So a second belongs to each call on the `path` from the root to the call that spends it.
 */
async function execute(root, wrap) {
  const seen = [];
  const model = {};
  const clocks = {};
  const functions = {};

  function work(path, seconds = path.at(-1).seconds) {
    spend(seconds * 1000);
    const names = path.map(nameOf);
    for (const [index, call] of path.entries()) {
      const figures = model[names[index]];
      figures.loggedSec += seconds;
      // Synchronous recursion counts once, but each async call counts from its start to its end.
      if (!isSync(call) || names.indexOf(names[index]) === index) figures.totalSec += seconds;
      if (isSync(call) && index === path.length - 1) figures.selfSec += seconds;
    }
    // Each function on the path has this second on the clock, once.
    for (const name of new Set(names)) clocks[name].wallSec += seconds;
    if (path.length > 0) clocks[names.at(-1)].ownSec += seconds;
    // A second that no synchronous call has taken may be the own work of any function on the path.
    if (!path.some(isSync)) for (const name of new Set(names)) clocks[name].boundSec += seconds;
  }

  function start(call, callerPath) {
    const name = nameOf(call);
    const selfSec = isSync(call) ? 0 : undefined;
    clocks[name] ??= { wallSec: 0, ownSec: 0, boundSec: 0 };
    model[name] ??= { calls: 0, errors: 0, totalSec: 0, selfSec, loggedSec: 0 };
    model[name].calls++;
    functions[name] ??= wrap(bodies[call.kind], name);
    return functions[name](call, [...callerPath, call]);
  }

  function finish(call) {
    if (call.throws) throw `${nameOf(call)} failed`;
    return call.seconds;
  }

  function onFailure(call, error) {
    model[nameOf(call)].errors++;
    seen.push({ error });
    if (!call.isCaught) throw error;
  }

  // A generator yields once for itself and at least once for each child, so it is still running when stopped.
  const stepsBeforeStop = ({ steps, children }) => Math.min(steps, 1 + children.length);
  const stop = (generator, { use }) => (use === 'throw' ? generator.throw('stopped') : generator.return(-1));

  function useSync(call, path) {
    try {
      const result = start(call, path);
      if (!isGenerator(call)) return seen.push(result);
      if (call.use === 'throw' || call.use === 'return') {
        for (let step = 0; step < stepsBeforeStop(call); step++) seen.push(result.next());
        seen.push(stop(result, call));
      }
      for (const value of result) {
        seen.push(value);
        work(path, 1);
        if (call.use === 'break') break;
      }
    } catch (error) {
      onFailure(call, error);
    }
  }

  async function useAsync(call, path) {
    if (isSync(call)) return useSync(call, path);
    try {
      const result = start(call, path);
      // This promise has settled already, so what the caller does before it awaits is not the callee's time.
      const hasSettled = !isGenerator(call) && !isPromiseLike(call) && !call.waits && !call.children.length;
      if (hasSettled) work(path, 1);
      if (isPromiseLike(call) && call.steps === 0) return await result.then((value) => seen.push(value));
      if (!isGenerator(call)) return seen.push(await result);
      if (call.use === 'queue') {
        seen.push(await Promise.all(Array.from({ length: call.steps + 1 }, () => result.next())));
      }
      if (call.use === 'throw' || call.use === 'return') {
        for (let step = 0; step < stepsBeforeStop(call); step++) seen.push(await result.next());
        seen.push(await stop(result, call));
      }
      for await (const value of result) {
        seen.push(value);
        work(path, 1);
        if (call.use === 'break') break;
      }
    } catch (error) {
      onFailure(call, error);
    }
  }

  const delegatesTo = (child) => isGenerator(child) && child.use === 'delegate';
  const bodies = {
    function(call, path) {
      work(path);
      for (const child of call.children) useSync(child, path);
      return finish(call);
    },
    async async(call, path) {
      if (call.waits) await null;
      work(path);
      for (const child of call.children) await useAsync(child, path);
      return finish(call);
    },
    promise(call, path) {
      work(path);
      return bodies.async(call, path);
    },
    lazy(call, path) {
      work(path);
      return new Query(() => bodies.async(call, path));
    },
    eager(call, path) {
      const promise = bodies.async(call, path);
      return new Query(() => promise);
    },
    *generator(call, path) {
      try {
        yield work(path);
        for (const child of call.children) {
          if (!delegatesTo(child)) yield useSync(child, path);
          else
            try {
              seen.push(yield* start(child, path));
            } catch (error) {
              onFailure(child, error);
            }
        }
        return finish(call);
      } finally {
        work(path);
      }
    },
    async *asyncGenerator(call, path) {
      try {
        if (call.waits) await null;
        yield work(path);
        for (const child of call.children) {
          if (!delegatesTo(child)) yield await useAsync(child, path);
          else
            try {
              seen.push(yield* start(child, path));
            } catch (error) {
              onFailure(child, error);
            }
        }
        return finish(call);
      } finally {
        work(path);
      }
    },
  };

  await useAsync({ ...root, isCaught: true }, []);
  return { seen, model, clocks };
}

/** Checks each time on the clock, and that each upper bound lies between the true self time and the model's bound. */
function assertClocks(clocks) {
  let report = '';
  logTallies({ sortBy: 'self', logFunc: (text) => (report = text) });
  for (const { name, totalSec, wallSec, selfSec } of getTallies()) {
    const expected = clocks[name];
    assert.equal(wallSec, totalSec > 1.1 * expected.wallSec ? expected.wallSec : undefined, name);
    if (selfSec !== undefined) continue;
    const shown = Number.parseFloat(new RegExp(`  ${name}\\(\\).*self time ≤(\\S+)`).exec(report)[1]);
    assert.ok(shown >= expected.ownSec && shown <= expected.boundSec, `${name}: ${shown}`);
  }
}

const orders = {
  'logCalls around tallyCalls': (log, tally) => (fn, name) => log(tally(fn, { name }), name),
  'tallyCalls around logCalls': (log, tally) => (fn, name) => tally(log(fn, name), { name }),
};

for (const [title, stack] of Object.entries(orders)) {
  test(`any tree of calls has the unwrapped outcome and the model's figures, with ${title}`, () =>
    fc.assert(
      fc.asyncProperty(calls(ALL_KINDS, 3), async (root) => {
        resetTallies();
        configure({ followPromiseLike: true });
        const entries = [];
        const log = (fn, name) =>
          logCalls(fn, { name, showTimingOnly: true, logEntry: (entry) => entries.push(entry) });
        const plain = await execute(root, (fn) => fn);
        const wrapped = await execute(root, stack(log, tallyCalls));
        assert.deepEqual(wrapped.seen, plain.seen);
        const figures = getTallies().map(({ name, calls, errors, totalSec, selfSec }) => {
          const own = entries.filter(({ fn }) => fn === name);
          assert.deepEqual(
            [own.length, own.filter(({ event }) => event === 'exception').length],
            [calls, errors],
          );
          const loggedSec = own.reduce((sum, { elapsedSec }) => sum + elapsedSec, 0);
          return [name, { calls, errors, totalSec, selfSec, loggedSec }];
        });
        assert.deepEqual(Object.fromEntries(figures), plain.model);
        assertClocks(plain.clocks);
      }),
      { seed: 20261221, numRuns: 300 },
    ));
}
