// The cost of one call, beside the floors and the peers.
import { do_not_optimize as keep } from 'mitata';
import { configure, formatValue, logCalls, resetConfig, tallyCalls } from '../funlog.ts';
import { printHeader, printRow, timeSideBySide } from './measure.ts';
import * as peers from './peers.ts';

const add = (a: number, b: number): number => a + b;
const addLater = async (a: number, b: number): Promise<number> => a + b;
const order = {
  id: 7041,
  status: 'paid',
  customer: { name: 'Ada Example', email: 'ada@example.com' },
  items: [
    { sku: 'A-1', quantity: 2 },
    { sku: 'B-22', quantity: 1 },
  ],
  total: 59.9,
};
const totalOf = (placed: typeof order): number => placed.total;

/** Wraps and calls other functions first, so that no call site inside the wrapper sees just one. */
function seasoned(wrap: peers.Wrap, fn: peers.Fn): peers.Fn {
  const others: peers.Fn[] =
    fn === addLater
      ? [async (n) => `${n}`, async (n) => [n], async (n) => ({ n }), async () => {}, async (n) => n / 3]
      : [(n) => `${n}`, (n) => [n], (n) => ({ n }), () => {}, (n) => n / 3];
  for (const other of others.map((each) => wrap(each))) for (let n = 0; n < 5000; n++) other(n);
  return wrap(fn);
}

let counter = 0;

function adding(wrap: peers.Wrap): () => void {
  const wrapped = seasoned(wrap, add);
  return () => keep(wrapped(counter++ & 1023, 2));
}

function addingLater(wrap: peers.Wrap): () => Promise<unknown> {
  const wrapped = seasoned(wrap, addLater);
  return () => wrapped(counter++ & 1023, 2);
}

function ordering(wrap: peers.Wrap): () => void {
  const wrapped = seasoned(wrap, totalOf);
  return () => keep(wrapped(order));
}

function formatting(length: number): () => void {
  const rows = Array.from({ length }, (_, id) => ({ id, name: 'row' }));
  return () => peers.sink(formatValue(rows));
}

export async function benchmarkCalls(): Promise<void> {
  configure({ logFunc: peers.sink, minLevel: 'info' });
  const ns = await timeSideBySide({
    floor: adding(peers.floor),
    'async floor': addingLater(peers.asyncFloor),
    timerify: adding(peers.timerify),
    'prom-client': adding(peers.promClient),
    OpenTelemetry: adding(peers.otelSpan),
    inspect: adding(peers.inspectByHand),
    'logger-decorator': adding(peers.withLoggerDecorator),
    'inspect, order': ordering(peers.inspectByHand),
    'logger-decorator, order': ordering(peers.withLoggerDecorator),
    'execution-time-decorators': adding(peers.executionTime),
    'a thousand': formatting(1e3),
    million: formatting(1e6),
    tally: adding(tallyCalls),
    tallyAsync: addingLater(tallyCalls),
    sampled: adding(tallyCalls({ sampleEvery: 100, name: 'sampled' })),
    slowOnly: adding(logCalls({ ifSlowerThanSec: 1 })),
    disabled: adding(logCalls({ enabled: false })),
    silenced: adding(logCalls({ level: 'debug' })),
    twoLines: adding(logCalls),
    twoLinesOrder: ordering(logCalls),
    timingOnly: adding(logCalls({ showTimingOnly: true })),
  });
  resetConfig();

  type Case = keyof typeof ns;
  const time = (name: Case): string => `${Math.round(ns[name]).toLocaleString('en')} ns`;
  function row(title: string, name: Case, target: number, ...rivals: Case[]): void {
    const ratio = ns[name] / Math.min(...rivals.map((rival) => ns[rival]));
    const against = rivals.map((rival) => `${rival} ${time(rival)}`).join('; ');
    printRow(
      title,
      time(name),
      against,
      `${ratio.toFixed(2)}×`,
      `${target}×${ratio > target ? ', missed' : ''}`,
    );
  }
  printHeader('Case', 'funlog', 'Against', 'Ratio', 'Target');
  row('`tallyCalls`', 'tally', 1.25, 'floor');
  row('`tallyCalls`', 'tally', 0.2, 'timerify', 'prom-client', 'OpenTelemetry');
  row('`tallyCalls`, async', 'tallyAsync', 1.4, 'async floor');
  row('`tallyCalls`, `sampleEvery: 100`', 'sampled', 0.2, 'floor');
  row('`logCalls`, `ifSlowerThanSec`, fast call', 'slowOnly', 1.2, 'floor');
  row('`logCalls`, `enabled: false`', 'disabled', 0.1, 'floor');
  row('`logCalls`, below `minLevel`', 'silenced', 0.1, 'floor');
  row('`logCalls`, two lines', 'twoLines', 0.5, 'inspect', 'logger-decorator');
  row('the same, with an order', 'twoLinesOrder', 0.33, 'inspect, order', 'logger-decorator, order');
  row('`showTimingOnly`', 'timingOnly', 0.5, 'execution-time-decorators');
  row('formatting a million objects', 'million', 1.5, 'a thousand');
}
