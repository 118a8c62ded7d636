// One whole run, in which every case takes its turn. Prints its figures as JSON.
import { configure, logTalliesOnExit, resetConfig } from '../funlog.ts';
import { acornCases } from './acorn.ts';
import { callCases, stderrCases } from './calls.ts';
import { deferredCases, requestCases } from './deferred.ts';
import { heapGrowth, wrapAndCall } from './footprint.ts';
import { timeSideBySide } from './measure.ts';
import { sink } from './peers.ts';

const IN_MEMORY = { logFunc: sink, minLevel: 'info' } as const;

logTalliesOnExit(false);
configure(IN_MEMORY);
const times = await timeSideBySide({
  ...(await callCases()),
  ...(await deferredCases()),
  ...(await acornCases()),
});
const wrapping = await timeSideBySide({ wrapping: wrapAndCall });
const heap = heapGrowth();
resetConfig();
const toStderr = await timeSideBySide(await stderrCases());
configure(IN_MEMORY);
const inRequests = await timeSideBySide(await requestCases());
console.log(JSON.stringify({ ...times, ...wrapping, ...toStderr, ...inRequests, heap }));
