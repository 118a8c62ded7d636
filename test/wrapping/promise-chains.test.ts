// followPromiseLike changes no result, whatever the object is and however the caller uses it.
// biome-ignore-all lint/suspicious/noThenProperty: these objects are meant to be awaited
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { logCalls } from '../../funlog.ts';
import { REFLECTIONS, recordChains, STEPS } from '../support/fixtures/chains.ts';
import { Query } from '../support/fixtures/query.ts';
import { lines, nextTurn } from '../support/harness.ts';
import { silently } from '../support/tallying.ts';

class Subclass extends Promise {}

class OtherSpecies extends Promise {
  static get [Symbol.species]() {
    return Promise;
  }
}

/** Like a query of postgres.js, it starts its work at the first `then`. */
class LazySubclass extends OtherSpecies {
  #start;
  constructor(work) {
    const own = {};
    super((resolve) => Object.assign(own, { resolve }));
    this.#start = () => own.resolve(work());
  }
  then(...callbacks) {
    this.#start?.();
    this.#start = undefined;
    return super.then(...callbacks);
  }
}

/** Like workerpool's promise, it adopts only its own class. Any other thenable is a value to it. */
class Insular {
  /** A promise of `[failed, outcome]`. The list keeps the engine from adopting the outcome. */
  #state;
  constructor(state) {
    this.#state = state;
  }
  then(onValue, onError) {
    const next = this.#state.then(([failed, outcome]) => {
      const callback = failed ? onError : onValue;
      if (!callback) return [failed, outcome];
      const answer = callback(outcome);
      return answer instanceof Insular ? answer.#state : [false, answer];
    });
    return new Insular(next.catch((error) => [true, error]));
  }
}

const bindMethods = { get: (target, key) => (key === 'constructor' ? Promise : target[key]?.bind?.(target)) };

/** An object whose `then` passes its callbacks on, and returns what `pick` chooses. */
function onlyThen(source, pick) {
  return {
    then(...callbacks) {
      return pick({ derived: source.then(...callbacks), self: this, source });
    },
  };
}

const KINDS = {
  'a subclass': (work) => new Subclass((resolve) => resolve(work())),
  'a subclass with another species': (work) => new OtherSpecies((resolve) => resolve(work())),
  'a lazy subclass': (work) => new LazySubclass(work),
  'a proxy of a promise': (work) => new Proxy(work(), bindMethods),
  'a lazy query': (work) => new Query(work),
  "an object that borrows a promise's methods": (work) => {
    const { catch: onFailure, finally: atEnd } = Promise.prototype;
    return Object.assign(new Query(work), { catch: onFailure, finally: atEnd });
  },
  'a promise that adopts only its own class': (work) => {
    const state = work().then((value) => [false, value]);
    return new Insular(state.catch((error) => [true, error]));
  },
  'an object that has only then': (work) => onlyThen(work(), ({ derived }) => derived),
  'a then that returns nothing': (work) => onlyThen(work(), () => {}),
  'a then that returns its own object': (work) => onlyThen(work(), ({ self }) => self),
  'a then that returns its source': (work) => onlyThen(work(), ({ source }) => source),
};

const options = { name: 'load', followPromiseLike: true };
const log = (fn) => logCalls(fn, { ...options, showTimingOnly: true });
const WRAPPINGS = [log, (fn) => log(silently('load', fn, options))];

function drawsOf(names, maxSteps, reflections) {
  // There are many kinds of `then`, so they are drawn as one group.
  const step = fc.oneof(
    fc.constantFrom(...names.filter((name) => name.startsWith('then'))),
    fc.constantFrom(...names.filter((name) => !name.startsWith('then'))),
  );
  const chain = fc.record({
    reflection: fc.constantFrom(...reflections),
    steps: fc.array(step, { maxLength: maxSteps }),
    isIgnored: fc.boolean(),
  });
  const chains = fc.array(chain, { minLength: 1, maxLength: 2 });
  return fc.record({ fails: fc.boolean(), isSlow: fc.boolean(), isLate: fc.boolean(), chains });
}

/** A `then` that returns its source makes no chain, so a second step or a `finally` has nothing to follow. */
function drawsFor(kind, reflections) {
  const names = Object.keys(STEPS);
  if (!kind.endsWith('source')) return drawsOf(names, 3, reflections);
  const withoutFinally = names.filter((name) => !name.startsWith('finally'));
  return drawsOf(withoutFinally, 1, reflections);
}

/** A frozen object cannot lose its temporary `then`. docs/reference.md says which uses that breaks. */
function isWithinLimits(kind, { chains }) {
  const [first, second = ''] = chains.map(({ reflection }) => reflection);
  if (kind.includes('proxy')) return first !== 'frozen' && second !== 'frozen';
  return first !== 'frozen' || !/plain object|heir of a copy/.test(second);
}

async function record(make, { fails, isSlow, isLate, chains }, wrap) {
  let runs = 0;
  async function work() {
    runs++;
    if (isSlow) await nextTurn();
    if (fails) throw 'failed';
    return 7;
  }
  // The work and each of the three steps wait for one turn at most.
  const isDone = (turns) => turns > 5;
  const seen = await recordChains(wrap(() => make(work))(), chains, { isLate, isDone });
  return { ...seen, runs };
}

/** docs/reference.md says that a `then` that returns its source may report an unhandled rejection twice. */
const withoutRepeats = (seen) => ({ ...seen, unhandled: [...new Set(seen.unhandled)] });

async function assertSameAsUnwrapped(kind, draws) {
  const compared = kind.endsWith('source') ? withoutRepeats : (seen) => seen;
  const property = fc.asyncProperty(draws, async (draw) => {
    const unwrapped = compared(await record(KINDS[kind], draw, (fn) => fn));
    for (const wrap of WRAPPINGS) {
      lines.length = 0;
      assert.deepEqual(compared(await record(KINDS[kind], draw, wrap)), unwrapped);
      assert.equal(lines.length, 1);
    }
  });
  await fc.assert(property, { seed: 20261225, numRuns: 500, includeErrorInReport: true });
}

for (const kind of Object.keys(KINDS)) {
  test(`${kind} behaves as unwrapped in any chain, and its call gets one line`, () =>
    assertSameAsUnwrapped(kind, drawsFor(kind, ['none'])));

  test(`${kind} behaves as unwrapped when it is copied, inherited, frozen or bound`, async () => {
    const draws = drawsFor(kind, Object.keys(REFLECTIONS)).filter((draw) => isWithinLimits(kind, draw));
    await assertSameAsUnwrapped(kind, draws);
  });
}
