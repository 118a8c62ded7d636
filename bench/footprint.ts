// Memory over many calls, the price of wrapping, and the size of the code.
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { do_not_optimize as keep } from 'mitata';
import { tallyCalls } from '../funlog.ts';

export function heapGrowth(): number {
  const add = tallyCalls((a: number, b: number) => a + b, { periodicRatio: Infinity });
  function heapAfter(calls: number): number {
    for (let n = 0; n < calls; n++) add(n, 1);
    if (!globalThis.gc) throw new Error('run with --expose-gc');
    for (let pass = 0; pass < 10; pass++) globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  }
  const afterMillion = heapAfter(1e6);
  return heapAfter(9e6) - afterMillion;
}

export function wrapAndCall(): void {
  function perRequest(n: number): number {
    return n;
  }
  keep(tallyCalls(perRequest, { periodicRatio: Infinity })(1));
}

export function gzippedBytes(exports: string): number {
  const { outputFiles } = buildSync({
    stdin: { contents: `export ${exports} from '../funlog.ts'`, resolveDir: '.' },
    bundle: true,
    minify: true,
    format: 'esm',
    charset: 'utf8',
    write: false,
  });
  return gzipSync(outputFiles[0]?.contents ?? '', { level: 9 }).length;
}
