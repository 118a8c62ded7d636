// Puts every case in the state that it would have in a program that has run for a while.
import type { Fn, Wrap } from './peers.ts';

const OTHERS: Fn[] = [(n) => `${n}`, (n) => [n], (n) => ({ n }), () => {}, (n) => n / 3];

/** Wraps and calls other functions first, so that no call site inside the wrapper sees just one. */
export function seasoned(wrap: Wrap, fn: Fn, others = OTHERS, consume: Fn = () => {}): Fn {
  for (const other of others.map((each) => wrap(each))) for (let n = 0; n < 5000; n++) consume(other(n));
  return wrap(fn);
}

let copies = 0;

/** A fresh copy of the loops, so that each case has call sites of its own, as each caller would. */
export function loops(): Promise<typeof import('./loops.ts')> {
  return import(new URL(`loops.js?${copies++}`, import.meta.url).href);
}
