// A real program: acorn parsing its own source, with every method of its Parser wrapped.
import { readFileSync } from 'node:fs';
import { tallyCalls } from '../funlog.ts';
import type { Case } from './measure.ts';
import { type Fn, floor, sink } from './peers.ts';

const source = readFileSync('node_modules/acorn/dist/acorn.js', 'utf8');

/** Each case has its own copy of acorn, so that they can take turns. */
async function parsing(copy: string, wrap: (method: Fn, name: string) => Fn): Promise<Case> {
  const { Parser }: typeof import('acorn') = await import(`${import.meta.resolve('acorn')}?${copy}`);
  for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(Parser.prototype))) {
    if (key === 'constructor' || typeof value !== 'function') continue;
    Reflect.set(Parser.prototype, key, wrap(value, `${copy} ${key}`));
  }
  return () => sink(Parser.parse(source, { ecmaVersion: 'latest' }).type);
}

export async function acornCases(): Promise<Record<string, Case>> {
  return {
    'acorn plain': await parsing('plain', (method) => method),
    'acorn floor': await parsing('floor', floor),
    'acorn exact': await parsing('exact', (method, name) => tallyCalls(method, { name })),
    'acorn sampled': await parsing('sampled', (method, name) =>
      tallyCalls(method, { name, sampleEvery: 100 }),
    ),
  };
}
