// The cost of one call, beside the floors and the peers.

import { configure, formatValue, logCalls, resetConfig, tallyCalls } from '../funlog.ts';
import { CALLS } from './loops.ts';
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

type Case = () => unknown;
let copies = 0;

/** A fresh copy of the loops, so that each case has call sites of its own, as each caller would. */
function loops(): Promise<typeof import('./loops.ts')> {
  return import(new URL(`loops.js?${copies++}`, import.meta.url).href);
}

async function adding(wrap: peers.Wrap): Promise<Case> {
  return (await loops()).withNumbers(seasoned(wrap, add));
}

async function addingLater(wrap: peers.Wrap): Promise<Case> {
  return (await loops()).awaiting(seasoned(wrap, addLater));
}

async function ordering(wrap: peers.Wrap): Promise<Case> {
  return (await loops()).withValue(seasoned(wrap, totalOf), order);
}

async function formatting(length: number): Promise<Case> {
  const rows = Array.from({ length }, (_, id) => ({ id, name: 'row' }));
  return (await loops()).withValue((value) => peers.sink(formatValue(value)), rows);
}

async function compare(
  title: string,
  target: number,
  funlog: Case,
  rivals: Record<string, Case>,
): Promise<void> {
  const { funlog: ours, ...theirs } = await timeSideBySide({ funlog, ...rivals });
  const times = Object.entries<number>(theirs);
  const ratio = ours / Math.min(...times.map(([, ns]) => ns));
  const show = (ns: number): string => `${Math.round(ns / CALLS).toLocaleString('en')} ns`;
  const against = times.map(([name, ns]) => `${name} ${show(ns)}`).join('; ');
  printRow(
    title,
    show(ours),
    against,
    `${ratio.toFixed(2)}×`,
    `${target}×${ratio > target ? ', missed' : ''}`,
  );
}

export async function benchmarkCalls(): Promise<void> {
  configure({ logFunc: peers.sink, minLevel: 'info' });
  // Every kind of wrapper is in use before any is timed, as in a program that has them all.
  const floor = { floor: await adding(peers.floor) };
  const loggers = async (calling: typeof adding): Promise<Record<string, Case>> => ({
    inspect: await calling(peers.inspectByHand),
    'logger-decorator': await calling(peers.withLoggerDecorator),
  });
  const timers = {
    timerify: await adding(peers.timerify),
    'prom-client': await adding(peers.promClient),
    OpenTelemetry: await adding(peers.otelSpan),
  };
  const rows: Parameters<typeof compare>[] = [
    ['`tallyCalls`', 1.25, await adding(tallyCalls), floor],
    ['the same, against other timers', 0.2, await adding(tallyCalls), timers],
    [
      '`tallyCalls`, async',
      1.4,
      await addingLater(tallyCalls),
      { 'async floor': await addingLater(peers.asyncFloor) },
    ],
    [
      '`tallyCalls`, `sampleEvery: 100`',
      0.2,
      await adding(tallyCalls({ sampleEvery: 100, name: 'sampled' })),
      floor,
    ],
    ['`ifSlowerThanSec`, fast call', 1.2, await adding(logCalls({ ifSlowerThanSec: 1 })), floor],
    ['`enabled: false`', 0.1, await adding(logCalls({ enabled: false })), floor],
    ['below `minLevel`', 0.1, await adding(logCalls({ level: 'debug' })), floor],
    ['`logCalls`, two lines', 0.5, await adding(logCalls), await loggers(adding)],
    ['the same, with an order', 0.33, await ordering(logCalls), await loggers(ordering)],
    [
      '`showTimingOnly`',
      0.5,
      await adding(logCalls({ showTimingOnly: true })),
      { 'execution-time-decorators': await adding(peers.executionTime) },
    ],
    ['formatting a million objects', 1.5, await formatting(1e6), { 'a thousand': await formatting(1e3) }],
  ];
  printHeader('Case', 'funlog', 'Against', 'Ratio', 'Target');
  for (const row of rows) await compare(...row);
  resetConfig();
}
