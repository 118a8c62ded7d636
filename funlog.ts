/**
 * funlog 0.1.0: logs, times and tallies function calls. One file with no dependencies.
 *
 *   const add = logCalls(function add(a: number, b: number) { return a + b; });
 *   class Cart { @tallyCalls total() {} }
 *
 * Copyright (c) 2026 the funlog authors. MIT licence. The design follows jlevy/funlog for Python.
 *
 * Sections, each standing only on those above it:
 *   Types, Host                            the options and records; the runtime
 *   Reflection, Parameter names, Content   looking at values without disturbing them
 *   Formatting, Settings                   how a line reads; where it goes
 *   Following, Wrapping, Decorating        the machinery that all three wrappers share
 *   Logging                                logCalls, logIfModifies, logNote, traceCalls
 *   Accounts, Reports, Tallying            the figures, their lines, and tallyCalls
 */

// ─── Types ───────────────────────────────────────────────────────────────────────────────────────

/** `'warning'` is another spelling of `'warn'`. */
export type Level = 'debug' | 'info' | 'warn' | 'warning' | 'error';

/** Console, pino, winston and the like. `log` stands in for a missing `info`. */
export type Logger = {
  [Method in 'debug' | 'info' | 'log' | 'warn' | 'error' | 'isLevelEnabled']?: AnyFunction;
};

/** A finished call, as `onCall` receives it. Its values are raw and unmasked. */
export interface CallRecord {
  name: string;
  args: unknown[];
  failed: boolean;
  result: unknown;
  error: unknown;
  /** Epoch milliseconds, with a fraction. */
  startedAt: number;
  elapsedSec: number;
  /** Counts from 1, in the order that calls start. */
  callNumber: number;
  /** How many `indent` calls enclose this one. */
  depth: number;
}

/** The finished calls of one function. Time in nested calls of the same function counts once. */
export interface Tally {
  name: string;
  calls: number;
  errors: number;
  totalSec: number;
  /** The total less time in tallied callees; `undefined` for async and generator functions. */
  selfSec: number | undefined;
  avgSec: number;
  minSec: number;
  maxSec: number;
  p50Sec: number;
  p95Sec: number;
  p99Sec: number;
  /** Whether `sampleEvery` left calls untimed, which makes the times estimates. */
  sampled: boolean;
}

/** An option that is `undefined` counts as absent. */
type Optional<T> = { readonly [Key in keyof T]?: T[Key] | undefined };
type AnyFunction = (...args: never[]) => unknown;
type AnyConstructor = abstract new (...args: never[]) => unknown;
type Pattern = string | RegExp | readonly (string | RegExp)[];

type OutputOptions = Optional<{
  /** The level of the lines. Default `'info'`. */
  level: Level;
  /** Receives each message, in place of stderr. Wins over `logger`. */
  logFunc: (message: string) => unknown;
  /** Receives each message through the method of its level, in place of stderr. */
  logger: Logger;
}>;

export type FormatOptions = Optional<{
  /** The most characters shown of each value; `0` or `Infinity` lifts the bound. Default 200. */
  truncateLength: number;
  /** Replaces the formatter. After `undefined` it is asked again for the values inside. */
  reprFunc: (value: unknown) => string | undefined;
  /** Further names and argument positions to show as `***`, or `false` to show everything. */
  redact: boolean | readonly (string | number)[];
}>;

type WrapperOptions = Optional<{
  /** The name to show. On a class it replaces the class's name. */
  name: string;
  /** Put the file's base name first, as in `cart.add`. Default `false`. */
  includeModule: boolean;
  /** `false`, or a test of each call's arguments, lets calls run unobserved. Default `true`. */
  // biome-ignore lint/suspicious/noExplicitAny: a decorator's options cannot know the arguments
  enabled: boolean | ((...args: any[]) => boolean);
  /** The members of a class or object to wrap: names, `*` globs or RegExps. */
  only: Pattern;
  /** The members to leave out, after `only`. With neither, those that start with `_`. */
  omit: Pattern;
  /** Receives each finished, timed call, whatever the level. */
  onCall: (call: CallRecord) => unknown;
}>;

export type LogIfModifiesOptions = OutputOptions & WrapperOptions & FormatOptions;

export type LogCallsOptions = LogIfModifiesOptions &
  Optional<{
    /** Mode: the `≫` line and nothing else. */
    showCallsOnly: boolean;
    /** Mode: one line when the call ends. */
    showReturnsOnly: boolean;
    /** Mode: name and duration, without arguments or result. */
    showTimingOnly: boolean;
    /** Mode: only `≪ Exception` lines. */
    showErrorsOnly: boolean;
    /** Above 0: one line, and only for calls that take longer. Default 0. */
    ifSlowerThanSec: number;
    /** Show the arguments. Default `true`. */
    showArgs: boolean;
    /** Default `true`, but `false` under `ifSlowerThanSec` without `showReturnsOnly`. */
    showReturnValue: boolean;
    /** As in `add(a=5, b=5)`. Default `false`. */
    showArgNames: boolean;
    /** As in `add[3](5, 5)`. Default `false`. */
    showCallNumbers: boolean;
    /** As in `add(5, 5) from cart.ts:31`. Default `false`. */
    showCaller: boolean;
    /** Two spaces for each enclosing indented call. Default `false`. */
    indent: boolean;
    /** The level of `≪ Exception` lines. Default: `level`. */
    errorLevel: Level;
  }>;

export type TallyCallsOptions = OutputOptions &
  WrapperOptions &
  Optional<{
    /** A line whenever the count or total grows by this factor; `Infinity` for none. Default 2. */
    periodicRatio: number;
    /** No line until the total reaches this. Default 0. */
    minTotalRuntimeSec: number;
    /** Also a line for any call slower than this. Default: off. */
    ifSlowerThanSec: number;
    /** After 1,000 calls, time about one in this many. Counts stay exact. Default 1. */
    sampleEvery: number;
  }>;

export type LogTalliesOptions = OutputOptions &
  Optional<{
    /** Hide smaller totals. Default 0. */
    ifSlowerThanSec: number;
    /** Aligned columns, with self time and percentiles. Default `false`. */
    table: boolean;
  }>;

export type LogTalliesOnExitOptions = LogTalliesOptions &
  Optional<{
    /** Report on SIGINT, SIGTERM and SIGHUP. Ctrl-C then ends no busy loop. Default `false`. */
    signals: boolean;
  }>;

export type Config = Omit<LogCallsOptions & TallyCallsOptions, 'name' | 'only' | 'omit'> &
  Optional<{
    /** Lines below this level are dropped. `FUNLOG` overrides it. Default `'debug'`. */
    minLevel: Level;
  }>;

/** Wraps a function, or decorates a class or member in either style of decorator. */
export interface Decorator {
  <F extends AnyFunction | AnyConstructor>(target: F): F;
  <F extends AnyFunction | AnyConstructor>(target: F, context: DecoratorContext): F;
  <This, F extends AnyFunction>(
    target: undefined,
    context: ClassFieldDecoratorContext<This, F>,
  ): (this: This, initial: F) => F;
  <T>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<T>): typeof descriptor;
}

/** A decorator that also takes options, alone or after the function to wrap. */
export interface Wrapper<Options> extends Decorator {
  <F extends AnyFunction | AnyConstructor>(target: F, options?: Options): F;
  (options?: Options): Decorator;
}

/** Undoes `traceCalls`. It is disposable wherever the compiler knows of `using`. */
export type StopTracing = (() => void) &
  (SymbolConstructor extends { dispose: infer Key extends symbol } ? Record<Key, () => void> : unknown);

// ─── Host ────────────────────────────────────────────────────────────────────────────────────────
// Declared here, so that the file needs neither Node's types nor the DOM's.

declare const performance: Clock;

type Clock = { now(): number; timeOrigin: number };
type Severity = Exclude<Level, 'warning'>;
type Listener = () => void;

interface Store<T> {
  getStore(): T | undefined;
  run(value: T, action: () => unknown): unknown;
}

interface Builtins {
  fs: { writeSync(fd: number, bytes: Uint8Array): number };
  tty: { isatty(fd: number): boolean };
  buffer: { Buffer: { from(text: string): Uint8Array } };
  async_hooks: { AsyncLocalStorage?: new <T>() => Store<T> };
}

interface Process {
  pid: number;
  env: Record<string, string | undefined>;
  getBuiltinModule<Name extends keyof Builtins>(name: Name): Builtins[Name];
  on(event: string, listener: Listener): void;
  off(event: string, listener: Listener): void;
  prependListener(event: string, listener: Listener): void;
  listeners(event: string): Listener[];
  kill(pid: number, signal: string): void;
}

const host = globalThis as unknown as Builtins['async_hooks'] & {
  process?: Process;
  console: Record<Severity, (line: string) => void>;
  Deno?: { noColor: boolean; permissions: { querySync(query: object): { state: string } } };
  DOMException: { prototype: object };
  addEventListener(type: string, listener: (event: { defaultPrevented: boolean }) => void): void;
};

function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Tries what a host may lack. A full stack says nothing about the host, so that error goes on. */
function probe<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof RangeError) throw error;
    return undefined;
  }
}

/** The only way to `process`, which may be missing, partial, or throw at any use. */
function withProcess<T>(use: (process: Process) => T): T | undefined {
  return probe(() => host.process && use(host.process));
}

function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  return withProcess((process) => process.getBuiltinModule(name));
}

function readEnv(variable: string): string | undefined {
  return withProcess((process) => {
    // Deno would stop and prompt for a variable that it has no permission to read.
    const permission = host.Deno?.permissions.querySync({ name: 'env', variable });
    return !permission || permission.state === 'granted' ? process.env[variable] : undefined;
  });
}

let clockOrigin: number | undefined;

/** Places a clock reading in the epoch, and catches up with a date that jumped, as after sleep. */
function toEpochMs(clockMs: number): number {
  const origin = Date.now() - performance.now();
  clockOrigin ??= performance.timeOrigin;
  if (!(Math.abs(origin - clockOrigin) < 1000)) clockOrigin = origin;
  return clockOrigin + clockMs;
}

type Output = (severity: Severity, line: string) => void;

const COLOURS = { debug: 90, info: 36, warn: 33, error: 31 };
let output: Output | undefined;

function writeLine(severity: Severity, line: string): void {
  output ??= openOutput();
  output(severity, line);
}

function openOutput(): Output {
  const fs = builtin('fs');
  const buffer = builtin('buffer');
  if (!fs || !buffer) return (severity, line) => host.console[severity](line);
  const isColoured = wantsColour();
  // `process.stderr` queues what a full pipe refuses, and loses it at exit. This waits instead.
  return (severity, line) => {
    const text = isColoured ? `\x1b[${COLOURS[severity]}m${line}\x1b[39m` : line;
    let bytes = buffer.Buffer.from(`${text}\n`);
    while (bytes.length > 0) {
      try {
        bytes = bytes.subarray(fs.writeSync(2, bytes));
      } catch (error) {
        if ((error as { code?: string }).code !== 'EAGAIN') return;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      }
    }
  };
}

function wantsColour(): boolean {
  const forced = readEnv('FORCE_COLOR');
  if (forced) return forced !== '0' && forced !== 'false';
  if (readEnv('NO_COLOR') || host.Deno?.noColor || readEnv('TERM') === 'dumb') return false;
  return probe(() => builtin('tty')?.isatty(2)) === true;
}

/** A value that follows `await` where the host can, and otherwise lasts until `run` returns. */
function createStore<T>(): Store<T> {
  const { AsyncLocalStorage } = builtin('async_hooks') ?? host;
  if (AsyncLocalStorage) return new AsyncLocalStorage<T>();
  let current: T | undefined;
  return {
    getStore: () => current,
    run(value, action) {
      const outer = current;
      current = value;
      try {
        return action();
      } finally {
        current = outer;
      }
    },
  };
}

/** The stack above `entry`, as text, since the live one would keep its receivers alive. */
function captureStack(entry: AnyFunction): string {
  const engine = Error as { captureStackTrace?(holder: object, entry: AnyFunction): void };
  const stack = attempt(() => {
    const holder = engine.captureStackTrace ? { stack: '' } : new Error();
    engine.captureStackTrace?.(holder, entry);
    return `${holder.stack}`;
  });
  return stack ?? '';
}

/** The file's base name and the line of the first frame that is the user's. */
function locate(stack: string): { file: string; line: string; frame: string } | undefined {
  const plumbing = /[\\/](funlog\.[cm]?[jt]s|tslib|reflect-metadata|@swc|@babel)\b|[ (]node:/;
  for (const frame of stack.split('\n')) {
    const [, file, line] = /([^\\/(@ ]+?)(?:\?.*)?:(\d+):\d+\)?$/.exec(frame) ?? [];
    if (file && line && !plumbing.test(frame)) return { file, line, frame };
  }
  return undefined;
}

type ExitHub = (report: () => void, onSignals: boolean) => void;

/** Runs `report` at exit. Every copy of funlog uses the first copy's hub, and so its listeners. */
function atExit(report: () => void, onSignals: boolean): void {
  probe(() => {
    const shared = (host.process ?? host) as Record<symbol, ExitHub>;
    const key = Symbol.for('funlog.exit');
    if (!shared[key]) Object.defineProperty(shared, key, { value: createExitHub() });
    shared[key]?.(report, onSignals);
  });
}

function createExitHub(): ExitHub {
  const reports = new Map<() => void, boolean>();
  const reportAll = (): void => {
    for (const report of reports.keys()) report();
  };
  withProcess((process) => process.on('exit', reportAll));
  probe(() => host.addEventListener(host.Deno ? 'unload' : 'pagehide', reportAll));
  // Deno dies of an error that nobody handles without any event of exit.
  for (const type of host.Deno ? ['error', 'unhandledrejection'] : []) {
    host.addEventListener(type, (event) => {
      const handlers = ['uncaughtException', 'unhandledRejection'];
      const isHandled = withProcess((process) => handlers.some((name) => process.listeners(name).length));
      if (!event.defaultPrevented && !isHandled) reportAll();
    });
  }
  let unwatchers: (() => void)[] = [];
  return (report, onSignals) => {
    reports.set(report, onSignals);
    if (![...reports.values()].includes(true)) {
      for (const unwatch of unwatchers.splice(0)) unwatch();
    } else if (unwatchers.length === 0) {
      const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
      unwatchers =
        withProcess((process) => signals.map((signal) => watchSignal(process, signal, reportAll))) ?? [];
    }
  };
}

/** Reports on a signal, and leaves its effect as it would have been. Returns a way to stop. */
function watchSignal(process: Process, signal: string, report: () => void): () => void {
  let hasCome = false;
  let isStopped = false;
  const hasRivals = (): boolean => process.listeners(signal).some((listener) => listener !== onSignal);
  const isFirst = (): boolean => process.listeners(signal)[0] === onSignal;

  // It goes first and steps aside, because other listeners count their rivals before they act.
  function onSignal(): void {
    hasCome = true;
    process.off(signal, onSignal);
    report();
    if (!hasRivals()) process.kill(process.pid, signal);
    goFirstSoon();
  }
  function goFirstSoon(): void {
    void Promise.resolve().then(() => {
      if (isStopped || isFirst() || !hasRivals()) return;
      process.off(signal, onSignal);
      process.prependListener(signal, onSignal);
    });
  }
  // A handler that has cleaned up removes itself and raises the signal again, meaning to die of it.
  function onRemoval(): void {
    if (!hasCome || !isFirst() || hasRivals()) return;
    process.off(signal, onSignal);
    report();
  }

  const listeners = Object.entries({
    [signal]: onSignal,
    newListener: goFirstSoon,
    removeListener: onRemoval,
  });
  for (const [event, listener] of listeners) process.prependListener(event, listener);
  return () => {
    isStopped = true;
    for (const [event, listener] of listeners) process.off(event, listener);
  };
}

// ─── Reflection ──────────────────────────────────────────────────────────────────────────────────
// What a value or function is, found out without running its getters.

type Callable = (this: unknown, ...args: unknown[]) => unknown;

const { apply, defineProperty, getOwnPropertyDescriptor, getPrototypeOf, ownKeys } = Reflect;

/** Stands for a value that only a getter could give. */
const GETTER = Symbol();

function isFunction(value: unknown): value is Callable {
  return typeof value === 'function';
}

function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || isFunction(value);
}

function ownValue(object: object, key: PropertyKey): unknown {
  const descriptor = getOwnPropertyDescriptor(object, key);
  return descriptor?.get ? GETTER : descriptor?.value;
}

/** An object and its prototypes, short of the `Object.prototype` of whichever realm. */
function lineage(object: object): object[] {
  const chain = [object];
  // A proxy can make the chain endless.
  for (let next = getPrototypeOf(object); next && chain.length < 100; next = getPrototypeOf(next)) {
    if (getPrototypeOf(next) || classNameOf(next) !== 'Object') chain.push(next);
  }
  return chain;
}

function holderOf(object: object, key: PropertyKey): object | undefined {
  return lineage(object).find((link) => getOwnPropertyDescriptor(link, key));
}

function inheritedValue(object: object, key: PropertyKey): unknown {
  return ownValue(holderOf(object, key) ?? object, key);
}

function hide(object: object, key: PropertyKey, value: unknown): void {
  defineProperty(object, key, { value, configurable: true, writable: true });
}

function nameOf(fn: unknown): string {
  const name = isFunction(fn) && ownValue(fn, 'name');
  return typeof name === 'string' ? name : '';
}

/** The class that `holder` is, or is the prototype of. */
function classOf(holder: object): unknown {
  return isFunction(holder) ? holder : ownValue(holder, 'constructor');
}

function classNameOf(holder: object): string {
  return nameOf(classOf(holder));
}

function sourceOf(fn: unknown): string {
  return Function.prototype.toString.call(fn);
}

function isClass(value: unknown): boolean {
  return isFunction(value) && 'prototype' in value && /^class\b/.test(sourceOf(value));
}

function isGeneratorFunction(fn: Callable): boolean {
  return String(inheritedValue(fn, Symbol.toStringTag)).endsWith('GeneratorFunction');
}

/** Truly so, and not just in looks: its promise is then new, and has no properties. */
function isAsyncFunction(fn: Callable): boolean {
  return inheritedValue(fn, Symbol.toStringTag) === 'AsyncFunction' && sourceOf(fn).startsWith('async');
}

/** A promise of any realm, but of no subclass: the `then` of a subclass may start work. */
function isPlainPromise(value: unknown): value is Promise<unknown> {
  // Kept this small so that the engine inlines it, and a primitive result costs no call.
  return typeof value === 'object' && value !== null && hasPromisePrototype(value);
}

function hasPromisePrototype(value: object): boolean {
  try {
    if (value instanceof Object && !(value instanceof Promise)) return false;
    const prototype = getPrototypeOf(value);
    if (prototype === Promise.prototype) return true;
    return (
      !!prototype && ownValue(prototype, Symbol.toStringTag) === 'Promise' && lineage(value).length === 2
    );
  } catch {
    return false;
  }
}

// ─── Parameter names ─────────────────────────────────────────────────────────────────────────────
// Read from a function's source text.

/** Space, a comment, a string, a word, an operator that matters here, or any one character. */
const TOKEN =
  /\s+|\/\/[^\n\r\u2028\u2029]*|\/\*.*?\*\/|(['"])(?:\\.|(?!\1).)*\1|(?:\.\.\.)?[\p{IDC}$]+|=>|\+\+|--|./suy;
const TEMPLATE_TEXT = /(?:\\.|(?!`|\$\{).)*(?:`|\$\{)/sy;
const REGEXP_BODY = /(?:\\.|\[(?:\\.|[^\]])*\]|[^/])*\//y;
/** Only a full parser could tell whether a slash after one of these divides. */
const UNCLEAR_BEFORE_SLASH =
  /^\.*(\.|\}|\+\+|--|await|break|case|continue|debugger|delete|do|else|extends|in|instanceof|new|of|return|throw|typeof|void|yield)$/;

/** The tokens of source text, with the number of brackets around each. Stops when in doubt. */
function* tokensOf(source: string): Generator<[token: string, depth: number]> {
  const open: string[] = [];
  let position = 0;
  const take = (pattern: RegExp): string => {
    pattern.lastIndex = position;
    const text = pattern.exec(source)?.[0] ?? '';
    position += text.length;
    return text;
  };
  for (let previous = '', token = take(TOKEN); token; token = take(TOKEN)) {
    if (/^(\s|\/[/*])/.test(token)) continue;
    // From here on a regular expression or a template is as good as an empty string.
    if (token === '/') {
      if (UNCLEAR_BEFORE_SLASH.test(previous) || (previous === ')' && open.includes('{'))) return;
      if (!/[\p{IDC}$'")\]]$/u.test(previous) && take(REGEXP_BODY)) token = '""';
    }
    const closed = /^[)\]}]$/.test(token) && open.pop();
    if (token === '`' || closed === '${') token = take(TEMPLATE_TEXT).endsWith('`') ? '""' : '${';
    yield [token, open.length];
    if (/^([([{]|\$\{)$/.test(token)) open.push(token);
    previous = token;
  }
}

/** By position. A name is right or it is missing; a rest parameter keeps its dots. */
function parameterNames(source: string): (string | undefined)[] {
  const names: (string | undefined)[] = [];
  const head: string[] = [];
  let parameter: string[] | undefined;
  for (const [token, depth] of tokensOf(source)) {
    if (!parameter) {
      // An arrow with no parentheses has only its parameter, and perhaps `async`, ahead of it.
      if (depth === 0 && token === '=>')
        return head.length === 1 || (head[0] === 'async' && head.length === 2) ? head.slice(-1) : [];
      if (depth === 0 && token === '(') parameter = [];
      head.push(token);
    } else if (depth === 0 || (depth === 1 && token === ',')) {
      const [name = '', next = '='] = parameter;
      names.push(next === '=' && /[\p{IDC}$]$/u.test(name) ? name : undefined);
      if (depth === 0) break;
      parameter = [];
    } else {
      parameter.push(token);
    }
  }
  return names;
}

// ─── Content ─────────────────────────────────────────────────────────────────────────────────────
// What an object holds, for showing and for comparing.

interface Shape {
  layout: 'atom' | 'record' | 'map' | 'list' | 'set' | 'call';
  label: string;
  values: unknown[];
  /** Of a record or a map, one for each value. */
  keys: unknown[];
  /** An error's message, apart from the label because joining would copy a huge one. */
  message: string;
}

function shape(layout: Shape['layout'], label: string, values: unknown[] = [], keys: unknown[] = []): Shape {
  return { layout, label, values, keys, message: '' };
}

/** Reads no more than `limit` values. */
function shapeOf(value: object, limit: number): Shape {
  if (isFunction(value)) return shape('atom', `[${`Function ${nameOf(value)}`.trim()}]`);
  if (Array.isArray(value)) return listShape('', value, ownValue(value, 'length') as number, limit);
  if (getPrototypeOf(value) === Object.prototype) return recordShape('', value, limit);
  return instanceShape(value, limit);
}

function listShape(label: string, list: object, length: number, limit: number): Shape {
  const values = [];
  for (let index = 0; index < length && index < limit; index++) values.push(ownValue(list, index));
  return shape('list', label, values);
}

function recordShape(label: string, record: object, limit: number): Shape {
  const keys = Object.keys(record);
  if (keys.length > limit) keys.length = limit;
  const values = keys.map((key) => ownValue(record, key));
  return shape('record', label, values, keys);
}

function instanceShape(value: object, limit: number): Shape {
  const classes = lineage(value).slice(1).map(classNameOf).filter(Boolean);
  const [name = ''] = classes;
  const builtIn = attempt(() => builtInShape(value, name, classes.pop(), limit));
  if (builtIn) return builtIn;
  const tag = inheritedValue(value, Symbol.toStringTag);
  const record = recordShape(name || (typeof tag === 'string' ? tag : ''), value, limit);
  const describe =
    inheritedValue(value, 'toJSON') ?? (!record.keys.length && inheritedValue(value, 'toString'));
  const description = name && isFunction(describe) ? attempt(() => apply(describe, value, [])) : value;
  return description === value || description === undefined ? record : shape('call', name, [description]);
}

/** Goes by the name of the base class, which holds across realms. A mere namesake makes it throw. */
function builtInShape(
  value: object,
  name: string,
  base: string | undefined,
  limit: number,
): Shape | undefined {
  switch (base) {
    case 'Map':
    case 'Set': {
      const { prototype } = base === 'Map' ? Map : Set;
      const result = shape(
        base === 'Map' ? 'map' : 'set',
        `${name}(${Reflect.get(prototype, 'size', value)})`,
      );
      for (const [key, item] of apply(prototype.entries, value, [])) {
        if (base === 'Map') result.keys.push(key);
        if (result.values.push(item) >= limit) break;
      }
      return result;
    }
    case 'Headers':
      return builtInShape(new Map(value as Iterable<[string, string]>), name, 'Map', limit);
    case 'TypedArray': {
      const length = Reflect.get(Object.getPrototypeOf(Uint8Array.prototype), 'length', value);
      return listShape(`${name}(${length})`, value, length, limit);
    }
    case 'ArrayBuffer': {
      const length = Reflect.get(ArrayBuffer.prototype, 'byteLength', value);
      return listShape(`${name}(${length})`, new Uint8Array(value as ArrayBuffer), length, limit);
    }
    case 'Date':
      return shape('atom', new Date(Date.prototype.getTime.call(value)).toJSON() ?? 'Invalid Date');
    case 'RegExp':
      return shape('atom', `${new RegExp(value as RegExp)}`);
    case 'String':
      return shape('call', name, [String.prototype.valueOf.call(value)]);
    default:
      return base === 'Error' ? errorShape(value, name) : undefined;
  }
}

function errorShape(error: object, className: string): Shape {
  const field = (key: string): unknown => {
    const value = inheritedValue(error, key);
    // A DOMException, such as an AbortError, keeps its fields behind getters of the platform's.
    const readDom = (): unknown => Reflect.get(host.DOMException.prototype, key, error);
    return value === GETTER ? (attempt(readDom) ?? value) : value;
  };
  const [name, message = ''] = [field('name'), field('message')];
  const keys = ['code', 'cause'].filter((key) => field(key) !== undefined);
  const label = typeof name === 'string' && name !== 'Error' ? name : className;
  return {
    ...shape(keys.length > 0 ? 'record' : 'atom', label, keys.map(field), keys),
    message: message === GETTER ? '[Getter]' : isObject(message) ? '[Object]' : String(message),
  };
}

const MAX_SNAPSHOT_VALUES = 2_000_000;

/** The objects reachable from `root`, each with its content as a flat list. */
function snapshot(root: unknown): Map<unknown, unknown[]> {
  const contents = new Map<unknown, unknown[]>();
  const found = new Set([root]);
  let room = MAX_SNAPSHOT_VALUES;
  for (const value of found) {
    const held = isObject(value) && !isFunction(value) && attempt(() => shapeOf(value, Math.max(room, 0)));
    if (!held) continue;
    const { layout, label, message, keys, values } = held;
    const byKey = new Map(layout === 'record' ? keys.map((key, index) => [key, values[index]]) : []);
    const ordered = layout === 'record' ? keys.sort().map((key) => byKey.get(key)) : values;
    const content = [layout, label, message, ...keys, ...ordered];
    contents.set(value, content);
    if (room > 0) for (const item of content) if (isObject(item)) found.add(item);
    room -= values.length;
  }
  return contents;
}

/** Remembers a value's content, and gives a test of whether another value differs from it. */
function remember(original: unknown): (other: unknown) => boolean {
  const before = snapshot(original);
  return (other) => {
    const after = snapshot(other);
    const compared = new Map<unknown, Set<unknown>>();
    const pairs = [[original, other]];
    for (const [a, b] of pairs) {
      const [was, is] = [before.get(a), after.get(b)];
      if (was ? was.length !== is?.length : !Object.is(a, b)) return true;
      if (!was || compared.get(a)?.has(b)) continue;
      compared.set(a, (compared.get(a) ?? new Set()).add(b));
      was.forEach((item, index) => {
        if (isObject(item) || !Object.is(item, is?.[index])) pairs.push([item, is?.[index]]);
      });
    }
    return false;
  };
}

// ─── Formatting ──────────────────────────────────────────────────────────────────────────────────

/** As in `410ns`, `12.35µs`, `310ms`, `2.07s`. */
export function formatDuration(seconds: number): string {
  if (!Number.isFinite(seconds)) return String(seconds);
  if (seconds < 0) return `-${formatDuration(-seconds)}`;
  // Each limit is where rounding carries into the next unit.
  if (seconds < 999.5e-9) return `${Math.round(seconds * 1e9)}ns`;
  if (seconds < 999.5e-6) return `${decimal(seconds * 1e8)}µs`;
  if (seconds < 999.5e-3) return `${decimal(seconds * 1e5)}ms`;
  return `${decimal(seconds * 1e2)}s`;
}

/** Two decimals below 100 and none from there, by hand because `toFixed` is slow. */
function decimal(hundredths: number): string {
  const rounded = Math.round(hundredths);
  if (rounded >= 10_000) return `${Math.round(hundredths / 100)}`;
  const whole = Math.floor(rounded / 100);
  const fraction = rounded - whole * 100;
  return whole + (fraction < 10 ? '.0' : '.') + fraction;
}

interface Secrets {
  /** Matches the name of a secret. */
  name: RegExp;
  /** Matches `name=value` or `"name": value` in text. */
  assignment: RegExp;
  /** The `redact` list, whose numbers are argument positions. */
  positions: readonly unknown[];
  plainKeys: Map<string, string>;
}

interface Style {
  width: number;
  secrets: Secrets | undefined;
  repr: ((value: unknown) => unknown) | undefined;
}

const MASK = '***';
const MAX_WIDTH = 1_000_000;
const MAX_NESTING = 100;
const MAX_ARGUMENTS = 32;
const SECRET_NAMES =
  'password passwd passphrase secret token apiKey privateKey secretKey accessKey authorization cookie credentials';

/** What follows a name in a query string, in JSON, or ahead of a quoted value. */
const ASSIGNS = /(?:[[\]]|%5[BD])*=|\\?"\s*:\s*|'?:\s*(?=['"])/;
/** A quoted value, a word, or all that is left after a bracket, since its end is hard to find. */
const ASSIGNED = /\\".*?(?:\\"|$)|"(?:\\.|[^"])*"?|'[^']*'?|[[{].*|(?:basic |bearer )?[^\s&#"]+/;

function secretsFor(extras: readonly (string | number)[]): Secrets {
  // Separators are allowed between any two letters, which covers every style of writing a name.
  const names = [...SECRET_NAMES.split(' '), ...extras]
    .filter((name): name is string => typeof name === 'string')
    .map((name) => name.match(/[\p{L}\p{N}]/gu)?.join('(?:[-_. +]|%20|%5F)*'))
    .join('|');
  return {
    name: new RegExp(`(?:${names})[-_]*$`, 'i'),
    assignment: new RegExp(`((?:${names})(?:${ASSIGNS.source}))(?:${ASSIGNED.source})`, 'gis'),
    positions: extras,
    plainKeys: new Map(),
  };
}

const DEFAULT_STYLE: Style = { width: 200, secrets: secretsFor([]), repr: undefined };
const ALL_MASKED: Style = { ...DEFAULT_STYLE, repr: () => MASK };

/** A web address with a port, whose path or query may well hold an `@`. */
const WEB_PORT = /https?:\/\/[^\s:/@]*:\d+[/?]/;
/** `//user:`, unless a port follows. */
const URL_USER = /(?:(?:^|[^/])\/\/|:\/)[^\s:/[]*:(?!\s|\d+\b(?!\S*@))/;
/** Any characters, up to an `@` before a sure host name, or else up to the last `@` of the word. */
const URL_SECRET = /\S*?(?=@[\w-]+[.:][\w.:-]+(?:[/\s]|$))|[^@]*(?=@)(?:\S*(?=@))?/;
// With no `@` ahead, the last group takes the rest of the text, so that it is searched only once.
const URL_PASSWORD = new RegExp(`${WEB_PORT.source}|(${URL_USER.source})(?:${URL_SECRET.source}|(.*))`, 'gs');
const BEARER_TOKEN = /\b(bearer\s+)[^\s"',]+/gi;

function isSecret(name: unknown, { secrets }: Style): boolean {
  return typeof name === 'string' && !!secrets?.name.test(name.slice(-100));
}

function mask(text: string, { secrets }: Style): string {
  if (!secrets || !/[=@"']|bearer/i.test(text)) return text;
  return text
    .replace(URL_PASSWORD, (all, user, rest) => (user && rest === undefined ? user + MASK : all))
    .replace(BEARER_TOKEN, `$1${MASK}`)
    .replace(secrets.assignment, `$1${MASK}`);
}

function cut(text: string, width: number): string {
  if (text.length <= width) return text;
  return `${text.slice(0, Math.max(width - 1, 0)).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** How far past the room a text is read, to tell a secret at the cut from what only starts so. */
const LOOKAHEAD = 200;

/** The start of a text, masked: at least enough of it to fill `room`. */
function excerpt(text: string, room: number, style: Style): string {
  const limit = Math.max(room, 0) + LOOKAHEAD;
  if (text.length <= limit) return mask(text, style);
  // The added `@` ends a URL's password that runs past the limit.
  return mask(`${cut(text, limit)}@`, style).replace(/…?@?$/, '…');
}

const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    const long = hex.length > 2 ? `\\u${hex.padStart(4, '0')}` : `\\x${hex.padStart(2, '0')}`;
    return SHORT_ESCAPES[character] ?? long;
  });
}

/** Most text has nothing to mask or escape, which one search can tell. */
const DELICATE = /[^ -~]|['"\\=]|[:/]\/|bearer/i;

function showText(text: string, room: number, style: Style): string {
  return text.length <= room && !DELICATE.test(text) ? text : printable(excerpt(text, room, style));
}

function showQuoted(text: string, room: number, style: Style): string {
  if (text.length <= room && !DELICATE.test(text)) return `'${text}'`;
  return `'${printable(excerpt(text, room, style).replace(/['\\]/g, '\\$&'))}'`;
}

const SIMPLE_STRING = /^[\p{L}\p{M}\p{N}_./@-]+$/u;
const READS_AS_OTHER_TYPE = /^(true|false|null|undefined|NaN|-?\d+n|\/[^/]+\/[dgimsuvy]*)$/;

function showString(text: string, style: Style): string {
  const { width } = style;
  const isSimple = text.length <= width && SIMPLE_STRING.test(text);
  if (isSimple && Number.isNaN(Number(text)) && !READS_AS_OTHER_TYPE.test(text)) return text;
  const quoted = showQuoted(text, width, style);
  if (quoted.length <= Math.max(width, 2) && text.length <= width + LOOKAHEAD) return quoted;
  return `'${cut(quoted.slice(1, -1), width - 2)}' (${text.length} chars)`;
}

/** Stops reading once `room` is overrun, and leaves the cut to its caller. */
function show(value: unknown, room: number, style: Style, parents: object[]): string {
  const custom = value === GETTER ? '[Getter]' : style.repr?.(value);
  if (typeof custom === 'string') return showText(custom, room, style);
  if (typeof value === 'string') return showQuoted(value, room, style);
  if (typeof value === 'symbol') return showText(String(value), room, style);
  if (typeof value === 'bigint') return `${value}n`;
  if (!isObject(value)) return Object.is(value, -0) ? '-0' : `${value}`;
  if (parents.includes(value)) return '[Circular]';
  if (parents.length >= MAX_NESTING) return '…';
  parents.push(value);
  try {
    // A value and its separator take three characters at the least.
    return showShape(shapeOf(value, Math.ceil(Math.max(room, 0) / 3) + 1), room, style, parents);
  } catch {
    return '[Unreadable]';
  } finally {
    parents.pop();
  }
}

function showShape(shape: Shape, room: number, style: Style, parents: object[]): string {
  const { layout, label, message, keys, values } = shape;
  let text = label && showText(label, room, style);
  if (message) text += `: ${showText(message, room, style)}`;
  if (layout === 'atom') return text;
  const isBraced = layout !== 'list' && layout !== 'call';
  if (text && layout !== 'call') text += ' ';
  if (isBraced && values.length === 0) return `${text}{}`;
  text += isBraced ? '{ ' : layout === 'list' ? '[' : '(';
  for (let index = 0; index < values.length && text.length <= room; index++) {
    const key = keys[index];
    const plainKey = layout === 'record' && showPlainKey(key as string, style);
    if (index > 0) text += ', ';
    if (plainKey) text += plainKey;
    else if (layout === 'record') text += `${showKey(key as string, room, style)}: `;
    else if (layout === 'map') text += `${show(key, room - text.length, style, parents)} => `;
    text +=
      !plainKey && isSecret(key, style) ? MASK : show(values[index], room - text.length, style, parents);
  }
  return text + (isBraced ? ' }' : layout === 'list' ? ']' : ')');
}

function showKey(key: string, room: number, style: Style): string {
  return key.length <= room && /^[\w$]+$/.test(key) ? key : showQuoted(key, room, style);
}

/** `key: ` for a short key that is no secret's. Cached, as judging keys is most of an object's cost. */
function showPlainKey(key: string, style: Style): string | undefined {
  const cache = style.secrets?.plainKeys;
  let text = cache?.get(key);
  if (text || key.length > 40 || isSecret(key, style)) return text;
  text = `${showKey(key, 40, style)}: `;
  if (cache && cache.size >= 1000) cache.clear();
  cache?.set(key, text);
  return text;
}

/** Text without quotes, as one line within the style's width. */
function showBare(text: string, style: Style): string {
  return cut(showText(text, style.width, style), style.width);
}

/** One value, as one line within the style's width. */
function showValue(value: unknown, style: Style): string {
  const { width } = style;
  // The commonest argument of all takes the shortest way. Zero has a sign to show.
  if (typeof value === 'number' && value !== 0 && !style.repr) return cut(`${value}`, width);
  if (typeof value !== 'string') return cut(show(value, width, style, []), width);
  const custom = style.repr?.(value);
  return typeof custom === 'string' ? showBare(custom, style) : showString(value, style);
}

type Names = readonly (string | undefined)[];

function isSecretArgument(index: number, names: Names, style: Style): boolean {
  const last = names[names.length - 1];
  const name = index >= names.length && last?.startsWith('.') ? last : names[index];
  // Compilers number a parameter that they rename, as in `password2` and `token_1`.
  return (
    isSecret(name?.replace(/\$?\d+$/, ''), style) ||
    isSecret(name, style) ||
    !!style.secrets?.positions.includes(index)
  );
}

/** Settles once what the parameters' names imply, and gives the way to show a call's arguments. */
function argumentsFormatter(
  names: Names,
  style: Style,
  withNames?: boolean,
): (args: readonly unknown[]) => string {
  const isMasked: boolean[] = [];
  return (args) => {
    let text = '(';
    for (let index = 0; index < args.length; index++) {
      if (index > 0) text += ', ';
      if (index === MAX_ARGUMENTS) return `${text}… ${args.length - index} more)`;
      const name = withNames && names[index];
      if (name && !name.startsWith('.')) text += `${name}=`;
      isMasked[index] ??= isSecretArgument(index, names, style);
      text += isMasked[index] ? MASK : showValue(args[index], style);
    }
    return `${text})`;
  };
}

// ─── Settings ────────────────────────────────────────────────────────────────────────────────────

type Settings = LogCallsOptions & TallyCallsOptions & LogTalliesOnExitOptions & Config;
type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];
type Rules<Options> = Record<keyof Options, Rule>;

const RANKS = { debug: 0, info: 1, warn: 2, warning: 2, error: 3 };
const LEVELS: unknown[] = Object.keys(RANKS);

const isPattern = (value: unknown): boolean =>
  typeof value === 'string' || Object.prototype.toString.call(value) === '[object RegExp]';
const isWhole = (value: unknown, least: number): boolean =>
  Number.isInteger(value) && (value as number) >= least;
const isRedactable = (value: unknown): boolean =>
  typeof value === 'string' ? /[\p{L}\p{N}]/u.test(value) : isWhole(value, 0);

const FLAG: Rule = ['true or false', (value) => typeof value === 'boolean'];
const AMOUNT: Rule = ['a number, 0 or more', (value) => typeof value === 'number' && value >= 0];
const CALLBACK: Rule = ['a function', isFunction];
const LEVEL: Rule = ["'debug', 'info', 'warn' or 'error'", (value) => LEVELS.includes(value)];
const PATTERN: Rule = ['a name, a RegExp or a list of them', (value) => [value].flat().every(isPattern)];

const OUTPUT_RULES: Rules<OutputOptions> = {
  level: LEVEL,
  logFunc: CALLBACK,
  logger: [
    'an object with level methods',
    (value) => isObject(value) && [...LEVELS, 'log'].some((key) => `${key}` in value),
  ],
};
const FORMAT_RULES: Rules<FormatOptions> = {
  truncateLength: AMOUNT,
  reprFunc: CALLBACK,
  redact: [
    'false or a list of names and argument positions',
    (value) => (Array.isArray(value) ? value.every(isRedactable) : typeof value === 'boolean'),
  ],
};
const WRAPPER_RULES: Rules<OutputOptions & WrapperOptions> = {
  ...OUTPUT_RULES,
  name: ['a string that is not empty', (value) => typeof value === 'string' && value !== ''],
  includeModule: FLAG,
  enabled: ['true, false or a function', (value) => typeof value === 'boolean' || isFunction(value)],
  only: PATTERN,
  omit: PATTERN,
  onCall: CALLBACK,
};
const MODIFIES_RULES: Rules<LogIfModifiesOptions> = { ...WRAPPER_RULES, ...FORMAT_RULES };
const LOG_RULES: Rules<LogCallsOptions> = {
  ...MODIFIES_RULES,
  showCallsOnly: FLAG,
  showReturnsOnly: FLAG,
  showTimingOnly: FLAG,
  showErrorsOnly: FLAG,
  ifSlowerThanSec: AMOUNT,
  showArgs: FLAG,
  showReturnValue: FLAG,
  showArgNames: FLAG,
  showCallNumbers: FLAG,
  showCaller: FLAG,
  indent: FLAG,
  errorLevel: LEVEL,
};
const TALLY_RULES: Rules<TallyCallsOptions> = {
  ...WRAPPER_RULES,
  periodicRatio: AMOUNT,
  minTotalRuntimeSec: AMOUNT,
  ifSlowerThanSec: AMOUNT,
  sampleEvery: ['a whole number, 1 or more', (value) => isWhole(value, 1)],
};
const REPORT_RULES: Rules<LogTalliesOptions> = { ...OUTPUT_RULES, ifSlowerThanSec: AMOUNT, table: FLAG };

/** Options that rule each other out. */
const CONFLICTS: (keyof Settings)[][] = [
  ['showCallsOnly', 'showReturnsOnly', 'showTimingOnly', 'showErrorsOnly'],
  ['showCallsOnly', 'ifSlowerThanSec'],
];

function fail(problem: string): never {
  throw new TypeError(`funlog: ${problem}`);
}

function failExpecting(what: string, expected: string, value: unknown): never {
  return fail(`${what} must be ${expected}, not ${showValue(value, DEFAULT_STYLE)}`);
}

/** A private copy of the options that are set, or a `TypeError` that names the bad one. */
function checkOptions(caller: string, rules: Record<string, Rule>, options: unknown = {}): Settings {
  if (typeof options !== 'object' || !options || Array.isArray(options)) {
    failExpecting(`the options of ${caller}`, 'an object', options);
  }
  const checked: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const rule = ownValue(rules, key) as Rule | undefined;
    if (!rule) fail(`${caller} has no option '${printable(key)}'; ${suggest(key, Object.keys(rules))}`);
    const [expected, accepts] = rule;
    if (!accepts(value)) failExpecting(`option ${key} of ${caller}`, expected, value);
    checked[key] = Array.isArray(value) ? [...value] : value;
  }
  for (const rivals of CONFLICTS) {
    const chosen = rivals.filter((key) => checked[key]);
    if (chosen.length > 1) fail(`${caller} cannot combine ${chosen.join(' with ')}; choose one`);
  }
  return checked;
}

function suggest(unknown: string, known: string[]): string {
  const stem = unknown.replace(/[^a-z]/gi, '').toLowerCase();
  const matches = known.filter((key) => key.toLowerCase().startsWith(stem));
  return matches.length === 1 ? `did you mean '${matches[0]}'?` : `expected ${known.join(', ')}`;
}

/** `own` over `base`. Choosing a mode or a destination replaces the base's choice. */
function overlay(base: Settings, own: Settings): Settings {
  const kept = { ...base };
  for (const rivals of [...CONFLICTS, ['logFunc', 'logger'] as const]) {
    if (rivals.some((key) => own[key])) for (const key of rivals) delete kept[key];
  }
  return { ...kept, ...own };
}

let config: Settings = {};
let warnedAbout = new WeakSet<object>();
let unknownSwitch = '';

/** What each call reads first. */
const state = {
  /** Goes up whenever wrappers have to settle their options anew. */
  version: 0,
  /** While funlog itself is at work, wrapped functions run unobserved. */
  isBusy: false,
  isSending: false,
};

/** Merges program-wide defaults, which reach functions already wrapped. Returns a copy of them. */
export function configure(options?: Config): Config {
  const { name, only, omit, ...rules } = { ...LOG_RULES, ...TALLY_RULES, minLevel: LEVEL };
  config = overlay(config, checkOptions('configure', rules, options));
  // Zero switches a threshold off. Kept, it would give every tallied call a line.
  if (config.ifSlowerThanSec === 0) delete (config as { ifSlowerThanSec?: number }).ifSlowerThanSec;
  state.version++;
  return checkOptions('configure', rules, config);
}

/** Forgets all that `configure` was given. */
export function resetConfig(): void {
  config = {};
  warnedAbout = new WeakSet();
  state.version++;
}

/** Does funlog's own work: unobserved, and with no error reaching the program. */
function quietly<T, Input>(work: (input: Input) => T, input?: Input): T | undefined {
  const wasBusy = state.isBusy;
  state.isBusy = true;
  try {
    return work(input as Input);
  } catch {
    return undefined;
  } finally {
    state.isBusy = wasBusy;
  }
}

function warn(problem: string): void {
  if (!isOff()) quietly(() => writeLine('warn', `funlog: ${problem}`));
}

/** The lowest rank that prints, which is `Infinity` when `FUNLOG` switches everything off. */
function minimumRank(): number {
  const value = readEnv('FUNLOG')?.replace(/\s/g, '').toLowerCase();
  if (value === 'off' || value === '0' || value === 'false') return Infinity;
  if (LEVELS.includes(value)) return RANKS[value as Level];
  if (value && value !== unknownSwitch) {
    unknownSwitch = value;
    warn(`ignoring FUNLOG=${printable(value)}; expected debug, info, warn, error or off`);
  }
  return RANKS[config.minLevel ?? 'debug'];
}

function isOff(): boolean {
  return minimumRank() === Infinity;
}

/** A user's callback, such that a throw or a rejection earns `culprit` one warning and no more. */
function guard<Args extends unknown[]>(
  option: keyof Settings,
  callback: (...args: Args) => unknown,
  culprit: object = callback,
): (...args: Args) => unknown {
  const complain = (error: unknown): void => {
    if (warnedAbout.has(culprit)) return;
    warnedAbout.add(culprit);
    quietly(() => warn(`${option} failed: ${showValue(error, DEFAULT_STYLE)}`));
  };
  return (...args) => {
    try {
      const result = callback(...args);
      if (result instanceof Promise || isPlainPromise(result)) {
        void Promise.prototype.then.call(result, undefined, complain);
      }
      return result;
    } catch (error) {
      return complain(error);
    }
  };
}

/** Where the lines of one level go. */
interface Outlet {
  isOpen(): boolean;
  send(message: string): void;
}

/** There is none for a level that is silenced. */
function outletFor({ logFunc, logger, level = 'info' }: Settings): Outlet | undefined {
  if (RANKS[level] < minimumRank()) return undefined;
  const severity = level === 'warning' ? 'warn' : level;
  const toDefault = (message: string): void => writeLine(severity, message);
  let deliver = logFunc ? guard('logFunc', logFunc) : toDefault;
  let isOpen = (): boolean => true;
  if (logger && !logFunc) {
    const methods = logger as Partial<Record<keyof Logger, Callable>>;
    const method = (): Severity | 'log' => (severity === 'info' && !logger.info ? 'log' : severity);
    const ask = guard('logger', () => methods.isLevelEnabled?.(method()), logger);
    const write = (message: string): unknown => {
      const chosen = methods[method()];
      if (!chosen) throw new TypeError(`the logger has no ${method()} method`);
      return apply(chosen, logger, [message]);
    };
    deliver = guard('logger', write, logger);
    isOpen = () => ask() !== false;
  }
  const send = (message: string): void => {
    // A destination that itself calls `logNote` or `logTallies` would otherwise never return.
    const wasSending = state.isSending;
    state.isSending = true;
    try {
      (wasSending ? toDefault : deliver)(message);
    } finally {
      state.isSending = wasSending;
    }
  };
  return { isOpen, send };
}

function styleFor({ truncateLength = DEFAULT_STYLE.width, reprFunc, redact = true }: Settings): Style {
  return {
    width: Math.min(Math.ceil(truncateLength) || Infinity, MAX_WIDTH),
    secrets: redact === true ? DEFAULT_STYLE.secrets : redact ? secretsFor(redact) : undefined,
    repr: reprFunc && guard('reprFunc', reprFunc),
  };
}

function formatWith(caller: string, options: unknown, format: (style: Style) => string): string {
  const style = styleFor({ ...config, ...checkOptions(caller, FORMAT_RULES, options) });
  return quietly(() => format(style)) ?? '[Unreadable]';
}

/** A value as the lines show it: one bounded line, with secrets masked. No value makes it throw. */
export function formatValue(value: unknown, options?: FormatOptions): string {
  return formatWith('formatValue', options, (style) => showValue(value, style));
}

/** A call as the lines show it: `add(5, 5)`. */
export function formatCall(name: string, args: readonly unknown[], options?: FormatOptions): string {
  if (typeof name !== 'string') failExpecting('the name of formatCall', 'a string', name);
  if (!isObject(args)) failExpecting('the arguments of formatCall', 'a list', args);
  return formatWith('formatCall', options, (style) => printable(name) + argumentsFormatter([], style)(args));
}

// ─── Following ───────────────────────────────────────────────────────────────────────────────────
// The one way to follow a call to its end: a return, a throw, a settled promise, a spent generator.

/** Puts behaviour around a function. */
type Layer = (fn: Callable) => Callable;

interface Timing {
  startMs: number;
  elapsedMs: number;
  /** `elapsedMs` less the nested calls on the same meter. */
  ownMs: number;
  /** The synchronous time less the nested calls on any meter. */
  selfMs: number;
  /** Whether the end came through a promise or a generator. */
  isDeferred: boolean;
  /** For a generator, how many values it gave. */
  yielded?: number;
}

/** A call under way. */
interface Call {
  /** Hears how it ended, once. The timing is reused afterwards. */
  end(failed: boolean, outcome: unknown, timing: Timing): void;
  /** Goes around each stretch of the call's own code: a generator has many. */
  around?: Layer | undefined;
}

/** Hears a call's arguments and says how to follow it, if at all. */
type Begin = (...args: unknown[]) => Call | undefined;

interface Observer {
  /** Stands for every call, where their arguments do not matter. Wins over `begin`. */
  call?: Call | undefined;
  begin?: Begin | undefined;
  meter?: Meter | undefined;
  /** Above 0, `begin` is put off, and never hears of a call that simply returns in less time. */
  quietMs?: number | undefined;
}

/**
 * A running total of synchronous time. What it gains during a call was spent in the calls nested
 * in that one. Nothing changes on the way in, so a stack overflow leaves nothing to repair.
 */
interface Meter {
  spentMs: number;
}

const allMeters: Meter = { spentMs: 0 };
/** The timing of the call that is ending. Sharing one spares every call an allocation. */
const lap: Timing = { startMs: 0, elapsedMs: 0, ownMs: 0, selfMs: 0, isDeferred: false };

function follow(fn: Callable, observer: Observer): Callable {
  if (!isGeneratorFunction(fn)) return time(fn, observer);
  const { meter } = observer;
  const begin: Begin = (...args) => {
    const call = observer.call ?? observer.begin?.(...args);
    return call && stepwise(call, meter);
  };
  return time(fn, { begin, meter });
}

// The hot path. `args` is only spread or applied, so that the engine need not allocate it. A return
// and a throw share one closing clock read, and `performance`, a getter on Node, is fetched once.
function time(fn: Callable, { call: everyCall, begin, meter, quietMs }: Observer): Callable {
  const isAsync = isAsyncFunction(fn);
  return function (...args) {
    const wasBusy = state.isBusy;
    state.isBusy = true;
    try {
      let call = quietMs ? undefined : (everyCall ?? begin?.(...args));
      if (!call && !quietMs) {
        state.isBusy = wasBusy;
        return apply(fn, this, args);
      }
      const body = call?.around ? call.around(fn) : fn;
      const ownBeforeMs = meter ? meter.spentMs : 0;
      const allBeforeMs = allMeters.spentMs;
      let failed = false;
      let outcome: unknown;
      const clock = performance;
      const startMs = clock.now();
      state.isBusy = wasBusy;
      try {
        outcome = apply(body, this, args);
      } catch (error) {
        failed = true;
        outcome = error;
      }
      state.isBusy = true;
      const elapsedMs = clock.now() - startMs;
      const isPromise = !failed && (isAsync || isPlainPromise(outcome));
      if (quietMs && elapsedMs < quietMs && !failed && !isPromise) return outcome;

      lap.startMs = startMs;
      lap.elapsedMs = elapsedMs;
      lap.isDeferred = false;
      if (meter) {
        lap.ownMs = elapsedMs - (meter.spentMs - ownBeforeMs);
        lap.selfMs = elapsedMs - (allMeters.spentMs - allBeforeMs);
        meter.spentMs = ownBeforeMs + elapsedMs;
        allMeters.spentMs = allBeforeMs + elapsedMs;
      }
      try {
        call ??= begin?.(...args);
        const promise = isPromise && call && timePromise(outcome as Promise<unknown>, isAsync, call, clock);
        if (promise) return promise;
        call?.end(failed, outcome, lap);
      } catch {
        // The call's own outcome stands.
      }
      if (failed) throw outcome;
      return outcome;
    } finally {
      state.isBusy = wasBusy;
    }
  };
}

/** Microtasks that show whether a promise had settled already when its function returned it. */
const markers = { queued: 0, run: 0, trigger: undefined as Promise<void> | undefined };

function runMarker(): void {
  markers.run++;
}

/** Carries the `lap` just taken on to the promise's settlement. */
function timePromise(promise: Promise<unknown>, isNew: boolean, call: Call, clock: Clock): unknown {
  const { startMs, elapsedMs, selfMs } = lap;
  const marker = markers.queued;
  const watched = watchPromise(promise, isNew, (failed, outcome) => {
    // Heard ahead of its marker, it was settled on return, and the time since is the caller's.
    const totalMs = markers.run > marker ? clock.now() - startMs : elapsedMs;
    lap.startMs = startMs;
    lap.elapsedMs = totalMs;
    lap.ownMs = totalMs;
    lap.selfMs = selfMs;
    lap.isDeferred = true;
    quietly(() => call.end(failed, outcome, lap));
  });
  markers.trigger ??= Promise.resolve();
  void markers.trigger.then(runMarker);
  markers.queued++;
  return watched;
}

/** The promise that callers were given for a function's own, in case it returns that one again. */
const standIns = new WeakMap<object, Promise<unknown>>();

/**
 * Gives the promise for the caller to have, or nothing if this one proves a fake. Watching marks a
 * promise as handled, so the caller gets a derived one, which can still go unhandled.
 */
function watchPromise(
  promise: Promise<unknown>,
  isNew: boolean,
  settled: (failed: boolean, outcome: unknown) => void,
): unknown {
  try {
    const kept = !isNew && (standIns.get(promise) ?? (hasProperties(promise) && promise));
    const derived = Promise.prototype.then.call(
      promise,
      (value) => {
        settled(false, value);
        return value;
      },
      (error) => {
        settled(true, error);
        if (!kept) throw error;
      },
    );
    if (!isNew && !kept) standIns.set(promise, derived);
    return kept || derived;
  } catch {
    return undefined;
  }
}

/** Beyond those that Node's async hooks put on every promise. */
function hasProperties(promise: object): boolean {
  return ownKeys(promise).some((key) => !getOwnPropertyDescriptor(Promise.resolve(), key));
}

const GENERATOR_METHODS = ['next', 'throw', 'return'] as const;

/** Follows a generator by timing each step as a call. It stays the same object, and lazy. */
function stepwise(call: Call, meter: Meter | undefined): Call {
  const { around } = call;
  let generator: Record<string, Callable>;
  let total: Required<Timing>;
  let lastEndMs = -Infinity;
  let hasEnded = false;
  const step: Call = {
    around,
    end(failed, outcome, { startMs, elapsedMs, ownMs, isDeferred }) {
      if (hasEnded) return;
      // An async generator queues its steps, and the wait behind another is counted already.
      const waitMs = isDeferred ? clamp(lastEndMs - startMs, 0, elapsedMs) : 0;
      lastEndMs = startMs + elapsedMs;
      total.elapsedMs += elapsedMs - waitMs;
      total.ownMs += ownMs - waitMs;
      const result = outcome as IteratorResult<unknown>;
      hasEnded = failed || !!result.done;
      if (hasEnded) {
        for (const method of GENERATOR_METHODS) delete generator[method];
        call.end(failed, failed ? outcome : result.value, total);
      } else {
        total.yielded++;
      }
    },
  };
  return {
    around,
    end(failed, outcome, timing) {
      total = { ...timing, isDeferred: true, yielded: 0 };
      if (failed) return call.end(failed, outcome, total);
      generator = outcome as typeof generator;
      for (const method of GENERATOR_METHODS)
        hide(generator, method, time(generator[method] as Callable, { call: step, meter }));
    },
  };
}

/** An indented call. One that has ended encloses nothing, though its timers may run on. */
interface Frame {
  depth: number;
  parent: Frame | undefined;
  hasEnded: boolean;
}

/** Made at the first indented call, because on Node it slows down every promise. */
let frames: Store<Frame> | undefined;

function currentFrame(): Frame | undefined {
  return firstOpen(frames?.getStore());
}

function firstOpen(frame: Frame | undefined): Frame | undefined {
  return frame?.hasEnded ? firstOpen(frame.parent) : frame;
}

function currentDepth(): number {
  return currentFrame()?.depth ?? 0;
}

/** The same call, one level deeper for whatever it calls. */
function nest(call: Call): Call {
  frames ??= createStore();
  const parent = currentFrame();
  const frame = { depth: (parent?.depth ?? 0) + 1, parent, hasEnded: false };
  return {
    around(fn) {
      return function (...args) {
        return frames?.run(frame, () => apply(fn, this, args));
      };
    },
    end(failed, outcome, timing) {
      frame.hasEnded = true;
      // Calls that each start the next would otherwise build a chain without end.
      frame.parent = firstOpen(frame.parent);
      call.end(failed, outcome, timing);
    },
  };
}

/** The same call, which also hands its record to `onCall`. */
type Recorder = (call: Call | undefined, args: unknown[], callNumber: number) => Call;

function recorderFor(name: string, { onCall }: Settings, ifSlowerThanSec = 0): Recorder | undefined {
  if (!onCall) return undefined;
  const deliver = guard('onCall', onCall);
  return (call, args, callNumber) => {
    const depth = currentDepth();
    return {
      end(failed, outcome, timing) {
        call?.end(failed, outcome, timing);
        if (!isSlower(timing, ifSlowerThanSec)) return;
        const [result, error] = failed ? [undefined, outcome] : [outcome, undefined];
        const [startedAt, elapsedSec] = [toEpochMs(timing.startMs), timing.elapsedMs / 1000];
        deliver({ name, args, failed, result, error, startedAt, elapsedSec, callNumber, depth });
      },
    };
  };
}

/** A threshold of 0 lets every call pass, even one too quick for the clock. */
function isSlower({ elapsedMs }: Timing, thresholdSec: number): boolean {
  return thresholdSec === 0 || elapsedMs / 1000 > thresholdSec;
}

// ─── Wrapping ────────────────────────────────────────────────────────────────────────────────────
// The one way to stand in for a function: to look like it, and to observe it as the settings say.

/** A function to observe. */
interface Subject {
  fn: Callable;
  wrapper: Callable;
  name: string;
  /** Where it was wrapped. */
  stack: string;
  /** The property that an accessor stands for. */
  property: string | undefined;
  /** Observed calls so far. */
  calls: number;
}

/** One of the three wrappers. */
interface Kind {
  name: string;
  /** Settles how to observe a subject, or that nothing would come of it. */
  plan(subject: Subject, settings: Settings): Layer | undefined;
}

/** One use of a wrapper: on a function, a member, a class or traced objects. */
interface Use {
  kind: Kind;
  options: Settings;
  /** Where it was written. */
  stack: string;
  trace?: { isStopped: boolean };
}

/** Where a function sits in a class or object. */
interface Place {
  key: string;
  /** Starts with `get` or `set` for an accessor. */
  role: string;
  ownerName(receiver: unknown): string;
}

const wrapped = new WeakMap<object, { inner: Callable; use: Use }>();

function unwrap(fn: Callable): Callable {
  const inner = wrapped.get(fn)?.inner;
  return inner ? unwrap(inner) : fn;
}

function isWrappedBy(plan: Kind['plan'], fn: Callable): boolean {
  const { inner, use } = wrapped.get(fn) ?? {};
  return (use?.kind.plan === plan && !use.trace?.isStopped) || (!!inner && isWrappedBy(plan, inner));
}

function wrap(fn: Callable, use: Use, place?: Place): Callable {
  const accessor = place?.role.match(/^[gs]et/)?.[0];
  const subject: Subject = {
    fn,
    wrapper,
    name: '',
    stack: use.stack,
    property: accessor && place?.key,
    calls: 0,
  };
  const { prototype } = fn;
  let version = -1;
  let layer: Layer | undefined;
  let observed = fn;

  // Runs at the first call, when a member's class is known, and again after each `configure`.
  function settle(receiver: unknown): void {
    const settings = overlay(config, use.options);
    const { name, includeModule, enabled } = settings;
    const ownName = place ? [place.ownerName(receiver), place.key].filter(Boolean).join('.') : nameOf(fn);
    const prefix = accessor && !name ? `${accessor} ` : '';
    subject.name = printable(prefix + withLocation(name ?? ownName, use.stack, includeModule));
    layer = enabled === false || use.trace?.isStopped ? undefined : use.kind.plan(subject, settings);
    if (layer && isFunction(enabled)) layer = onlyIf(enabled, layer);
    observed = layer?.(fn) ?? fn;
    version = state.version;
  }

  function construct(newTarget: Callable, ...args: unknown[]): unknown {
    // A function's `prototype` cannot be an accessor, so a new one is passed on here.
    if (wrapper.prototype !== prototype) Reflect.set(fn, 'prototype', wrapper.prototype);
    const target = newTarget === wrapper ? fn : newTarget;
    const create: Callable = (...args) => Reflect.construct(fn, args, target);
    return (layer && !state.isBusy ? layer(create) : create)(...args);
  }

  // Small enough for the engine to inline, which is what makes a disabled wrapper nearly free.
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    if (version !== state.version && !state.isBusy) quietly(settle, this);
    if (new.target) return construct(new.target, ...args);
    return apply(state.isBusy ? fn : observed, this, args);
  }

  wrapped.set(wrapper, { inner: fn, use });
  mimic(wrapper, fn);
  return wrapper;
}

function withLocation(name: string, stack: string, includeModule: boolean | undefined): string {
  const site = !name || includeModule ? locate(stack) : undefined;
  if (!site) return name || 'anonymous';
  const prefix = includeModule ? `${site.file.replace(/\.\w+$/, '')}.` : '';
  return prefix + (name || `anonymous@${site.file}:${site.line}`);
}

function onlyIf(enabled: Callable, layer: Layer): Layer {
  const isEnabled = guard('enabled', enabled);
  return (fn) => {
    const observed = layer(fn);
    return function (...args) {
      return apply(quietly(() => isEnabled(...args)) ? observed : fn, this, args);
    };
  };
}

/** What `reflect-metadata` adds to `Reflect`, if the program has loaded it. */
const metadata = Reflect as {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata?(key: unknown, target: object): unknown;
  defineMetadata?(key: unknown, value: unknown, target: object): void;
};

/** Makes `wrapper` look like `fn` to code that inspects it. */
function mimic(wrapper: Callable, fn: Callable): void {
  Reflect.setPrototypeOf(wrapper, getPrototypeOf(fn));
  wrapper.prototype = fn.prototype;
  for (const key of ownKeys(fn)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    const { value, writable, ...rest } = getOwnPropertyDescriptor(fn, key) as PropertyDescriptor;
    // The function's body sees only its own properties, so those that can change are forwarded.
    const forwarded = {
      get: (): unknown => Reflect.get(fn, key),
      set(this: object, next: unknown): void {
        Reflect.set(fn, key, next, this === wrapper ? fn : this);
      },
    };
    defineProperty(wrapper, key, { ...rest, ...(writable || 'get' in rest ? forwarded : { value }) });
  }
  // A bound constructor has no `prototype` to test instances against.
  if (nameOf(fn).startsWith('bound '))
    hide(wrapper, Symbol.hasInstance, (value: unknown) => value instanceof fn);
  hide(wrapper, 'toString', function (this: unknown) {
    return this === wrapper ? fn.toString() : sourceOf(this);
  });
  for (const key of metadata.getOwnMetadataKeys?.(fn) ?? []) {
    metadata.defineMetadata?.(key, metadata.getOwnMetadata?.(key, fn), wrapper);
  }
}

// ─── Decorating ──────────────────────────────────────────────────────────────────────────────────
// The one way to get a wrapper onto functions, members, classes and objects, and off them again.

const ROLES = ['value', 'get', 'set'] as const;
type Member = [role: (typeof ROLES)[number], fn: Callable];

/** The functions in a descriptor: a method, or a getter and a setter. */
function functionsOf(descriptor: PropertyDescriptor | undefined): Member[] {
  return ROLES.flatMap((role): Member[] => {
    const fn = descriptor?.[role];
    return isFunction(fn) && !isClass(fn) ? [[role, fn]] : [];
  });
}

function wrapAll(functions: Member[], use: Use, key: string, owner: string): PropertyDescriptor {
  const ownerName = (): string => owner;
  return Object.fromEntries(functions.map(([role, fn]) => [role, wrap(fn, use, { key, role, ownerName })]));
}

function keyText(key: string | symbol): string {
  return typeof key === 'string' ? key : `[${key.description}]`;
}

function refuse({ kind }: Use, what: string, reason: string): never {
  return fail(`${kind.name} cannot wrap ${what}: ${reason}`);
}

function matches(pattern: Pattern, name: string): boolean {
  return [pattern].flat().some((item) => {
    if (typeof item !== 'string') return name.search(item) >= 0;
    const source = item.replace(/[^\w]/g, (character) => (character === '*' ? '.*' : `\\${character}`));
    return new RegExp(`^${source}$`).test(name);
  });
}

function isChosen({ only, omit }: Settings, name: string): boolean {
  if (only === undefined && omit === undefined) return !name.startsWith('_');
  return matches(only ?? '*', name) && !matches(omit ?? [], name);
}

/** The members of a class or object: where each is to be wrapped, and where it is declared. */
function membersOf(target: object): [holder: object, key: string | symbol, source: object][] {
  const holders = isFunction(target) ? [target, target.prototype].filter(isObject) : [target];
  return holders.flatMap((holder) => {
    const keys = (isFunction(target) ? [holder] : lineage(holder)).flatMap(ownKeys);
    return [...new Set(keys)].map((key): [object, string | symbol, object] => [
      holder,
      key,
      holderOf(holder, key) ?? holder,
    ]);
  });
}

/** A change to one member. An inherited one is shadowed, and so has no `before`. */
interface Patch {
  holder: object;
  key: string | symbol;
  before: PropertyDescriptor | undefined;
  after: PropertyDescriptor;
}

/** Wraps the members of a class or object in place: all of them or, with a `TypeError`, none. */
function patchMembers(target: object, use: Use): Patch[] {
  if (ownValue(target, Symbol.toStringTag) === 'Module' && !Object.isExtensible(target)) {
    refuse(use, 'an ES module namespace', 'its exports are read-only; pass its classes or objects');
  }
  const { name, ...options } = use.options;
  const targetName = isFunction(target)
    ? nameOf(target)
    : (lineage(target).map(classNameOf).find(Boolean) ?? '');
  const patches: Patch[] = [];
  const locked: [key: string, isMethod: boolean][] = [];
  for (const [holder, key, source] of membersOf(target)) {
    const descriptor = getOwnPropertyDescriptor(source, key);
    const functions = functionsOf(descriptor).filter(([, fn]) => !isWrappedBy(use.kind.plan, fn));
    const isStaticField = descriptor?.enumerable && isClass(holder);
    if (!functions.length || isStaticField || key === 'constructor' || !isChosen(options, keyText(key)))
      continue;
    const before = source === holder ? descriptor : undefined;
    if (before ? before.configurable || before.writable : Object.isExtensible(holder)) {
      const wrappers = wrapAll(
        functions,
        { ...use, options },
        keyText(key),
        name ?? (classNameOf(source) || targetName),
      );
      const after = { ...descriptor, ...(!before && { enumerable: false, configurable: true }), ...wrappers };
      patches.push({ holder, key, before, after });
    } else {
      locked.push([keyText(key), !!descriptor?.value]);
    }
  }
  // Compiled modules re-export through fixed getters, which need not stop the rest.
  const blocker = locked.find(([, isMethod]) => isMethod || patches.length === 0);
  if (blocker) refuse(use, blocker[0], 'the object is frozen, or the member is read-only');
  for (const { holder, key, after } of patches) defineProperty(holder, key, after);
  return patches;
}

/** Patches to undo that lie under a later one, by their wrappers. They go when that one does. */
const buried = new WeakMap<object, Patch>();

function undo(patch: Patch): void {
  const { holder, key, before, after } = patch;
  const current = getOwnPropertyDescriptor(holder, key);
  if (ROLES.some((role) => current?.[role] !== after[role])) {
    for (const [, fn] of functionsOf(after)) buried.set(fn, patch);
    return;
  }
  if (before) defineProperty(holder, key, before);
  else Reflect.deleteProperty(holder, key);
  const [below] = functionsOf(before).map(([, fn]) => buried.get(fn));
  if (below) undo(below);
}

/**
 * A standard decorator is not told which class it stands in, so this finds it among an instance's.
 * Compilers and other decorators each erase some clues; the surest come first.
 */
function declaringClass(
  receiver: object,
  context: ClassMemberDecoratorContext,
  fn: Callable,
): object | undefined {
  const holders = lineage(receiver).filter((holder) => isFunction(classOf(holder)));
  const original = unwrap(fn);
  const clues: ((type: object, member: PropertyDescriptor | undefined) => unknown)[] = [
    (type) => context.metadata && ownKeys(type).some((key) => ownValue(type, key) === context.metadata),
    (_, member) => functionsOf(member).some(([, found]) => unwrap(found) === original),
    (type) => sourceOf(type).includes(sourceOf(original)),
    (_, member) => member,
  ];
  const found = clues.map((clue) =>
    holders.find((holder) => clue(classOf(holder) as object, getOwnPropertyDescriptor(holder, context.name))),
  );
  return found.find(Boolean) ?? holders[0];
}

/** A standard decorator's work on a member. */
function decorateMember(value: unknown, context: ClassMemberDecoratorContext, use: Use): unknown {
  const { kind: role } = context;
  const key = keyText(context.name);
  let owner: object | undefined;

  function wrapMember(this: unknown, fn: unknown): Callable {
    if (!isFunction(fn)) refuse(use, `${role} ${key}`, 'it is not a function');
    // The first instance shows the class, even if the first call comes detached from it.
    const findOwner = function (this: unknown): void {
      if (isObject(this)) owner ??= quietly(() => declaringClass(this, context, fn));
    };
    if (role === 'field') findOwner.call(this);
    else context.addInitializer(findOwner);
    const ownerName = (receiver: unknown): string => {
      findOwner.call(receiver);
      return owner ? classNameOf(owner) : '';
    };
    return isOff() ? fn : wrap(fn, use, { key, role, ownerName });
  }
  return role === 'field' ? wrapMember : wrapMember(value);
}

function isContext(value: unknown): value is DecoratorContext {
  return isObject(value) && 'kind' in value && ('addInitializer' in value || 'access' in value);
}

/** Applies a wrapper in whichever form the arguments show: standard, legacy or plain. */
function decorate(use: Use, [target, context, third]: unknown[]): unknown {
  if (isContext(context) && context.kind !== 'class') return decorateMember(target, context, use);
  if (isObject(target) && (typeof context === 'string' || typeof context === 'symbol')) {
    const [key, descriptor] = [keyText(context), third as PropertyDescriptor];
    const functions = functionsOf(descriptor);
    if (!functions.length) refuse(use, key, 'legacy decorators reach only methods and accessors');
    return isOff() ? descriptor : { ...descriptor, ...wrapAll(functions, use, key, classNameOf(target)) };
  }
  if (!isFunction(target)) failExpecting(`the target of ${use.kind.name}`, 'a function or a class', target);
  if (isOff()) return target;
  if (!isClass(target) && !isContext(context)) return wrap(target, use);
  patchMembers(target, use);
  return target;
}

const decorators = new WeakMap<object, Pick<Use, 'kind' | 'options'>>();

function createDecorator(kind: Kind, options: Settings): Decorator {
  function decorator(...args: unknown[]): unknown {
    return decorate({ kind, options, stack: captureStack(decorator) }, args);
  }
  decorators.set(decorator, { kind, options });
  return decorator as Decorator;
}

function createWrapper<Options>(name: string, rules: Rules<Options>, plan: Kind['plan']): Wrapper<Options> {
  const kind = { name, plan };
  function wrapper(...args: unknown[]): unknown {
    const [first, second] = args;
    if (args.length < 2 && !isFunction(first)) return createDecorator(kind, checkOptions(name, rules, first));
    const options = args.length === 2 && !isContext(second) ? checkOptions(name, rules, second) : {};
    return decorate({ kind, options, stack: captureStack(wrapper) }, args);
  }
  decorators.set(wrapper, { kind, options: {} });
  return wrapper as Wrapper<Options>;
}

// ─── Logging ─────────────────────────────────────────────────────────────────────────────────────

const MAX_INDENT = 40;

function indentation(depth: number): string {
  return depth > MAX_INDENT ? `${indentation(MAX_INDENT)}[${depth}] ` : '  '.repeat(depth);
}

/** How to show a subject's values. All that passes through the accessor of a secret is secret. */
function viewOf(
  { fn, property }: Subject,
  settings: Settings,
): { style: Style; dataStyle: Style; parameters: Names } {
  const style = styleFor(settings);
  const dataStyle = isSecret(property, style) ? ALL_MASKED : style;
  return { style, dataStyle, parameters: parameterNames(sourceOf(unwrap(fn))) };
}

/** A logged call: what its first line showed, or its last line may have to. */
interface LoggedCall extends Call {
  args: unknown[];
  /** The arguments as they were before the call, if a line was sure to need them. */
  argsText: string | undefined;
  name: string;
  margin: string;
  stack: string;
}

function planLogCalls(subject: Subject, settings: Settings): Layer | undefined {
  const { name, wrapper } = subject;
  const { showCallsOnly, showReturnsOnly, showTimingOnly, showErrorsOnly, ifSlowerThanSec = 0 } = settings;
  const { showArgNames, showCallNumbers, showCaller, indent, errorLevel = settings.level } = settings;
  const outlet = showErrorsOnly ? undefined : outletFor(settings);
  const errorOutlet = showCallsOnly ? undefined : outletFor({ ...settings, level: errorLevel });
  const recorder = recorderFor(name, settings, ifSlowerThanSec);
  if (!outlet && !errorOutlet && !recorder) return undefined;

  const { style, dataStyle, parameters } = viewOf(subject, settings);
  const showArgs = argumentsFormatter(parameters, dataStyle, showArgNames);
  const announces = !showReturnsOnly && !showTimingOnly && !showErrorsOnly && !ifSlowerThanSec;
  const hasArgs = !showTimingOnly && settings.showArgs !== false;
  const hasResult = !showTimingOnly && (settings.showReturnValue ?? (showReturnsOnly || !ifSlowerThanSec));
  const hasStart = outlet && !ifSlowerThanSec && (announces || hasArgs);

  function describeCall(call: LoggedCall, withCaller: boolean): string {
    call.argsText ??= hasArgs ? showArgs(call.args) : '';
    const site = withCaller && showCaller && locate(call.stack);
    return call.name + call.argsText + (site ? ` from ${site.file}:${site.line}` : '');
  }

  function start(call: LoggedCall): void {
    if (!outlet?.isOpen()) return;
    const text = describeCall(call, announces);
    if (announces) outlet.send(`${call.margin}≫ Call: ${text}`);
  }

  function end(this: LoggedCall, failed: boolean, outcome: unknown, timing: Timing): void {
    const destination = failed ? errorOutlet : outlet;
    if (showCallsOnly || !isSlower(timing, ifSlowerThanSec) || !destination?.isOpen()) return;
    const { elapsedMs, isDeferred, yielded } = timing;
    const lead = failed ? '≪ Exception: ' : announces ? '≪ Call done: ' : '⏱ Call to ';
    const isBrief = announces && !failed && !(isDeferred && hasArgs);
    const text = isBrief ? `${this.name}()` : describeCall(this, !announces);
    let line = `${this.margin}${lead}${text} took ${formatDuration(elapsedMs / 1000)}`;
    if (failed) line += `: ${showValue(outcome, style)}`;
    else if (hasResult && yielded !== undefined) line += `: yielded ${yielded}`;
    else if (hasResult) line += `: ${showValue(outcome, dataStyle)}`;
    destination.send(line);
  }

  const begin: Begin = (...args) => {
    const callNumber = ++subject.calls;
    const logged: LoggedCall = {
      end,
      args,
      argsText: undefined,
      name: showCallNumbers ? `${name}[${callNumber}]` : name,
      margin: indent ? indentation(currentDepth()) : '',
      stack: showCaller ? captureStack(wrapper) : '',
    };
    if (hasStart) quietly(start, logged);
    const call = recorder ? recorder(logged, args, callNumber) : logged;
    if (indent) return nest(call);
    return showCallsOnly && !recorder ? undefined : call;
  };
  const needsBeginning = showCallNumbers || showCaller || indent || recorder;
  const quietMs = needsBeginning ? 0 : showErrorsOnly ? Infinity : ifSlowerThanSec * 1000;
  return (fn) => follow(fn, { begin, quietMs });
}

/** Logs calls, results, failures and durations. */
export const logCalls: Wrapper<LogCallsOptions> = /* @__PURE__ */ createWrapper(
  'logCalls',
  LOG_RULES,
  planLogCalls,
);

function planLogIfModifies(subject: Subject, settings: Settings): Layer | undefined {
  const { name } = subject;
  const outlet = outletFor(settings);
  const recorder = recorderFor(name, settings);
  if (!outlet && !recorder) return undefined;
  const { style, dataStyle, parameters } = viewOf(subject, settings);
  const showArgs = argumentsFormatter(parameters, dataStyle);
  // What is made from a secret is one too.
  const resultStyle = isSecretArgument(0, parameters, style) ? ALL_MASKED : dataStyle;

  function compare(args: unknown[]): Call | undefined {
    if (!outlet?.isOpen()) return undefined;
    const call = name + showArgs(args);
    const differs = remember(args[0]);
    return {
      end(failed, result) {
        if (!failed && differs(result)) outlet.send(`${call} -> ${showValue(result, resultStyle)}`);
      },
    };
  }

  const begin: Begin = (...args) => {
    const call = quietly(compare, args);
    return recorder ? recorder(call, args, ++subject.calls) : call;
  };
  return (fn) => follow(fn, { begin });
}

/** Logs a call only when its result differs in content from its first argument as it was. */
export const logIfModifies: Wrapper<LogIfModifiesOptions> = /* @__PURE__ */ createWrapper(
  'logIfModifies',
  MODIFIES_RULES,
  planLogIfModifies,
);

/** Prints a line of your own at the current depth. Strings go unquoted, but escaped and masked. */
export function logNote(...values: unknown[]): void {
  quietly(() => {
    const outlet = outletFor(config);
    if (config.enabled === false || !outlet?.isOpen()) return;
    const style = styleFor(config);
    const texts = values.map((value) =>
      typeof value === 'string' ? showBare(value, style) : showValue(value, style),
    );
    outlet.send(indentation(currentDepth()) + texts.join(' '));
  });
}

/**
 * Wraps the methods of classes, objects, CommonJS modules or instances, in place. Returns a
 * function that restores them, which also works with `using`.
 */
export function traceCalls(
  targets: object | readonly object[],
  decorator: Decorator = logCalls({ indent: true }),
): StopTracing {
  const chosen = decorators.get(decorator);
  if (!chosen) failExpecting('the decorator of traceCalls', 'a funlog wrapper', decorator);
  const trace = { isStopped: false };
  const use = { ...chosen, trace, stack: captureStack(traceCalls) };
  const patches: Patch[] = [];
  const stop = (): void => {
    trace.isStopped = true;
    state.version++;
    for (const patch of patches.splice(0).reverse()) undo(patch);
  };
  try {
    for (const target of Array.isArray(targets) ? targets : [targets]) {
      if (!isObject(target)) failExpecting('a target of traceCalls', 'a class or an object', target);
      if (!isOff()) patches.push(...patchMembers(target, use));
    }
  } catch (error) {
    stop();
    throw error;
  }
  hide(stop, (Symbol as { dispose?: symbol }).dispose ?? Symbol.for('Symbol.dispose'), stop);
  return stop as StopTracing;
}

// ─── Accounts ────────────────────────────────────────────────────────────────────────────────────
// The figures that are kept for each tallied function, in constant memory.

// A duration's bucket is the exponent and top four fraction bits of its 32-bit float: a logarithm
// for the price of a shift. Sixteen buckets to an octave put each one's middle within 3.2%.
const float = new Float32Array(1);
const floatBits = new Uint32Array(float.buffer);
const BUCKET_SHIFT = 19;
/** From 2 ** -21 ms, under a nanosecond, to 2 ** 27 ms, over a day. */
const FIRST_BUCKET = (127 - 21) * 16;
const BUCKET_COUNT = 48 * 16;

function bucketOf(ms: number): number {
  float[0] = ms;
  return clamp(((floatBits[0] as number) >> BUCKET_SHIFT) - FIRST_BUCKET, 0, BUCKET_COUNT - 1);
}

function middleOf(bucket: number): number {
  floatBits[0] = (bucket + FIRST_BUCKET + 0.5) * 2 ** BUCKET_SHIFT;
  return bucket === 0 ? 0 : (float[0] as number);
}

/** The running figures behind a `Tally`. */
class Account implements Meter {
  name: string;
  spentMs = 0;
  /** Numbers the calls for `onCall`. */
  started = 0;
  calls = 0;
  errors = 0;
  /** How many calls the times below stand for. */
  weight = 0;
  totalMs = 0;
  selfMs = 0;
  minMs = Infinity;
  maxMs = 0;
  histogram = new Float64Array(BUCKET_COUNT);
  isDeferred = false;
  isRetired = false;
  /** The count and the total at the last progress line. */
  shownCalls = 0;
  shownMs = 0;
  sampler: Sampler | undefined = undefined;

  constructor(name: string) {
    this.name = name;
  }

  get isSampled(): boolean {
    return !!this.sampler?.hasSkipped;
  }

  count(failed: boolean): void {
    this.calls++;
    if (failed) this.errors++;
  }

  /** Adds the times of `weight` calls that were all alike. */
  add(ms: number, selfMs: number, weight: number): void {
    this.weight += weight;
    this.totalMs += ms * weight;
    this.selfMs += selfMs * weight;
    if (ms < this.minMs) this.minMs = ms;
    if (ms > this.maxMs) this.maxMs = ms;
    (this.histogram[bucketOf(ms)] as number) += weight;
  }

  percentileMs(percent: number): number {
    let remaining = Math.ceil((this.weight * percent) / 100);
    const bucket = this.histogram.findIndex((count) => {
      remaining -= count;
      return remaining <= 0;
    });
    return clamp(middleOf(bucket), this.minMs, this.maxMs);
  }

  toTally(): Tally {
    const { name, calls, errors, sampler } = this;
    // Calls since the last sample are taken to be average ones.
    const scale = 1 + (sampler?.unweighed ?? 0) / (this.weight || 1);
    const totalSec = (this.totalMs * scale) / 1000;
    const selfSec = clamp((this.selfMs * scale) / 1000, 0, totalSec);
    return {
      name,
      calls,
      errors,
      totalSec,
      selfSec: this.isDeferred ? undefined : selfSec,
      avgSec: totalSec / calls,
      minSec: Math.min(this.minMs, this.maxMs) / 1000,
      maxSec: this.maxMs / 1000,
      p50Sec: this.percentileMs(50) / 1000,
      p95Sec: this.percentileMs(95) / 1000,
      p99Sec: this.percentileMs(99) / 1000,
      sampled: this.isSampled,
    };
  }
}

const EXACT_CALLS = 1000;
const MAX_WILD_SAMPLES = 8;
let seed = 1;

/** From 0 to 1. Drawing on `Math.random` would shift the numbers of a program that seeds it. */
function random(): number {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}

/**
 * Chooses which of an account's calls to time, and lets each stand for those skipped before it. A
 * recursion is sampled by its outermost calls, since their time holds all the rest.
 */
class Sampler {
  isRunning = false;
  hasSkipped = false;
  samples = 0;
  wildSamples = 0;
  untilSample = 0;
  /** Untimed calls since the last sample: all, the outermost, and those inside the current one. */
  unweighed = 0;
  outermost = 0;
  inside = 0;
  /** A moving average, because the first calls ran unoptimised. */
  recentSelfMs = 0;

  isDue(every: number): boolean {
    if (--this.untilSample >= 0.5) return false;
    this.untilSample = ++this.samples < EXACT_CALLS ? 1 : every * (0.5 + random());
    return true;
  }

  skip(isNested: boolean): void {
    this.hasSkipped = true;
    this.unweighed++;
    if (isNested) this.inside++;
    else this.outermost++;
  }

  /** Adds a timed call to the account, and gives its share of the time. */
  weigh(account: Account, ownMs: number, selfMs: number): number {
    const sharers = 1 + this.inside;
    const ms = ownMs / sharers;
    const sharedSelfMs = (selfMs + this.inside * this.recentSelfMs) / sharers;
    // The engine compiles the timed path during samples, so its pauses land there out of all
    // proportion. The first few wild samples stand only for themselves; the next takes their share.
    const isWild = this.outermost > 0 && ms * account.weight > 10 * account.totalMs;
    if (isWild && this.wildSamples++ < MAX_WILD_SAMPLES) {
      account.add(ms, sharedSelfMs, sharers);
      this.unweighed -= this.inside;
    } else {
      account.add(ms, sharedSelfMs, sharers * (1 + this.outermost));
      this.recentSelfMs += (sharedSelfMs - this.recentSelfMs) / 16;
      this.unweighed = 0;
      this.outermost = 0;
    }
    this.inside = 0;
    return ms;
  }
}

const MAX_ACCOUNTS = 10_000;
const accounts = new Map<string, Account>();
const namesakes = new Map<string, number>();

function accountFor(name: string, identity: string): Account {
  const key = `${name}\n${identity}`;
  const found = accounts.get(key);
  if (found) return found;
  if (accounts.size >= MAX_ACCOUNTS && name !== '(others)') {
    if (accounts.size === MAX_ACCOUNTS) warn(`over ${MAX_ACCOUNTS} tallies; further ones go into (others)`);
    return accountFor('(others)', '');
  }
  const nth = (namesakes.get(name) ?? 0) + 1;
  const account = new Account(nth > 1 ? `${name}#${nth}` : name);
  namesakes.set(name, nth);
  accounts.set(key, account);
  return account;
}

/** The tallies of the functions that have been called, largest total first. */
export function getTallies(): Tally[] {
  const called = [...accounts.values()].filter((account) => account.calls > 0);
  return called.map((account) => account.toTally()).sort((a, b) => b.totalSec - a.totalSec);
}

/** How many calls had been tallied at the last report. */
let reportedCalls = 0;

/** Starts every tally again. */
export function resetTallies(): void {
  for (const account of accounts.values()) account.isRetired = true;
  accounts.clear();
  namesakes.clear();
  reportedCalls = 0;
  state.version++;
}

// ─── Reports ─────────────────────────────────────────────────────────────────────────────────────
// The figures as lines: in progress, on request and at exit.

function times(count: number): string {
  return count === 1 ? '1 time' : `${count} times`;
}

function estimate(seconds: number, isSampled: boolean): string {
  return (isSampled ? '~' : '') + formatDuration(seconds);
}

function logProgress(outlet: Outlet, account: Account, ms: number): void {
  const { name, calls, totalMs, isSampled } = account;
  account.shownCalls = calls;
  account.shownMs = totalMs;
  if (!outlet.isOpen()) return;
  const average = estimate(totalMs / calls / 1000, isSampled);
  const total = estimate(totalMs / 1000, isSampled);
  const latest = `${name}() took ${formatDuration(ms / 1000)}`;
  outlet.send(`⏱ ${latest}, now called ${times(calls)}, ${average} avg per call, total time ${total}`);
}

function sentenceOf({ name, calls, errors, totalSec, avgSec, sampled }: Tally): string {
  const spent = `total time ${estimate(totalSec, sampled)}, avg per call ${estimate(avgSec, sampled)}`;
  return `${name}() was called ${times(calls)}, ${spent}${errors > 0 ? `, ${errors} failed` : ''}`;
}

const TIME_COLUMNS = ['total', 'self', 'avg', 'p50', 'p95', 'p99', 'max'] as const;
/** What is left of 120 columns after the report's indent. */
const TABLE_WIDTH = 116;

function tableOf(tallies: Tally[]): string[] {
  const header = ['function', 'calls', 'failed', ...TIME_COLUMNS];
  const rows = tallies.map((tally) => [
    tally.name,
    `${tally.calls}`,
    `${tally.errors}`,
    ...TIME_COLUMNS.map((column) => {
      const seconds = tally[`${column}Sec`];
      return seconds === undefined ? '-' : estimate(seconds, tally.sampled);
    }),
  ]);
  const widths = header.map((title, column) =>
    Math.max(title.length, ...rows.map((row) => row[column]?.length ?? 0)),
  );
  const align = (row: string[], gap: string): string =>
    widths.map((width, column) => row[column]?.[column === 0 ? 'padEnd' : 'padStart'](width)).join(gap);
  const gap = align(header, '  ').length > TABLE_WIDTH - 8 ? ' ' : '  ';
  const heading = align(header, gap);
  const barWidth = clamp(TABLE_WIDTH - heading.length - gap.length, 4, 20);
  const largest = tallies[0]?.totalSec || 1;
  const bars = tallies.map(({ totalSec }) => bar((totalSec / largest) * barWidth));
  return [heading, ...rows.map((row, index) => align(row, gap) + gap + bars[index])];
}

function bar(length: number): string {
  const eighths = Math.max(Math.round(length * 8), 1);
  return '█'.repeat(Math.floor(eighths / 8)) + '▏▎▍▌▋▊▉'.charAt((eighths % 8) - 1);
}

function countCalls(): number {
  return [...accounts.values()].reduce((sum, account) => sum + account.calls, 0);
}

function report(options: Settings): void {
  quietly(() => {
    reportedCalls = countCalls();
    const outlet = outletFor(overlay(config, options));
    const tallies = getTallies().filter(({ totalSec }) => totalSec >= (options.ifSlowerThanSec ?? 0));
    if (tallies.length === 0 || !outlet?.isOpen()) return;
    const lines = options.table ? tableOf(tallies) : tallies.map(sentenceOf);
    outlet.send(['⏱ Function tallies:', ...lines].join('\n    '));
  });
}

/** Prints the tally report now, as one message, or nothing if there is nothing to show. */
export function logTallies(options?: LogTalliesOptions): void {
  report(checkOptions('logTallies', REPORT_RULES, options));
}

let exitOptions: Settings | false = {};

function reportAtExit(): void {
  if (exitOptions && countCalls() !== reportedCalls) report(exitOptions);
}

function armExitReport(): void {
  if (!isOff()) atExit(reportAtExit, !!exitOptions && !!exitOptions.signals);
}

/** Adjusts the report that prints at exit, or switches it off. Replaces any earlier call. */
export function logTalliesOnExit(options?: LogTalliesOnExitOptions | false): void {
  const rules: Rules<LogTalliesOnExitOptions> = { ...REPORT_RULES, signals: FLAG };
  exitOptions = options !== false && checkOptions('logTalliesOnExit', rules, options);
  armExitReport();
}

// ─── Tallying ────────────────────────────────────────────────────────────────────────────────────

/** Sends about one call in `every` through `timed`, and only counts the rest. */
function sample(fn: Callable, timed: Callable, every: number, current: () => Account): Callable {
  const account = current();
  account.sampler ??= new Sampler();
  const { sampler } = account;
  const isAsync = isAsyncFunction(fn);
  const count = (failed: boolean): void => {
    current().count(failed);
    sampler.skip(false);
  };
  const countLater = (promise: Promise<unknown>): unknown => watchPromise(promise, isAsync, count);

  return function (...args) {
    const wasRunning = sampler.isRunning;
    const isNested = wasRunning && !isAsync;
    const isTimed = isNested ? account.calls < EXACT_CALLS : sampler.isDue(every);
    let failed = true;
    let promise: unknown;
    sampler.isRunning = true;
    try {
      if (isTimed) return apply(timed, this, args);
      account.started++;
      const result = apply(fn, this, args);
      failed = false;
      promise = isPlainPromise(result) && quietly(countLater, result);
      return promise || result;
    } finally {
      sampler.isRunning = wasRunning;
      if (!isNested) sampler.inside = 0;
      if (!isTimed) {
        // The caller's self time has to leave this call out, so it leaves out a typical one.
        allMeters.spentMs += sampler.recentSelfMs;
        if (!promise) {
          account.count(failed);
          sampler.skip(isNested);
        }
      }
    }
  };
}

/** Tells a function from its namesakes, yet is the same when the same code is wrapped again. */
function identityOf({ fn, stack }: Subject): string {
  // A function tallied twice over keeps two accounts, or each call would count double.
  const source = sourceOf(isWrappedBy(planTallyCalls, fn) ? fn : unwrap(fn));
  return source.includes('[native code]') ? source + locate(stack)?.frame : source;
}

function planTallyCalls(subject: Subject, settings: Settings): Layer {
  const { periodicRatio = 2, minTotalRuntimeSec = 0, ifSlowerThanSec = Infinity, sampleEvery = 1 } = settings;
  const [slowMs, minTotalMs] = [ifSlowerThanSec * 1000, minTotalRuntimeSec * 1000];
  const identity = settings.name ? '' : identityOf(subject);
  const account = accountFor(subject.name, identity);
  armExitReport();
  const outlet = outletFor(settings);
  const recorder = recorderFor(subject.name, settings);
  // A call can outlast `resetTallies`, and then belongs to the new account.
  const current = (): Account => (account.isRetired ? accountFor(subject.name, identity) : account);

  const call: Call = {
    end(failed, _outcome, timing) {
      const target = current();
      // Subtracting nested calls can leave a rounding error below zero.
      let ms = Math.max(timing.ownMs, 0);
      target.count(failed);
      if (timing.isDeferred) target.isDeferred = true;
      if (target.sampler) ms = target.sampler.weigh(target, ms, timing.selfMs);
      else target.add(ms, timing.selfMs, 1);
      const { calls, totalMs, shownCalls, shownMs } = target;
      const hasGrown =
        calls >= shownCalls * periodicRatio || (totalMs >= shownMs * periodicRatio && totalMs > shownMs);
      if ((hasGrown || ms > slowMs) && outlet && totalMs >= minTotalMs) logProgress(outlet, target, ms);
    },
  };
  const observer: Observer = recorder
    ? { begin: (...args) => recorder(call, args, ++account.started), meter: account }
    : { call, meter: account };
  return (fn) => {
    const timed = follow(fn, observer);
    return sampleEvery > 1 && !isGeneratorFunction(fn) ? sample(fn, timed, sampleEvery, current) : timed;
  };
}

/** Counts and times calls, with an occasional progress line, and a report at exit. */
export const tallyCalls: Wrapper<TallyCallsOptions> = /* @__PURE__ */ createWrapper(
  'tallyCalls',
  TALLY_RULES,
  planTallyCalls,
);
