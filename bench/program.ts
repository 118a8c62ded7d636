// The slowdown of a real program, marked, with every method of its four main classes tallied.
import { readFileSync } from 'node:fs';
import { Lexer, marked, Parser, Renderer, Tokenizer } from 'marked';
import { getTallies, resetTallies, type TallyCallsOptions, tallyCalls, traceCalls } from '../funlog.ts';
import { median, printHeader, printRow, timeSideBySide } from './measure.ts';
import { sink } from './peers.ts';

const markdown = readFileSync('node_modules/marked/README.md', 'utf8').repeat(10);
const render = (): void => sink(marked.parse(markdown, { async: false }));

async function whileTallied<T>(options: TallyCallsOptions, work: () => Promise<T>): Promise<T> {
  resetTallies();
  const stop = traceCalls([Lexer, Parser, Renderer, Tokenizer], tallyCalls({ logFunc: sink, ...options }));
  return work().finally(stop);
}

export async function benchmarkProgram(): Promise<void> {
  const time = async (): Promise<number> => (await timeSideBySide({ render })).render / 1e6;
  const runs = { plain: [] as number[], exact: [] as number[], sampled: [] as number[] };
  for (let round = 0; round < 3; round++) {
    runs.plain.push(await time());
    runs.exact.push(await whileTallied({}, time));
    runs.sampled.push(await whileTallied({ sampleEvery: 100 }, time));
  }
  await whileTallied({}, async () => render());
  const calls = getTallies().reduce((sum, tally) => sum + tally.calls, 0);
  printHeader(`marked, ${calls.toLocaleString('en')} method calls a run`, 'Time', 'Ratio');
  for (const [name, ms] of Object.entries(runs)) {
    printRow(name, `${median(ms).toFixed(2)} ms`, `${(median(ms) / median(runs.plain)).toFixed(2)}×`);
  }
}
