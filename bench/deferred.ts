// Calls that end after they return: async functions, functions that return promises or queries, and generators.
import { AsyncLocalStorage } from 'node:async_hooks';
import { logCalls, tallyCalls } from '../funlog.ts';
import type { Case } from './measure.ts';
import { asyncFloor, type Fn, generatorFloor, type Wrap } from './peers.ts';
import { loops, seasoned } from './setup.ts';

const addLater = async (a: number, b: number): Promise<number> => a + b;
const ASYNC: Fn[] = [
  async (n) => `${n}`,
  async (n) => [n],
  async (n) => ({ n }),
  async () => {},
  async (n) => n / 3,
];

const passOn = (a: number, b: number): Promise<number> => addLater(a, b);
const PLAIN: Fn[] = [
  (n) => Promise.resolve(`${n}`),
  (n) => Promise.resolve([n]),
  (n) => Promise.resolve({ n }),
  () => Promise.resolve(),
  (n) => addLater(n, 0.5),
];

/** It starts its work in `then`, as a query does. */
class Query {
  readonly value: unknown;
  constructor(value: unknown) {
    this.value = value;
  }
  // biome-ignore lint/suspicious/noThenProperty: it is meant to be awaited
  then(onValue: Fn, onError: Fn): Promise<unknown> {
    return Promise.resolve(this.value).then(onValue, onError);
  }
}
const addInQuery = (a: number, b: number): Query => new Query(a + b);
const QUERIES: Fn[] = [
  (n) => new Query(`${n}`),
  (n) => new Query([n]),
  (n) => new Query({ n }),
  () => new Query(undefined),
  (n) => new Query(n / 3),
];

function* threeValues(a: number, b: number): Generator<number> {
  yield a;
  yield b;
  yield a + b;
}
const GENERATORS: Fn[] = [
  function* (n) {
    yield `${n}`;
  },
  function* (n) {
    yield [n];
  },
  function* (n) {
    yield { n };
  },
  function* () {},
  function* (n) {
    yield n / 3;
  },
];

const QUIET = { ifSlowerThanSec: 0.5, alwaysShowErrors: true, followPromiseLike: true };
/** The two wrappers of the production recipe. Neither prints anything for a fast call that succeeds. */
const logged = logCalls(QUIET);
const following = tallyCalls({ followPromiseLike: true });
const both: Wrap = (fn) => logged(following(fn));
const watching = logCalls({ ...QUIET, showRunningAfterSec: 10 });
const bothWithTimer: Wrap = (fn) => watching(following(fn));
const twoFloors: Wrap = (fn) => asyncFloor(asyncFloor(fn));

async function awaiting(wrap: Wrap, fn: Fn, others: Fn[]): Promise<Case> {
  return (await loops()).awaiting(seasoned(wrap, fn, others, async (result) => await result));
}

async function iterating(wrap: Wrap): Promise<Case> {
  return (await loops()).iterating(seasoned(wrap, threeValues, GENERATORS, Array.from));
}

export async function deferredCases(): Promise<Record<string, Case>> {
  return {
    'async floor': await awaiting(asyncFloor, addLater, ASYNC),
    'async tallied': await awaiting(tallyCalls, addLater, ASYNC),
    'async floor, plain': await awaiting(asyncFloor, passOn, PLAIN),
    'tallied, plain': await awaiting(tallyCalls, passOn, PLAIN),
    'two async floors': await awaiting(twoFloors, addLater, ASYNC),
    'both, async': await awaiting(both, addLater, ASYNC),
    'two async floors, plain': await awaiting(twoFloors, passOn, PLAIN),
    'both, plain': await awaiting(both, passOn, PLAIN),
    'async floor, query': await awaiting(asyncFloor, addInQuery, QUERIES),
    'tallied, query': await awaiting(following, addInQuery, QUERIES),
    'generator floor': await iterating(generatorFloor),
    'tallied, generator': await iterating(tallyCalls),
  };
}

/** Time these last. Once an `AsyncLocalStorage` has run, every promise in the process is slower. */
export async function requestCases(): Promise<Record<string, Case>> {
  const requests = new AsyncLocalStorage<object>();
  async function inRequest(wrap: Wrap): Promise<Case> {
    const loop = await awaiting(wrap, passOn, PLAIN);
    return async () => await requests.run({}, loop);
  }
  return {
    'two async floors, in a request': await inRequest(twoFloors),
    'both, in a request': await inRequest(both),
    'both, with a timer': await inRequest(bothWithTimer),
  };
}
