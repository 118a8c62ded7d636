// The slowdown of a real program, marked, with every method of its four main classes tallied.
import { readFileSync } from 'node:fs';
import { getTallies, resetTallies, tallyCalls, traceCalls } from '../funlog.ts';
import { printHeader, printRow, timeSideBySide } from './measure.ts';
import { sink } from './peers.ts';

const markdown = readFileSync('node_modules/marked/README.md', 'utf8').repeat(10);

/** Each case has its own copy of marked, so that the three can take turns. */
async function renderer(copy: string, sampleEvery?: number): Promise<() => void> {
  const module: typeof import('marked') = await import(`${import.meta.resolve('marked')}?${copy}`);
  const { Lexer, Parser, Renderer, Tokenizer, marked } = module;
  for (const [name, type] of Object.entries(sampleEvery ? { Lexer, Parser, Renderer, Tokenizer } : {})) {
    traceCalls(type, tallyCalls({ name: `${copy} ${name}`, sampleEvery, logFunc: sink }));
  }
  return () => sink(marked.parse(markdown, { async: false }));
}

export async function benchmarkProgram(): Promise<void> {
  const cases = {
    plain: await renderer('plain'),
    exact: await renderer('exact', 1),
    sampled: await renderer('sampled', 100),
  };
  resetTallies();
  cases.exact();
  const calls = getTallies().reduce((sum, tally) => sum + tally.calls, 0);
  const times = await timeSideBySide(cases);
  printHeader(`marked, ${calls.toLocaleString('en')} method calls a run`, 'Time', 'Ratio');
  for (const [name, ns] of Object.entries(times)) {
    printRow(name, `${(ns / 1e6).toFixed(2)} ms`, `${(ns / times.plain).toFixed(2)}×`);
  }
}
