// What the tests of tallies share.
import assert from 'node:assert/strict';
import { getTallies, tallyCalls } from '../../funlog.ts';

export const silently = (name, fn, options = {}) =>
  tallyCalls(fn, { name, periodicRatio: Infinity, ...options });
export const tallyOf = (name) => getTallies().find((tally) => tally.name === name);
export const figures = (...fields) => getTallies().map((tally) => fields.map((field) => tally[field]));

export function assertNear(actual, expected, tolerance) {
  assert.ok(Math.abs(actual - expected) <= expected * tolerance, `${actual} is not near ${expected}`);
}
