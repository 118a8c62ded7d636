// The loops that call a function under test. Many calls to a run hide the harness's own cost.
import { do_not_optimize as keep } from 'mitata';
import type { Fn } from './peers.ts';

export const CALLS = 200;

export const withNumbers = (fn: Fn) => (): void => {
  for (let n = 0; n < CALLS; n++) keep(fn(n, 2));
};

export const withValue = (fn: Fn, value: unknown) => (): void => {
  for (let n = 0; n < CALLS; n++) keep(fn(value));
};

export const catching = (fn: Fn) => (): void => {
  for (let n = 0; n < CALLS; n++) {
    try {
      fn(n, 2);
    } catch (error) {
      keep(error);
    }
  }
};

export const awaiting = (fn: Fn) => async (): Promise<void> => {
  for (let n = 0; n < CALLS; n++) keep(await fn(n, 2));
};

export const iterating = (fn: Fn) => (): void => {
  for (let n = 0; n < CALLS; n++) for (const value of fn(n, 2)) keep(value);
};
