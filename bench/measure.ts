import { measure } from 'mitata';

export type Case = () => unknown;
/** By the name of the case. */
export type Figures = Record<string, number>;

const ROUNDS = 21;
// No forced collections: they throw away optimised code, which a running program would keep.
const EACH_ROUND = { min_cpu_time: 30e6, min_samples: 1, batch_samples: 16, gc: () => {} };

export function median(values: number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1] as number;
}

/** Median nanoseconds for each case. Rounds take the cases in turn, so drift touches all alike. */
export async function timeSideBySide(cases: Record<string, Case>): Promise<Figures> {
  const runs = Object.entries(cases).map(([name, run]) => ({ name, run, ns: [] as number[] }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { run, ns } of runs) {
      ns.push((await measure(run, EACH_ROUND)).p50);
      // Peers that queue work, such as spans to export, get to do it.
      await new Promise((resolve) => setTimeout(resolve));
    }
  }
  return Object.fromEntries(runs.map(({ name, ns }) => [name, median(ns)]));
}
