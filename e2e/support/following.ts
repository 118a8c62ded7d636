// The wrappers that tests put around a function that returns a promise-like object. Each logs one line.
import { logCalls } from '../../funlog.ts';
import { silently } from '../../test/support/tallying.ts';

const options = { name: 'load', followPromiseLike: true };

export const log = (fn) => logCalls(fn, { ...options, showTimingOnly: true });
export const STACKS = { 'one wrapper': log, 'two wrappers': (fn) => log(silently('load', fn, options)) };
