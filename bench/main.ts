// Prints the tables of docs/performance.md. Arguments choose among the parts.
import { cpus } from 'node:os';
import { logTalliesOnExit } from '../funlog.ts';
import { benchmarkCalls } from './calls.ts';
import { benchmarkFootprint } from './footprint.ts';
import { benchmarkProgram } from './program.ts';

const parts = { calls: benchmarkCalls, program: benchmarkProgram, footprint: benchmarkFootprint };
const chosen = process.argv.slice(2);

logTalliesOnExit(false);
console.log(`Node ${process.version}, ${process.platform}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const [name, run] of Object.entries(parts)) {
  if (chosen.length === 0 || chosen.includes(name)) await run();
}
