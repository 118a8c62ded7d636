// Synchronous calls: through each kind of wrapper, the floors and the peers.

import { runInThisContext } from 'node:vm';
import { formatValue, logCalls, tallyCalls } from '../funlog.ts';
import type { Case } from './measure.ts';
import * as peers from './peers.ts';
import { loops, seasoned } from './setup.ts';

const add = (a: number, b: number): number => a + b;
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

const SQL =
  'SELECT o.id, o.total, c.email FROM orders o JOIN customers c ON c.id = o.customer_id ' +
  "WHERE o.status = 'paid' AND o.created_at > $1 ORDER BY 1 LIMIT 50";
const run = (sql: string): number => sql.length;

/** A row of 24 columns, as an ORM gives it. It does not fit in the default width. */
class Product {
  id = 7041;
  createdAt = new Date('2026-01-02T03:04:05Z');
  updatedAt = new Date('2026-02-03T04:05:06Z');
  deletedAt = null;
  name = 'Walnut desk';
  slug = 'walnut-desk';
  sku = 'DESK-0042';
  description = 'A solid walnut desk with two drawers and a cable tray';
  status = 'published';
  price = 49900;
  currency = 'EUR';
  taxRate = 0.19;
  stock = 12;
  reserved = 3;
  weight = 31.5;
  width = 140;
  height = 75;
  depth = 70;
  colour = 'brown';
  brandId = 18;
  categoryId = 4;
  featured = false;
  shippable = true;
  notes = null;
}
const priceOf = (product: Product): number => product.price;

// The error is made once, since making it would outweigh logging it. It has a full stack of ten frames,
// from a file whose name holds a secret's name.
const deepError =
  "(function at(depth) { return depth > 0 ? at(depth - 1) : new Error('connection lost'); })(10)";
const filename = '/srv/app/dist/auth/token.service.js';
const error = Object.assign(runInThisContext(deepError, { filename }), { code: 'ECONNRESET' });
const fail = (): never => {
  throw error;
};

async function adding(wrap: peers.Wrap): Promise<Case> {
  return (await loops()).withNumbers(seasoned(wrap, add));
}

async function nesting(wrap: peers.Wrap): Promise<Case> {
  const inner = seasoned(wrap, add);
  return (await loops()).withNumbers(wrap((a: number, b: number) => inner(a, b)));
}

async function passing(wrap: peers.Wrap, fn: peers.Fn, value: unknown): Promise<Case> {
  return (await loops()).withValue(seasoned(wrap, fn), value);
}

async function failing(wrap: peers.Wrap): Promise<Case> {
  return (await loops()).catching(seasoned(wrap, fail));
}

async function formatting(length: number): Promise<Case> {
  const rows = Array.from({ length }, (_, id) => ({ id, name: 'row' }));
  return (await loops()).withValue((value) => peers.sink(formatValue(value)), rows);
}

export async function callCases(): Promise<Record<string, Case>> {
  return {
    floor: await adding(peers.floor),
    tallied: await adding(tallyCalls),
    sampled: await adding(tallyCalls({ sampleEvery: 100, name: 'sampled' })),
    quick: await adding(logCalls({ ifSlowerThanSec: 1 })),
    disabled: await adding(logCalls({ enabled: false })),
    silenced: await adding(logCalls({ level: 'debug' })),
    timerify: await adding(peers.timerify),
    'prom-client': await adding(peers.promClient),
    OpenTelemetry: await adding(peers.otelSpan),
    logged: await adding(logCalls),
    inspect: await adding(peers.inspectByHand),
    'logger-decorator': await adding(peers.withLoggerDecorator),
    'logged, nested': await nesting(logCalls),
    'inspect, nested': await nesting(peers.inspectByHand),
    'logged order': await passing(logCalls, totalOf, order),
    'JSON.stringify, order': await passing(peers.stringifyByHand, totalOf, order),
    'inspect, order': await passing(peers.inspectByHand, totalOf, order),
    'logger-decorator, order': await passing(peers.withLoggerDecorator, totalOf, order),
    'logged entity': await passing(logCalls, priceOf, new Product()),
    'inspect, entity': await passing(peers.inspectByHand, priceOf, new Product()),
    'logged SQL': await passing(logCalls, run, SQL),
    'inspect, SQL': await passing(peers.inspectByHand, run, SQL),
    'logged failure': await failing(logCalls({ showErrorsOnly: true, logEntry: peers.entrySink })),
    'inspect, failure': await failing(peers.inspectFailure),
    'timing only': await adding(logCalls({ showTimingOnly: true })),
    'execution-time-decorators': await adding(peers.executionTime),
    'a million': await formatting(1e6),
    'a thousand': await formatting(1e3),
  };
}

/** Time these with no destination configured, so that funlog writes to stderr. */
export async function stderrCases(): Promise<Record<string, Case>> {
  return {
    'timing to stderr': await adding(logCalls({ showTimingOnly: true })),
    'console.error': await adding(peers.timingToConsole),
  };
}
