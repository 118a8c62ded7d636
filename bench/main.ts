// Prints the tables of docs/performance.md, from several whole runs. An argument says how many.
import { execFileSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzippedBytes } from './footprint.ts';
import { CALLS } from './loops.ts';
import { type Figures, median } from './measure.ts';

const CALL_ROWS: [title: string, ours: string, ...rivals: string[]][] = [
  ['`tallyCalls`', 'tallied', 'floor'],
  ['the same, against other timers', 'tallied', 'timerify', 'prom-client', 'OpenTelemetry'],
  ['`tallyCalls`, async', 'async tallied', 'async floor'],
  ['`tallyCalls`, a plain function that returns a promise', 'tallied, plain', 'async floor, plain'],
  ['both wrappers, async', 'both, async', 'two async floors'],
  ['both wrappers, a plain function that returns a promise', 'both, plain', 'two async floors, plain'],
  ['the same, inside an `AsyncLocalStorage`', 'both, in a request', 'two async floors, in a request'],
  ['the same, with `showRunningAfterSec`', 'both, with a timer', 'two async floors, in a request'],
  ['`tallyCalls`, a followed promise-like object', 'tallied, query', 'async floor, query'],
  ['`tallyCalls`, a generator of three values', 'tallied, generator', 'generator floor'],
  ['`tallyCalls`, `sampleEvery: 100`', 'sampled', 'floor'],
  ['`ifSlowerThanSec`, fast call', 'quick', 'floor'],
  ['`enabled: false`', 'disabled', 'floor'],
  ['below `minLevel`', 'silenced', 'floor'],
  ['`logCalls`, two lines', 'logged', 'inspect', 'logger-decorator'],
  [
    'the same, with an order',
    'logged order',
    'JSON.stringify, order',
    'inspect, order',
    'logger-decorator, order',
  ],
  ['the same, with an entity of 24 columns', 'logged entity', 'inspect, entity'],
  ['the same, with 150 characters of SQL', 'logged SQL', 'inspect, SQL'],
  ['a logged call inside another, four lines', 'logged, nested', 'inspect, nested'],
  ['a failure, with its `logEntry`', 'logged failure', 'inspect, failure'],
  ['`showTimingOnly`', 'timing only', 'execution-time-decorators'],
  ['the same, written to a file through stderr', 'timing to stderr', 'console.error'],
  ['formatting a million objects', 'a million', 'a thousand'],
];

const runCount = Number(process.argv[2] ?? 7);
if (!Number.isInteger(runCount) || runCount < 1) throw new Error(`not a number of runs: ${process.argv[2]}`);
const runs = Array.from({ length: runCount }, runOnce);

/** The run's stderr is a real file, because some cases write their lines there. */
function runOnce(): Figures {
  const folder = mkdtempSync(join(tmpdir(), 'funlog-bench-'));
  const path = join(folder, 'stderr');
  const stderr = openSync(path, 'w');
  try {
    const args = ['--expose-gc', 'dist/run.js'];
    return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8', stdio: [0, 'pipe', stderr] }));
  } catch {
    throw new Error(`a run failed:\n${readFileSync(path, 'utf8').slice(-2000)}`);
  } finally {
    closeSync(stderr);
    rmSync(folder, { recursive: true });
  }
}

function figure(run: Figures, name: string): number {
  const value = run[name];
  if (value === undefined) throw new Error(`no case is named ${name}`);
  return value;
}

function medianOf(name: string): number {
  return median(runs.map((run) => figure(run, name)));
}

/** A ratio is taken within each run. */
function ratioCells(ratioIn: (run: Figures) => number): string[] {
  const ratios = runs.map(ratioIn);
  return [
    `${median(ratios).toFixed(2)}×`,
    `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`,
  ];
}

function printTable(titles: string[], rows: string[][]): void {
  console.log();
  for (const cells of [titles, titles.map(() => '---'), ...rows]) console.log(`| ${cells.join(' | ')} |`);
}

const perCall = (name: string): string => `${Math.round(medianOf(name) / CALLS).toLocaleString('en')} ns`;
const added = (run: Figures, name: string): number => figure(run, name) - figure(run, 'acorn plain');
const kilobytes = (bytes: number): string => `${(bytes / 1024).toFixed(1)} KB`;

console.log(`Node ${process.version}, ${process.platform}, ${cpus().length} × ${cpus()[0]?.model}`);
printTable(
  ['Case', 'funlog', 'Against', 'Ratio', `Range of ${runCount} runs`],
  CALL_ROWS.map(([title, ours, ...rivals]) => [
    title,
    perCall(ours),
    rivals.map((name) => `${name.split(',')[0]} ${perCall(name)}`).join('; '),
    ...ratioCells((run) => figure(run, ours) / Math.min(...rivals.map((name) => figure(run, name)))),
  ]),
);
printTable(
  ['acorn', 'One parse', "Time added, against the floor's", `Range of ${runCount} runs`],
  ['plain', 'floor', 'exact', 'sampled'].map((kind, index) => [
    kind,
    `${(medianOf(`acorn ${kind}`) / 1e6).toFixed(1)} ms`,
    ...(index < 2 ? ['', ''] : ratioCells((run) => added(run, `acorn ${kind}`) / added(run, 'acorn floor'))),
  ]),
);
printTable(
  ['Footprint', 'Measured'],
  [
    ['heap growth from a million tallied calls to ten million', kilobytes(medianOf('heap'))],
    ['wrapping a function and calling it once', `${(medianOf('wrapping') / 1000).toFixed(0)} µs`],
    ['the whole library, minified and gzipped', kilobytes(gzippedBytes('*'))],
    ['a bundle that imports only `logCalls`', kilobytes(gzippedBytes('{ logCalls }'))],
    ['a bundle that imports only `tallyCalls`', kilobytes(gzippedBytes('{ tallyCalls }'))],
  ],
);
