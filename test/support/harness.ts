// Importing this gives each test a driven clock, a clean funlog, and its lines in `lines`.
import assert from 'node:assert/strict';
import { beforeEach, test } from 'node:test';
import { configure, formatValue, logTalliesOnExit, resetConfig, resetTallies } from '../../funlog.ts';

export const lines = [];
export const clock = { ms: 0, reads: 0 };

export function spend(ms) {
  clock.ms += ms;
}

/** Asserts the lines since the last such assertion. */
export function assertLines(...expected) {
  assert.deepEqual(lines.splice(0), expected);
}

/** A test for each pair of a value and its text. */
export function check(cases, options = undefined) {
  for (const [value, expected] of cases) {
    test(expected.slice(0, 80), () => assert.equal(formatValue(value, options), expected));
  }
}

export function nextTurn() {
  return new Promise((resolve) => setImmediate(resolve));
}

/** The line of the test's source that calls this. */
export function thisLine() {
  return Number(/:(\d+):\d+\)?$/.exec(new Error().stack.split('\n')[2])[1]);
}

performance.now = () => {
  clock.reads++;
  return clock.ms;
};
logTalliesOnExit(false);

beforeEach(() => {
  delete process.env.FUNLOG;
  lines.length = 0;
  Object.assign(clock, { ms: 0, reads: 0 });
  resetTallies();
  resetConfig();
  configure({ logFunc: (line) => lines.push(line) });
});
