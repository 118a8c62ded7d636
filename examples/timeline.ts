// Writes calls in Chrome's trace-event format, to open in Perfetto or DevTools' Performance panel.
// Usage: tsx examples/timeline.ts > timeline.json
import { type CallRecord, logCalls } from '../funlog.ts';

const traceEvents: object[] = [];

// A record's arguments are raw, passwords and all, so they stay out of the file.
function onCall({ name, startedAt, elapsedSec }: CallRecord): void {
  // "X" is a complete event, in microseconds. Viewers nest the events of one thread by their times.
  const times = { ts: startedAt * 1e3, dur: elapsedSec * 1e6 };
  traceEvents.push({ name, ph: 'X', ...times, pid: 1, tid: 1 });
}

@logCalls({ showErrorsOnly: true, onCall })
class Sorter {
  sort(list: number[]): number[] {
    if (list.length < 2) return list;
    const middle = list.length >> 1;
    return this.merge(this.sort(list.slice(0, middle)), this.sort(list.slice(middle)));
  }

  merge(left: number[], right: number[]): number[] {
    return [...left, ...right].sort((a, b) => a - b);
  }
}

new Sorter().sort([4, 1, 3, 2]);
console.log(JSON.stringify({ traceEvents }));
