// One whole run, in which every case takes its turn. Prints its figures as JSON.
import { configure, logTalliesOnExit } from '../funlog.ts';
import { acornCases } from './acorn.ts';
import { callCases } from './calls.ts';
import { deferredCases, requestCases } from './deferred.ts';
import { heapGrowth, wrapAndCall } from './footprint.ts';
import { timeSideBySide } from './measure.ts';
import { sink } from './peers.ts';

logTalliesOnExit(false);
configure({ logFunc: sink, minLevel: 'info' });
const times = await timeSideBySide({
  ...(await callCases()),
  ...(await deferredCases()),
  ...(await acornCases()),
});
const wrapping = await timeSideBySide({ wrapping: wrapAndCall });
const heap = heapGrowth();
const inRequests = await timeSideBySide(await requestCases());
console.log(JSON.stringify({ ...times, ...wrapping, ...inRequests, heap }));
