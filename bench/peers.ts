// What funlog is measured against: hand-written floors, and other libraries set up as their docs say.
import { createHistogram } from 'node:perf_hooks';
import { inspect } from 'node:util';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { timer } from 'execution-time-decorators';
// @ts-expect-error: the package has no types
import loggerDecorator from 'logger-decorator';
import { Histogram, Registry } from 'prom-client';

// biome-ignore lint/suspicious/noExplicitAny: each wrapper takes any function
export type Fn = (...args: any[]) => any;
export type Wrap = (fn: Fn) => Fn;

export const received = { checksum: 0 };

/** Reads a character, which makes the engine join a message that was built in pieces. */
export function sink(message: string): void {
  received.checksum ^= message.charCodeAt(message.length >> 1);
}

// `performance` is a getter on Node. Like funlog, the hand-written wrappers fetch it once a call.
export const floor: Wrap = (fn) => {
  const sums = { count: 0, total: 0 };
  return function (this: unknown, ...args) {
    const clock = performance;
    const start = clock.now();
    const result = fn.apply(this, args);
    sums.total += clock.now() - start;
    sums.count++;
    return result;
  };
};

export const asyncFloor: Wrap = (fn) => {
  const sums = { count: 0, total: 0 };
  return function (this: unknown, ...args) {
    const clock = performance;
    const start = clock.now();
    return fn.apply(this, args).then((result: unknown) => {
      sums.total += clock.now() - start;
      sums.count++;
      return result;
    });
  };
};

export const generatorFloor: Wrap = (fn) => {
  const sums = { count: 0, total: 0 };
  class Steps {
    readonly generator: Generator;
    constructor(generator: Generator) {
      this.generator = generator;
    }
    next(input: unknown): IteratorResult<unknown> {
      const clock = performance;
      const start = clock.now();
      const result = this.generator.next(input);
      sums.total += clock.now() - start;
      if (result.done) sums.count++;
      return result;
    }
    [Symbol.iterator](): this {
      return this;
    }
  }
  return function (this: unknown, ...args) {
    return new Steps(fn.apply(this, args));
  };
};

export const timerify: Wrap = (fn) =>
  (performance as unknown as typeof import('node:perf_hooks').performance).timerify(fn, {
    histogram: createHistogram(),
  });

export const promClient: Wrap = (fn) => {
  const histogram = new Histogram({ name: 'seconds', help: 'seconds', registers: [new Registry()] });
  return (...args) => {
    const end = histogram.startTimer();
    try {
      return fn(...args);
    } finally {
      end();
    }
  };
};

const discard = new BatchSpanProcessor({
  export: (_spans, done) => done({ code: 0 }),
  shutdown: async () => {},
});
const tracer = new BasicTracerProvider({ spanProcessors: [discard] }).getTracer('bench');

export const otelSpan: Wrap =
  (fn) =>
  (...args) => {
    const span = tracer.startSpan('call');
    try {
      return fn(...args);
    } finally {
      span.end();
    }
  };

export const inspectByHand: Wrap =
  (fn) =>
  (...args) => {
    sink(`Call: ${fn.name}(${args.map((arg) => inspect(arg)).join(', ')})`);
    const clock = performance;
    const start = clock.now();
    const result = fn(...args);
    sink(`Call done: ${fn.name}() took ${(clock.now() - start).toFixed(2)}ms: ${inspect(result)}`);
    return result;
  };

// This repeats `inspectByHand`, so that neither has a call site that sees both formatters.
export const stringifyByHand: Wrap =
  (fn) =>
  (...args) => {
    sink(`Call: ${fn.name}(${args.map((arg) => JSON.stringify(arg)).join(', ')})`);
    const clock = performance;
    const start = clock.now();
    const result = fn(...args);
    sink(`Call done: ${fn.name}() took ${(clock.now() - start).toFixed(2)}ms: ${JSON.stringify(result)}`);
    return result;
  };

export const timingToConsole: Wrap =
  (fn) =>
  (...args) => {
    const clock = performance;
    const start = clock.now();
    const result = fn(...args);
    console.error(`⏱ Call to ${fn.name} took ${(clock.now() - start).toFixed(2)}ms`);
    return result;
  };

export function entrySink({ message, stack }: { message: string; stack?: string }): void {
  sink(message);
  if (stack) sink(stack);
}

// `inspect` puts the stack in the error's text, so this needs no field for it.
export const inspectFailure: Wrap =
  (fn) =>
  (...args) => {
    const clock = performance;
    const start = clock.now();
    try {
      return fn(...args);
    } catch (thrown) {
      const elapsedMs = clock.now() - start;
      const [text, error] = [args.map((arg) => inspect(arg)).join(', '), inspect(thrown)];
      const message = `Exception: ${fn.name}(${text}) took ${elapsedMs.toFixed(2)}ms: ${error}`;
      const entry = { level: 'error', message, fn: fn.name, args: text, error, elapsedMs };
      entrySink(entry);
      throw thrown;
    }
  };

export const withLoggerDecorator: Wrap = (fn) => {
  const logger = (_level: string, entry: object): void => sink(JSON.stringify(entry));
  return new loggerDecorator.Decorator({ logger, paramsLevel: 'info' })()(fn);
};

export const executionTime: Wrap = (fn) => {
  const descriptor = { value: fn };
  timer({ logger: { log: sink } as never })({}, fn.name, descriptor);
  return descriptor.value;
};
