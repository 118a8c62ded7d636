// Memory over many calls, the price of wrapping, and the size of the code.
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { do_not_optimize as keep } from 'mitata';
import { tallyCalls } from '../funlog.ts';
import { printHeader, printRow, timeSideBySide } from './measure.ts';

function heapGrowth(): number {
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

function gzippedBytes(exports: string): number {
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

export async function benchmarkFootprint(): Promise<void> {
  const kilobytes = (bytes: number): string => `${(bytes / 1024).toFixed(1)} KB`;
  const whole = gzippedBytes('*');
  printHeader('Footprint', 'Measured', 'Target');
  printRow('heap growth from a million tallied calls to ten million', kilobytes(heapGrowth()), 'noise');
  printRow(
    'the whole library, minified and gzipped',
    kilobytes(whole),
    `10 KB${whole > 10_240 ? ', missed' : ''}`,
  );
  for (const name of ['logCalls', 'tallyCalls']) {
    printRow(`a bundle that imports only \`${name}\``, kilobytes(gzippedBytes(`{ ${name} }`)), '');
  }
  const { wrap } = await timeSideBySide({
    wrap: () =>
      keep(
        tallyCalls(
          function perRequest(n: number) {
            return n;
          },
          { periodicRatio: Infinity },
        )(1),
      ),
  });
  printRow('wrapping a function and calling it once', `${(wrap / 1000).toFixed(0)} µs`, '');
}
