/**
 * funlog 0.3.0: logs, times and tallies function calls. One file with no dependencies.
 *
 *   const add = logCalls(function add(a: number, b: number) { return a + b; });
 *   class Cart { @tallyCalls total() {} }
 *
 * It writes to stderr, or to the console where there is none. It reads the environment variables
 * FUNLOG, FORCE_COLOR, NO_COLOR and TERM. The first tallied call adds an exit listener; signal
 * listeners and async context come only with the options that need them. Importing it does none of
 * this. It never uses the network, opens a file, starts a timer or calls `eval`.
 *
 * The sections, each calling only those below it:
 *   Options and records, API          all that a caller needs
 *   Logging, Tallies, Accounts        what is done with a call
 *   Decorating, Patching, Subjects    getting a wrapper onto functions, classes and objects
 *   The wrapper                       following a call to its end
 *   Settings                          checking options, and where a line goes
 *   Values, Secrets, Content          text from values, what it leaves out, and what objects hold
 *   Parameter names, Reflection       looking at things without disturbing them
 *   Host, Basics                      the runtime's clock, stderr, environment and exit; small tools
 *
 * Copyright (c) 2026 the funlog authors. MIT licence. The design follows jlevy/funlog for Python.
 */
/* eslint-disable -- vendored code, which its own repository lints */

// ─── Options and records ─────────────────────────────────────────────────────────────────────────

/** `'warning'` is another spelling of `'warn'`. */
export type Level = 'debug' | 'info' | 'warn' | 'warning' | 'error';

/** Console, pino, winston and the like. `log` stands in for a missing `info`. */
export type Logger = {
  [Method in 'debug' | 'info' | 'log' | 'warn' | 'error' | 'isLevelEnabled']?: AnyFunction;
};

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
  /** Receives each line with its parts as fields, for JSON logs. Wins over `logFunc` and `logger`. */
  logEntry: (entry: LogEntry) => unknown;
}>;

export type FormatOptions = Optional<{
  /** The most characters shown of each value; `0` or `Infinity` lifts the bound. Default 200. */
  truncateLength: number;
  /** Replaces the formatter. After `undefined` it is asked again for the values inside. */
  reprFunc: (value: unknown) => string | undefined;
  /**
   * Further names and argument positions to show as `***`, or `false` to show everything. Configured names
   * stay. In minified code, string arguments are masked until this holds a position or is empty.
   */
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
    /** Under `ifSlowerThanSec`, also show failures that were quick. Default `false`. */
    alwaysShowErrors: boolean;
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
    /** The level of `≪ Exception` lines, or a function from what was thrown to it. Default: `level`. */
    // biome-ignore lint/suspicious/noExplicitAny: `error.status` should need no cast
    errorLevel: Level | ((error: any) => Level | undefined);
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
    /** After 1,000 synchronous calls, time about one in this many. Counts stay exact. Default 1. */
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

/** A line, as `logEntry` receives it. Its texts are the line's own, so masked and bounded. */
export interface LogEntry {
  level: 'debug' | 'info' | 'warn' | 'error';
  /** The whole line. */
  message: string;
  event: 'call' | 'return' | 'exception' | 'modified' | 'note' | 'progress' | 'tallies';
  /** The name of the function that the line is about. */
  fn?: string;
  /** Without their parentheses. Like the next three, it is there only if the line shows it. */
  args?: string;
  result?: string;
  error?: string;
  elapsedSec?: number;
  /** An exception's stack: masked, and at most 4,000 characters. */
  stack?: string;
  /** The rows of a report. */
  tallies?: Tally[];
}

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
export type Wrapper<Options> = Decorator & {
  <F extends AnyFunction | AnyConstructor>(target: F, options?: Options): F;
  (options?: Options): Decorator;
};

/** Undoes `traceCalls`. It is disposable wherever the compiler knows of `using`. */
export type StopTracing = (() => void) &
  (SymbolConstructor extends { dispose: infer Key extends symbol } ? Record<Key, () => void> : unknown);

// ─── API ─────────────────────────────────────────────────────────────────────────────────────────

/**
 * Logs calls, results, failures and durations, of a function, a member or a whole class.
 *
 * @example
 * const load = logCalls(fetchUser, { ifSlowerThanSec: 0.5, alwaysShowErrors: true });
 * class Shell {
 *   @logCalls({ level: 'warn', showTimingOnly: true }) run() {} // ⏱ Call to Shell.run took 88.78ms
 * }
 */
export const logCalls: Wrapper<LogCallsOptions> = /* @__PURE__ */ defineWrapper('logCalls', planLogCalls);

/**
 * Counts and times calls, with an occasional progress line, and a report at exit.
 *
 * @example
 * const parse = tallyCalls(JSON.parse);
 * // At exit: parse() was called 50 times, total time 56.97µs, avg per call 1.14µs
 */
export const tallyCalls: Wrapper<TallyCallsOptions> = /* @__PURE__ */ defineWrapper(
  'tallyCalls',
  planTallyCalls,
);

/**
 * Logs a call only when its result differs in content from its first argument as it was.
 *
 * @example
 * const tidy = logIfModifies(function tidy(text: string) { return text.trim(); });
 * tidy(' a '); // tidy(' a ') -> a
 */
export const logIfModifies: Wrapper<LogIfModifiesOptions> = /* @__PURE__ */ defineWrapper(
  'logIfModifies',
  planLogIfModifies,
);

/**
 * Wraps the methods of classes, objects, CommonJS modules or instances, in place. Returns a
 * function that restores them, which also works with `using`.
 *
 * @example
 * const stop = traceCalls([Lexer, Parser], tallyCalls);
 */
export function traceCalls(
  targets: object | readonly object[],
  decorator: Decorator = logCalls({ indent: true }),
): StopTracing {
  const isBare = decorator === logCalls || decorator === tallyCalls || decorator === logIfModifies;
  const decoration = decorators.get(isBare ? (decorator as Wrapper<never>)() : decorator);
  if (!decoration) failExpecting('the decorator of traceCalls', 'a funlog wrapper', decorator);
  return trace([targets].flat(), { ...decoration, stack: captureStack(traceCalls) });
}

/** Prints a line of your own at the current depth. Strings go unquoted, but escaped and masked. */
export function logNote(...values: unknown[]): void {
  unobserved(() => sendNote(values));
}

/**
 * Prints the tally report now, as one message, or nothing if there is nothing to show.
 *
 * @example
 * logTallies({ table: true });
 */
export function logTallies(options?: LogTalliesOptions): void {
  sendReport(checkOptions('logTallies', options));
}

/** Adjusts the report that prints at exit, or switches it off. Replaces any earlier call. */
export function logTalliesOnExit(options?: LogTalliesOnExitOptions | false): void {
  exitOptions = options !== false && checkOptions('logTalliesOnExit', options);
  armExitReport();
}

/** The tallies of the functions that have been called, largest total first. */
export function getTallies(): Tally[] {
  return listTallies();
}

/** Starts every tally again. */
export function resetTallies(): void {
  for (const account of accounts.values()) account.isClosed = true;
  accounts.clear();
  namesakes.clear();
  state.version++;
  reportedCalls = 0;
}

/**
 * Merges program-wide defaults, which reach functions already wrapped. Returns a copy of them.
 *
 * @example
 * const log = pino(pino.destination({ sync: true })); // or it may lose the report at exit
 * configure({ logEntry: ({ level, message, ...fields }) => log[level](fields, message) });
 */
export function configure(options?: Config): Config {
  const merged = { ...overlay(config, checkOptions('configure', options)) };
  // Zero switches a threshold off. Kept, it would give every tallied call a line.
  if (merged.ifSlowerThanSec === 0) delete merged.ifSlowerThanSec;
  config = merged;
  state.version++;
  return checkOptions('configure', merged);
}

/** Forgets all that `configure` was given. */
export function resetConfig(): void {
  config = {};
  state.version++;
  pastWarnings.clear();
  failedCallbacks = new WeakSet();
}

/** A value as the lines show it: one bounded line, with secrets masked. No value makes it throw. */
export function formatValue(value: unknown, options?: FormatOptions): string {
  const style = styleFor({ ...config, ...checkOptions('formatValue', options) });
  return unobserved(() => showValue(value, style)) ?? UNREADABLE;
}

/** A call as the lines show it: `add(5, 5)`. It knows no parameter names, so mask by position. */
export function formatCall(name: string, args: readonly unknown[], options?: FormatOptions): string {
  if (typeof name !== 'string') failExpecting('the name of formatCall', 'a string', name);
  if (!isObject(args)) failExpecting('the arguments of formatCall', 'a list', args);
  const style = styleFor({ ...config, ...checkOptions('formatCall', options) });
  const isMasked = (index: number, value: unknown): boolean =>
    style.secrets?.marked.includes(index) || conceals(secrecyOfAnyArgument(name, style.secrets), value);
  return unobserved(() => `${printable(name)}(${showArguments(args, style, isMasked)})`) ?? UNREADABLE;
}

/** As in `410ns`, `12.35µs`, `310ms`, `2.07s`. */
export function formatDuration(seconds: number): string {
  return showDuration(seconds);
}

// ─── Logging ─────────────────────────────────────────────────────────────────────────────────────
// The lines of logCalls, logIfModifies and logNote.

/** A logged call: what its first line showed, or its last line may have to. */
interface LoggedCall extends Call {
  args: unknown[];
  /** The arguments as they were before the call, if a line was sure to need them. */
  argsText: string | undefined;
  /** The function's name, with the call's number if that is shown. */
  label: string;
  margin: string;
  callerStack: string;
}

function planLogCalls(subject: Subject, settings: Settings): Observer | undefined {
  const { name } = subject;
  const { showCallsOnly, showReturnsOnly, showTimingOnly, showErrorsOnly, ifSlowerThanSec = 0 } = settings;
  const { showCallNumbers, showCaller, indent, alwaysShowErrors, errorLevel } = settings;
  const outlet = showErrorsOnly ? undefined : outletFor(settings);
  const chooseLevel = typeof errorLevel === 'function' && guard('errorLevel', errorLevel);
  // A failure must not go missing, so whatever is not a level stands for `error`.
  const outletAt = (level: unknown): Outlet | undefined =>
    outletFor({ ...settings, level: isLevel(level) ? level : 'error' });
  const errorOutlet = showCallsOnly ? undefined : outletAt(errorLevel ?? settings.level ?? 'info');
  const onCall = settings.onCall && guard('onCall', settings.onCall);
  if (!outlet && !errorOutlet && !onCall) return undefined;

  const view = viewOf(subject, settings);
  const announces = !showReturnsOnly && !showTimingOnly && !showErrorsOnly && !ifSlowerThanSec;
  const hasArgs = !showTimingOnly && settings.showArgs !== false;
  const hasResult = !showTimingOnly && (settings.showReturnValue ?? (showReturnsOnly || !ifSlowerThanSec));
  const startsWithText = !ifSlowerThanSec && (announces || hasArgs);

  function isDue(failed: boolean, elapsedSec: number): boolean {
    return !ifSlowerThanSec || elapsedSec > ifSlowerThanSec || (failed && !!alwaysShowErrors);
  }

  function describe(call: LoggedCall, withCaller: boolean): string {
    if (hasArgs) call.argsText ??= view.showArguments(call.args);
    const text = hasArgs ? `${call.label}(${call.argsText})` : call.label;
    const site = withCaller && showCaller && locate(call.callerStack);
    return site ? `${text} from ${site.file}:${site.line}` : text;
  }

  function start(call: LoggedCall): void {
    if (!outlet?.isOpen()) return;
    const text = describe(call, announces);
    if (announces) outlet.send('call', `${call.margin}≫ Call: ${text}`, { fn: name, args: call.argsText });
  }

  function sendReturn(call: LoggedCall, value: unknown, elapsedSec: number, timing: Timing): void {
    if (!outlet?.isOpen()) return;
    const { isDeferred, yielded } = timing;
    // Calls that overlap need their arguments again, to be told apart.
    const isBrief = announces && !(isDeferred && hasArgs);
    const text = isBrief ? `${call.label}()` : describe(call, !announces);
    const lead = announces ? '≪ Call done: ' : '⏱ Call to ';
    const line = `${call.margin}${lead}${text} took ${showDuration(elapsedSec)}`;
    const result = hasResult && (yielded === undefined ? view.showResult(value) : `yielded ${yielded}`);
    const fields = { fn: name, args: !isBrief && call.argsText, result, elapsedSec };
    outlet.send('return', hasResult ? `${line}: ${result}` : line, fields);
  }

  function sendException(call: LoggedCall, thrown: unknown, elapsedSec: number): void {
    const chosenOutlet = chooseLevel ? outletAt(chooseLevel(thrown)) : errorOutlet;
    if (!chosenOutlet?.isOpen()) return;
    const error = showValue(thrown, view.style);
    const line = `≪ Exception: ${describe(call, !announces)} took ${showDuration(elapsedSec)}: ${error}`;
    const stack = settings.logEntry && showStack(thrown, view.style);
    const fields = { fn: name, args: call.argsText, error, elapsedSec, stack };
    chosenOutlet.send('exception', call.margin + line, fields);
  }

  function end(this: LoggedCall, failed: boolean, outcome: unknown, timing: Timing): void {
    const elapsedSec = timing.elapsedMs / 1000;
    if (showCallsOnly || !isDue(failed, elapsedSec)) return;
    if (failed) sendException(this, outcome, elapsedSec);
    else sendReturn(this, outcome, elapsedSec, timing);
  }

  function record(finished: CallRecord): void {
    if (isDue(finished.failed, finished.elapsedSec)) onCall?.(finished);
  }

  function begin(...args: unknown[]): Call | undefined {
    const callNumber = ++subject.calls;
    const logged: LoggedCall = {
      end,
      args,
      argsText: undefined,
      label: showCallNumbers ? `${name}[${callNumber}]` : name,
      margin: indent ? indentation(currentDepth()) : '',
      callerStack: showCaller ? captureStack(subject.wrapper) : '',
    };
    // A line that cannot be made must not stop the call.
    if (startsWithText) unobserved(start, logged);
    const call = onCall ? recorded(logged, name, args, callNumber, record) : logged;
    if (indent) return indented(call);
    return showCallsOnly && !onCall ? undefined : call;
  }

  // Where nothing has to happen before a call, even `begin` can wait until it proves slow or fails.
  const mustBegin = showCallNumbers || showCaller || indent || onCall;
  const quietMs = showErrorsOnly ? Infinity : ifSlowerThanSec * 1000;
  return { begin, quietMs: mustBegin ? 0 : quietMs };
}

function planLogIfModifies(subject: Subject, settings: Settings): Observer | undefined {
  const { name } = subject;
  const outlet = outletFor(settings);
  const onCall = settings.onCall && guard('onCall', settings.onCall);
  if (!outlet && !onCall) return undefined;
  const view = viewOf(subject, settings);

  function compare(values: unknown[]): Call | undefined {
    if (!outlet?.isOpen()) return undefined;
    const args = view.showArguments(values);
    const before = snapshot(values[0]);
    const isSecret = view.isMasked(0, values[0]);
    return {
      end(failed, value) {
        if (failed || !differs(before, snapshot(value))) return;
        // What is made from a secret is one too, and so is what fills in for a missing one.
        const result = isSecret || view.isMasked(0, value) ? MASK : view.showResult(value);
        outlet.send('modified', `${name}(${args}) -> ${result}`, { fn: name, args, result });
      },
    };
  }

  function begin(...args: unknown[]): Call | undefined {
    const call = unobserved(compare, args);
    return onCall ? recorded(call, name, args, ++subject.calls, onCall) : call;
  }
  return { begin };
}

function sendNote(values: unknown[]): void {
  const outlet = outletFor(config);
  if (config.enabled === false || !outlet?.isOpen()) return;
  const style = styleFor(config);
  const texts = values.map((value, index) => {
    if (followsSecretName(values, index, style.secrets)) return MASK;
    return typeof value === 'string' ? showBare(value, style) : showValue(value, style);
  });
  outlet.send('note', indentation(currentDepth()) + texts.join(' '));
}

function indentation(depth: number): string {
  const MAX_INDENT = 40;
  return depth > MAX_INDENT ? `${indentation(MAX_INDENT)}[${depth}] ` : '  '.repeat(depth);
}

const MINIFIED_WARNING =
  'this code is minified or keeps no source, so names cannot tell which strings are secret, and they ' +
  'show as ***. To show the others, give the positions of secret arguments, as in redact: [1], or redact: []';

/** Shows one function's arguments and results, less what their names say is secret. */
interface View {
  style: Style;
  isMasked(index: number, value: unknown): boolean;
  showArguments(args: unknown[]): string;
  showResult(value: unknown): string;
}

function viewOf({ fn, name, key, role, owner }: Subject, settings: Settings): View {
  const style = styleFor(settings);
  const { secrets } = style;
  const parameters = parameterNames(sourceOf(unwrap(fn)));
  const ownName = key === undefined ? nameOf(fn) : keyText(key);
  const ofName = secrecyOf(ownName, secrets);
  // All that passes through an accessor is as secret as its property.
  const ofAccessor = role === 'get' || role === 'set' ? ofName : false;
  const allNames = `${name} ${ownName} ${owner ? classNameOf(owner) : ''}`;
  const ofAnyArgument = ofAccessor || secrecyOfAnyArgument(allNames, secrets);
  const ofArguments: Secrecy[] = [];
  let ofResult = key === undefined && !settings.name ? secrecyIfLost(ownName, secrets) : false;
  // `getToken` returns a secret, but `checkToken` or `nextToken` may return anything else.
  if (ofName || secrecyOf(settings.name ?? '', secrets)) ofResult = ofAccessor || 'text';

  function masks(secrecy: Secrecy, value: unknown): boolean {
    if (!conceals(secrecy, value)) return false;
    if (secrecy === 'unknown') onceForProgram('minified', () => warn(MINIFIED_WARNING));
    return true;
  }

  function isMasked(index: number, value: unknown): boolean {
    if (ofArguments[index] === false) return false;
    ofArguments[index] ??= secrecyOfArgument(index, parameters, secrets) || ofAnyArgument;
    return conceals(ofAnyArgument, value) || masks(ofArguments[index] as Secrecy, value);
  }

  function showResult(value: unknown): string {
    if (ofResult && masks(ofResult, value)) return MASK;
    // Node's requests are streams too, but a function that returns one leaves no work behind.
    const isUnfinished = isObject(value) && isPending(value) && !lineage(value).some(isPlatformPrototype);
    if (!isUnfinished) return showValue(value, style);
    return `${isPlainPromise(value) ? 'Promise' : showValue(value, style)} (not awaited)`;
  }

  const names = settings.showArgNames ? parameters : undefined;
  return {
    style,
    isMasked,
    showArguments: (args) => showArguments(args, style, isMasked, names),
    showResult,
  };
}

// ─── Tallies ─────────────────────────────────────────────────────────────────────────────────────
// Counting calls, and the lines about them: in progress, on request and at exit.

function planTallyCalls(subject: Subject, settings: Settings): Observer {
  const { name, fn, decoration } = subject;
  const { periodicRatio = 2, minTotalRuntimeSec = 0, ifSlowerThanSec = Infinity, sampleEvery = 1 } = settings;
  const [slowMs, minTotalMs] = [ifSlowerThanSec * 1000, minTotalRuntimeSec * 1000];
  const outlet = outletFor(settings);
  const onCall = settings.onCall && guard('onCall', settings.onCall);
  // Code that is wrapped again shares its account, unless it is tallied twice over and would count double.
  const code = settings.name ? '' : codeOf(isWrappedBy(decoration, fn) ? fn : unwrap(fn), decoration);
  const opened = accountFor(name, code);
  // The meter outlasts `resetTallies`, as a recursion can.
  subject.meter ??= opened.meter;
  armExitReport();

  const call: Call = {
    end(failed, _outcome, timing) {
      const account = opened.latest();
      account.count(failed);
      if (timing.isDeferred) account.isDeferred = true;
      let ms = timing.ownMs;
      if (account.sampler !== undefined) ms = account.sampler.weigh(timing);
      else account.addTimes(ms, timing.selfMs, 1);
      const { calls, totalMs, shownCalls, shownMs } = account;
      const hasGrown =
        calls >= shownCalls * periodicRatio || (totalMs >= shownMs * periodicRatio && totalMs > shownMs);
      if ((hasGrown || ms > slowMs) && outlet && totalMs >= minTotalMs) sendProgress(outlet, account, ms);
    },
  };
  const nextNumber = (): number => ++opened.recorded + (opened.sampler?.untimed ?? 0);
  const begin = onCall && ((...args: unknown[]): Call => recorded(call, name, args, nextNumber(), onCall));
  const sampling = sampleEvery > 1 ? opened.sampleEvery(sampleEvery) : undefined;
  return { sampling, begin, call, meter: subject.meter };
}

function sendProgress(outlet: Outlet, account: Account, ms: number): void {
  account.shownCalls = account.calls;
  account.shownMs = account.totalMs;
  if (!outlet.isOpen()) return;
  const { name, calls, avgSec, totalSec, sampled } = account.toTally();
  const elapsedSec = ms / 1000;
  const latest = `${name}() took ${showDuration(elapsedSec)}, now called ${times(calls)}`;
  const spent = `${estimate(avgSec, sampled)} avg per call, total time ${estimate(totalSec, sampled)}`;
  outlet.send('progress', `⏱ ${latest}, ${spent}`, { fn: name, elapsedSec });
}

/** How many calls had been tallied at the last report. */
let reportedCalls = 0;
let exitOptions: Settings | false = {};

function armExitReport(): void {
  if (!isOff()) atExit(reportAtExit, !!exitOptions && !!exitOptions.signals);
}

function reportAtExit(): void {
  if (exitOptions && countCalls() !== reportedCalls) sendReport(exitOptions);
}

function sendReport(options: Settings): void {
  unobserved(() => {
    reportedCalls = countCalls();
    const outlet = outletFor(overlay(config, options));
    const tallies = listTallies().filter(({ totalSec }) => totalSec >= (options.ifSlowerThanSec ?? 0));
    if (!tallies[0] || !outlet?.isOpen()) return;
    const rows = options.table ? tableOf(tallies) : tallies.map(sentenceOf);
    const lines = ['⏱ Function tallies:', ...rows, ...noteOnCost(tallies[0].totalSec)];
    outlet.send('tallies', lines.join('\n    '), { tallies });
  });
}

/** A line about funlog's own share of the times, if that is large enough to mislead. */
function noteOnCost(largestSec: number): string[] {
  const calls = countCalls();
  // A timed call costs about as much as three readings of the clock, and an untimed one as one.
  const costSec = timeClockReadings(3 * calls - 2 * countUntimed()) / 1000;
  if (costSec <= 0.01 || costSec <= largestSec / 10) return [];
  return [`note: tallying ${calls} calls cost about ${showDuration(costSec)}, which these times include`];
}

function sentenceOf({ name, calls, errors, totalSec, avgSec, sampled }: Tally): string {
  const spent = `total time ${estimate(totalSec, sampled)}, avg per call ${estimate(avgSec, sampled)}`;
  return `${name}() was called ${times(calls)}, ${spent}${errors > 0 ? `, ${errors} failed` : ''}`;
}

function tableOf(tallies: Tally[]): string[] {
  const TIME_COLUMNS = ['total', 'self', 'avg', 'p50', 'p95', 'p99', 'max'] as const;
  // What is left of 120 columns after the report's indent.
  const TABLE_WIDTH = 116;
  const header = ['function', 'calls', 'failed', ...TIME_COLUMNS];
  // A caller's self time leaves out its callees' times, and so is as rough as they are.
  const isSelfRough = countUntimed() > 0;
  const rows = tallies.map((tally) => [
    tally.name,
    `${tally.calls}`,
    `${tally.errors}`,
    ...TIME_COLUMNS.map((column) => {
      const seconds = tally[`${column}Sec`];
      return seconds === undefined ? '-' : estimate(seconds, column === 'self' ? isSelfRough : tally.sampled);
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

function times(count: number): string {
  return count === 1 ? '1 time' : `${count} times`;
}

function estimate(seconds: number, isSampled: boolean): string {
  return (isSampled ? '~' : '') + showDuration(seconds);
}

// ─── Accounts ────────────────────────────────────────────────────────────────────────────────────
// The figures that are kept for each tallied function, in constant memory.

const accounts = new Map<string, Account>();
const namesakes = new Map<string, number>();

function accountFor(name: string, identity: string): Account {
  const MAX_ACCOUNTS = 10_000;
  const key = `${name}\n${identity}`;
  const found = accounts.get(key);
  if (found) return found;
  if (accounts.size >= MAX_ACCOUNTS && name !== '(others)') {
    if (accounts.size === MAX_ACCOUNTS) warn(`over ${MAX_ACCOUNTS} tallies; further ones go into (others)`);
    return accountFor('(others)', '');
  }
  const nth = (namesakes.get(name) ?? 0) + 1;
  const account = new Account(nth > 1 ? `${name}#${nth}` : name, () => accountFor(name, identity));
  namesakes.set(name, nth);
  accounts.set(key, account);
  return account;
}

function listTallies(): Tally[] {
  const called = [...accounts.values()].filter((account) => account.calls > 0);
  return called.map((account) => account.toTally()).sort((a, b) => b.totalSec - a.totalSec);
}

function countCalls(): number {
  return [...accounts.values()].reduce((sum, account) => sum + account.calls, 0);
}

function countUntimed(): number {
  return [...accounts.values()].reduce((sum, { sampler }) => sum + (sampler?.untimed ?? 0), 0);
}

/** The running figures behind a `Tally`. */
class Account {
  readonly name: string;
  private readonly reopen: () => Account;
  readonly meter: Meter = { spentMs: 0, running: 0 };
  /** How many calls have begun that `onCall` is to hear of. */
  recorded = 0;
  calls = 0;
  errors = 0;
  /** How many calls the times below stand for. */
  weight = 0;
  totalMs = 0;
  selfMs = 0;
  minMs = Infinity;
  maxMs = 0;
  readonly histogram = new Float64Array(BUCKET_COUNT);
  isDeferred = false;
  isClosed = false;
  /** The count and the total at the last progress line. */
  shownCalls = 0;
  shownMs = 0;
  sampler: Sampler | undefined = undefined;

  constructor(name: string, reopen: () => Account) {
    this.name = name;
    this.reopen = reopen;
  }

  /** A call can outlast `resetTallies`, and then belongs to the new account. */
  latest(): Account {
    return this.isClosed ? this.reopen() : this;
  }

  sampleEvery(every: number): Sampler {
    this.sampler ??= new Sampler(this);
    this.sampler.every = every;
    return this.sampler;
  }

  count(failed: boolean): void {
    this.calls++;
    if (failed) this.errors++;
  }

  /** Adds the times of `weight` calls that were all alike. */
  addTimes(ms: number, selfMs: number, weight: number): void {
    this.weight += weight;
    this.totalMs += ms * weight;
    this.selfMs += selfMs * weight;
    if (ms < this.minMs) this.minMs = ms;
    if (ms > this.maxMs) this.maxMs = ms;
    (this.histogram[bucketOf(ms)] as number) += weight;
  }

  toTally(): Tally {
    const { name, calls, errors, sampler } = this;
    const totalMs = sampler?.untimed ? sampler.estimateTotalMs() : this.totalMs;
    const selfMs = clamp(this.selfMs * (totalMs / this.totalMs || 1), 0, totalMs);
    return {
      name,
      calls,
      errors,
      totalSec: totalMs / 1000,
      selfSec: this.isDeferred ? undefined : selfMs / 1000,
      avgSec: totalMs / 1000 / calls,
      minSec: Math.min(this.minMs, this.maxMs) / 1000,
      maxSec: this.maxMs / 1000,
      p50Sec: this.percentileSec(50),
      p95Sec: this.percentileSec(95),
      p99Sec: this.percentileSec(99),
      sampled: !!sampler?.untimed,
    };
  }

  private percentileSec(percent: number): number {
    let remaining = Math.ceil((this.weight * percent) / 100);
    const bucket = this.histogram.findIndex((count) => {
      remaining -= count;
      return remaining <= 0;
    });
    return clamp(middleOf(bucket), this.minMs, this.maxMs) / 1000;
  }
}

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

const EXACT_CALLS = 1000;

/**
 * Chooses which of an account's calls to time, and lets each stand for those skipped before it. A
 * recursion is sampled by its outermost calls, since their time holds all the rest.
 */
class Sampler implements Sampling {
  private readonly account: Account;
  every = 1;
  untimed = 0;
  private isStopped = false;
  private samples = 0;
  private untilSample = 0;
  /** Untimed calls: the outermost since the last sample, and those inside the current outermost. */
  private outermost = 0;
  private inside = 0;
  /** A moving average, because the first calls ran unoptimised. */
  private recentSelfMs = 0;
  /** The stretch of the clock in which `spannedCalls` were made, and the time counted before it. */
  private firstMs = Infinity;
  private lastMs = -Infinity;
  private spannedCalls = 0;
  private readonly earlierMs: number;

  constructor(account: Account) {
    this.account = account;
    this.earlierMs = account.totalMs;
  }

  skips(isNested: boolean): boolean {
    if (this.isStopped) return false;
    if (isNested) {
      if (this.account.calls < EXACT_CALLS) return false;
      this.inside++;
    } else {
      this.inside = 0;
      if (--this.untilSample <= 0) {
        this.untilSample += ++this.samples < EXACT_CALLS ? 1 : this.every * (0.5 + random());
        return false;
      }
      this.outermost++;
    }
    this.untimed++;
    // The caller's self time has to leave this call out, so it leaves out a typical one.
    allMeters.spentMs += this.recentSelfMs;
    return true;
  }

  countSkipped(failed: boolean): void {
    this.account.latest().count(failed);
  }

  /** For promises, of which the quickest settle first and so are no fair sample. */
  stop(): void {
    const { account, outermost } = this;
    if (outermost > 0) account.addTimes(account.totalMs / account.weight, this.recentSelfMs, outermost);
    this.outermost = 0;
    this.isStopped = true;
  }

  /** Adds a timed call to the account, and returns its share of the time. */
  weigh({ startMs, elapsedMs, ownMs, selfMs }: Timing): number {
    const { account, inside } = this;
    const sharers = 1 + inside;
    const ms = ownMs / sharers;
    const sharedSelfMs = (selfMs + inside * this.recentSelfMs) / sharers;
    if (this.outermost > 0 && this.isPause(ms)) {
      // It stands only for itself, and the next sample takes the calls that were skipped.
      account.addTimes(ms, sharedSelfMs, sharers);
    } else {
      account.addTimes(ms, sharedSelfMs, sharers * (1 + this.outermost));
      // An outlier here would be charged to every caller, and come back as outliers of theirs.
      const typicalMs = clamp(sharedSelfMs, 0, 3 * this.recentSelfMs || Infinity);
      this.recentSelfMs += (typicalMs - this.recentSelfMs) / 16;
      this.outermost = 0;
    }
    this.inside = 0;
    this.firstMs = Math.min(this.firstMs, startMs);
    this.lastMs = startMs + elapsedMs;
    this.spannedCalls = account.calls;
    return ms;
  }

  /** The engine compiles the timed path during samples, so its pauses land there out of proportion. */
  private isPause(ms: number): boolean {
    // Once this many calls have been about as slow, such calls are part of the work.
    const REGULAR_CALLS = 5;
    const { weight, totalMs, histogram } = this.account;
    if (ms * weight <= 10 * totalMs) return false;
    const aboutAsSlow = histogram.subarray(bucketOf(ms / 2)).reduce((sum, count) => sum + count, 0);
    return aboutAsSlow < REGULAR_CALLS;
  }

  estimateTotalMs(): number {
    const { calls, weight, totalMs, isDeferred } = this.account;
    // Samples of unusually deep or shallow recursions stand for the wrong count, and that is known.
    const covered = clamp(weight + this.outermost, 0.9 * calls, 1.1 * calls);
    const estimateMs = weight && (totalMs / weight) * covered;
    return isDeferred ? estimateMs : Math.min(estimateMs, this.spanMs());
  }

  /** The most that synchronous calls can have taken. It moves only when there were calls. */
  private spanMs(): number {
    const { calls } = this.account;
    if (this.spannedCalls === 0) return this.earlierMs;
    if (calls > this.spannedCalls) {
      // Untimed calls leave no reading, so they are taken to have kept the pace of the others.
      const paceMs = (this.earlierMs + this.lastMs - this.firstMs) / this.spannedCalls;
      const endMs = this.lastMs + paceMs * (calls - this.spannedCalls);
      this.lastMs = clamp(unobserved(() => hostClock().now()) ?? endMs, this.lastMs, endMs);
      this.spannedCalls = calls;
    }
    return this.earlierMs + this.lastMs - this.firstMs;
  }
}

let seed = 1;

/** From 0 to 1. Drawing on `Math.random` would shift the numbers of a program that seeds it. */
function random(): number {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}

// ─── Decorating ──────────────────────────────────────────────────────────────────────────────────
// Telling from its arguments how a wrapper was used: on a function, a member or a class.

/** What `logCalls(options)` and the like have returned, for `traceCalls` to recognise. */
const decorators = new WeakMap<object, Omit<Decoration, 'stack'>>();

function defineWrapper<Options>(by: Decoration['by'], plan: Decoration['plan']): Wrapper<Options> {
  function entry(...args: unknown[]): unknown {
    const [first, second] = args;
    const isOptionsAlone = args.length < 2 && !isFunction(first) && !isDraftDescriptor(first);
    if (isOptionsAlone) return createDecorator({ by, plan, options: checkOptions(by, first) });
    const options = args.length === 2 && !isContext(second) ? checkOptions(by, second) : {};
    return decorate({ by, plan, options, stack: captureStack(entry) }, args);
  }
  return entry as Wrapper<Options>;
}

function createDecorator(decoration: Omit<Decoration, 'stack'>): Decorator {
  function decorator(...args: unknown[]): unknown {
    return decorate({ ...decoration, stack: captureStack(decorator) }, args);
  }
  decorators.set(decorator, decoration);
  return decorator as Decorator;
}

/** Applies a wrapper in whichever form the arguments show: standard, legacy or plain. */
function decorate(decoration: Decoration, [target, second, third]: unknown[]): unknown {
  if (isContext(second) && second.kind !== 'class') return decorateMember(decoration, target, second);
  if (isObject(target) && (typeof second === 'string' || typeof second === 'symbol')) {
    const descriptor = third as PropertyDescriptor;
    const functions = functionsOf(descriptor);
    if (functions.length === 0) {
      refuse(decoration, keyText(second), 'legacy decorators reach only methods and accessors');
    }
    if (isOff()) return descriptor;
    return { ...descriptor, ...wrapEach(functions, decoration, { key: second, owner: target }) };
  }
  if (isDraftDescriptor(target))
    fail(`@${decoration.by} needs "experimentalDecorators": true in tsconfig.json`);
  if (!isFunction(target)) failExpecting(`the target of ${decoration.by}`, 'a function or a class', target);
  if (isOff()) return target;
  if (!isClass(target) && !isContext(second)) return wrap(target, decoration).wrapper;
  patchMembers(target, decoration);
  return target;
}

function isContext(value: unknown): value is DecoratorContext {
  return isObject(value) && 'kind' in value && ('addInitializer' in value || 'access' in value);
}

/** What a decorator gets under the draft of 2018, which Next's compiler falls back on. */
function isDraftDescriptor(value: unknown): boolean {
  return isObject(value) && 'kind' in value && ('placement' in value || 'elements' in value);
}

/** A standard decorator's work on a member. */
function decorateMember(
  decoration: Decoration,
  value: unknown,
  context: ClassMemberDecoratorContext,
): unknown {
  const { kind, name: key } = context;
  const role = kind === 'getter' ? 'get' : kind === 'setter' ? 'set' : 'value';
  // The first instance shows the class, even if the first call comes detached from it.
  let owner: object | undefined;

  function wrapMember(this: unknown, fn: unknown): Callable {
    if (!isFunction(fn)) refuse(decoration, `${kind} ${keyText(key)}`, 'it is not a function');
    if (isOff()) return fn;
    const subject = wrap(fn, decoration, { key, role, context });
    function findOwner(this: unknown): void {
      owner ??= unobserved(() => declaringClass(this, subject));
      subject.owner = owner;
    }
    if (kind === 'field') findOwner.call(this);
    else context.addInitializer(findOwner);
    return subject.wrapper;
  }
  return kind === 'field' ? wrapMember : wrapMember(value);
}

// ─── Patching ────────────────────────────────────────────────────────────────────────────────────
// Wrapping the members of a class or object in place, and restoring them.

/** A change to one member. An inherited one is shadowed, and so has no `before`. */
interface Patch {
  holder: object;
  key: Key;
  before: PropertyDescriptor | undefined;
  after: PropertyDescriptor;
}

function trace(targets: unknown[], decoration: Decoration): StopTracing {
  const tracing = { isStopped: false };
  const patches: Patch[] = [];
  const stop = (): void => {
    // A wrapper that the program has kept hold of falls silent too.
    tracing.isStopped = true;
    state.version++;
    for (const patch of patches.splice(0)) undo(patch);
  };
  try {
    for (const target of targets) {
      if (!isObject(target)) failExpecting('a target of traceCalls', 'a class or an object', target);
      if (isOff()) continue;
      const added = patchMembers(target, { ...decoration, trace: tracing });
      // A proxy that hides its methods, as Prisma's models do, may still show its inspection hook.
      if (added.every(({ key }) => key === INSPECTION_HOOK)) warnOfNothingTraced(target);
      patches.push(...added);
    }
  } catch (error) {
    stop();
    throw error;
  }
  defineHidden(stop, (Symbol as { dispose?: symbol }).dispose ?? Symbol.for('Symbol.dispose'), stop);
  return stop as StopTracing;
}

function warnOfNothingTraced(target: object): void {
  const classes = Object.keys(target).filter((key) => isClass(ownValue(target, key)));
  let advice = 'it shows no methods, or only ones that are left out or wrapped already';
  if (isFunction(target) && !isClass(target)) advice = 'to wrap a function itself, pass it to logCalls';
  if (classes.length > 0) advice = `to trace the classes that it holds, pass them: ${classes.join(', ')}`;
  const name = typeNameOf(target) || 'an object';
  warn(printable(`traceCalls wrapped nothing in ${name}; ${advice}`));
}

function refuse({ by }: Decoration, what: string, reason: string): never {
  return fail(`${by} cannot wrap ${what}: ${reason}`);
}

const TRACE_A_COPY = 'trace a copy, { ...module }, and call through that';

/** Wraps the members of a class or object in place: all of them or, with a `TypeError`, none. */
function patchMembers(target: object, decoration: Decoration): Patch[] {
  if (ownValue(target, Symbol.toStringTag) === 'Module' && !Object.isExtensible(target)) {
    refuse(decoration, 'an ES module namespace', `its exports are read-only; ${TRACE_A_COPY}`);
  }
  // On a class, the `name` option stands for the class's name alone.
  const { name, ...options } = decoration.options;
  const patches: Patch[] = [];
  let fixedGetter: Key | undefined;
  for (const [holder, key] of membersOf(target)) {
    const owner = holderOf(holder, key) ?? holder;
    const descriptor = getOwnPropertyDescriptor(owner, key) ?? {};
    const functions = functionsOf(descriptor).filter(([, fn]) => !isWrappedBy(decoration, fn));
    const isStaticField = descriptor.enumerable && isClass(holder);
    if (functions.length === 0 || isStaticField || !isChosen(options, keyText(key))) continue;

    const isOwn = owner === holder;
    const canChange = isOwn ? descriptor.configurable || descriptor.writable : Object.isExtensible(holder);
    if (canChange) {
      const ownerName = name ?? (classNameOf(owner) || typeNameOf(target));
      const wrappers = wrapEach(functions, { ...decoration, options }, { key, owner, ownerName });
      const shadow = isOwn ? {} : { enumerable: false, configurable: true };
      const after = { ...descriptor, ...shadow, ...wrappers };
      patches.push({ holder, key, before: isOwn ? descriptor : undefined, after });
    } else if (descriptor.value) {
      const remedy = isOwn && !isFunction(target) ? `; ${TRACE_A_COPY}` : '';
      refuse(decoration, keyText(key), `the object is frozen, or the member is read-only${remedy}`);
    } else {
      // Compiled modules export through these, which need not stop the rest.
      fixedGetter ??= key;
    }
  }
  if (fixedGetter !== undefined && patches.length === 0) {
    const cause = 'it is a read-only getter, as the exports of compiled modules are';
    refuse(decoration, keyText(fixedGetter), `${cause}; ${TRACE_A_COPY}`);
  }
  for (const { holder, key, after } of patches) defineProperty(holder, key, after);
  return patches;
}

/** A class's own keys and its prototype's, or an object's own and inherited ones. */
function membersOf(target: object): [holder: object, key: Key][] {
  const holders = isFunction(target) ? [target, target.prototype].filter(isObject) : [target];
  return holders.flatMap((holder) => {
    const keys = new Set(isFunction(target) ? ownKeys(holder) : lineage(holder).flatMap(ownKeys));
    keys.delete('constructor');
    return [...keys].map((key): [object, Key] => [holder, key]);
  });
}

function isChosen({ only, omit }: Settings, name: string): boolean {
  if (only === undefined && omit === undefined) return !name.startsWith('_');
  return matches(only ?? '*', name) && !matches(omit ?? [], name);
}

function matches(pattern: Pattern, name: string): boolean {
  return [pattern].flat().some((item) => {
    if (typeof item !== 'string') return name.search(item) >= 0;
    const literals = item.split('*').map((text) => text.replace(/\W/g, '\\$&'));
    return new RegExp(`^${literals.join('.*')}$`).test(name);
  });
}

/** Stopped patches that lie under a later one, by their wrappers. They go when that one does. */
const coveredPatches = new WeakMap<object, Patch>();

function undo(patch: Patch): void {
  const { holder, key, before, after } = patch;
  const current = getOwnPropertyDescriptor(holder, key);
  if (ROLES.some((role) => current?.[role] !== after[role])) {
    for (const [, fn] of functionsOf(after)) coveredPatches.set(fn, patch);
    return;
  }
  if (before) defineProperty(holder, key, before);
  else Reflect.deleteProperty(holder, key);
  const [below] = functionsOf(before).map(([, fn]) => coveredPatches.get(fn));
  if (below) undo(below);
}

// ─── Subjects ────────────────────────────────────────────────────────────────────────────────────
// The record of each wrapped function: its name, and the observer that its settings ask for.

/** A wrapped function. */
interface Subject {
  fn: Callable;
  wrapper: Callable;
  decoration: Decoration;
  /** As lines show it. Known from the first call on. */
  name: string;
  /** Observed calls so far. */
  calls: number;
  /** Of a tallied function, from its first account. */
  meter?: Meter;
  /** The rest is for a member of a class or object. */
  key?: Key;
  role?: Role;
  /** The class, prototype or object that declares it, which a standard decorator has yet to find. */
  owner?: object | undefined;
  ownerName?: string;
  context?: ClassMemberDecoratorContext & { metadata?: unknown };
}

/** One use of `logCalls`, `tallyCalls` or `logIfModifies`. */
interface Decoration {
  by: 'logCalls' | 'tallyCalls' | 'logIfModifies';
  /** Settles how to observe a function, or that nothing would come of it. */
  plan(subject: Subject, settings: Settings): Observer | undefined;
  options: Settings;
  /** Where it was written. */
  stack: string;
  trace?: { isStopped: boolean };
}

type Key = string | symbol;
type Role = (typeof ROLES)[number];

const ROLES = ['value', 'get', 'set'] as const;
const subjects = new WeakMap<object, Subject>();

/** The functions in a descriptor: a method, or a getter and a setter. */
function functionsOf(descriptor: PropertyDescriptor | undefined): [Role, Callable][] {
  return ROLES.flatMap((role): [Role, Callable][] => {
    const fn = descriptor?.[role];
    return isFunction(fn) && !isClass(fn) ? [[role, fn]] : [];
  });
}

function wrapEach(functions: [Role, Callable][], decoration: Decoration, member: Partial<Subject>): object {
  return Object.fromEntries(
    functions.map(([role, fn]) => [role, wrap(fn, decoration, { ...member, role }).wrapper]),
  );
}

function wrap(fn: Callable, decoration: Decoration, member?: Partial<Subject>): Subject {
  const wrapper = follow(
    fn,
    (receiver) => observerFor(subject, receiver),
    (result) => warnIfPromiseLike(subject, result),
  );
  const subject: Subject = { fn, wrapper, decoration, name: '', calls: 0, ...member };
  subjects.set(wrapper, subject);
  mimic(wrapper, fn);
  return subject;
}

function unwrap(fn: Callable): Callable {
  const inner = subjects.get(fn)?.fn;
  return inner ? unwrap(inner) : fn;
}

/** A function's source text or, if it has none, where it was wrapped. */
function codeOf(fn: Callable, decoration: Decoration): string {
  return sourceOf(fn) + (isNative(fn) ? locate(decoration.stack)?.frame : '');
}

/** Whether the same one of the three wrappers is around `fn` already. */
function isWrappedBy(decoration: Decoration, fn: Callable): boolean {
  const subject = subjects.get(fn);
  if (!subject) return false;
  const { by, trace } = subject.decoration;
  return (by === decoration.by && !trace?.isStopped) || isWrappedBy(decoration, subject.fn);
}

/** Runs at the first call, when a member's class is known, and again after each `configure`. */
function observerFor(subject: Subject, receiver: unknown): Observer | undefined {
  const { options, plan, trace } = subject.decoration;
  const settings = overlay(config, options);
  const { enabled } = settings;
  subject.owner ??= declaringClass(receiver, subject);
  subject.name = printable(fullNameOf(subject, settings));
  const observer = enabled === false || trace?.isStopped ? undefined : plan(subject, settings);
  if (!observer || !isFunction(enabled)) return observer;
  const isEnabled = guard('enabled', enabled);
  return { ...observer, ignores: (...args) => !unobserved(() => isEnabled(...args)) };
}

/**
 * A standard decorator is not told which class it stands in, so this finds it among a receiver's.
 * Compilers and other decorators each erase some clues; the surest come first.
 */
function declaringClass(receiver: unknown, { fn, context }: Subject): object | undefined {
  if (!context || !isObject(receiver)) return undefined;
  const holders = lineage(receiver).filter((holder) => isFunction(classOf(holder)));
  const original = unwrap(fn);
  const memberOf = (holder: object): PropertyDescriptor | undefined =>
    getOwnPropertyDescriptor(holder, context.name);
  const holdsMetadata = (type: object): boolean =>
    !!context.metadata && ownKeys(type).some((key) => ownValue(type, key) === context.metadata);
  return (
    holders.find((holder) => holdsMetadata(classOf(holder) as object)) ??
    holders.find((holder) => functionsOf(memberOf(holder)).some(([, found]) => unwrap(found) === original)) ??
    holders.find((holder) => sourceOf(classOf(holder)).includes(sourceOf(original))) ??
    holders.find(memberOf) ??
    holders[0]
  );
}

/** As in `add`, `cart.add`, `anonymous@cart.ts:12`, `get Cart.size` or `static Lexer.lex`. */
function fullNameOf(subject: Subject, { name, includeModule }: Settings): string {
  const { fn, key, role, owner, ownerName = owner ? classNameOf(owner) : '' } = subject;
  let text = name ?? (key === undefined ? nameOf(fn) : [ownerName, keyText(key)].filter(Boolean).join('.'));
  const site = !text || includeModule ? locate(subject.decoration.stack) : undefined;
  text ||= site ? `anonymous@${site.file}:${site.line}` : 'anonymous';
  if (site && includeModule) text = `${site.file.replace(/\.\w+$/, '')}.${text}`;
  if (name || key === undefined || !role) return text;
  if (role !== 'value') text = `${role} ${text}`;
  const prototype = isFunction(owner) && ownValue(owner, 'prototype');
  const hasNamesake = isObject(prototype) && isFunction(getOwnPropertyDescriptor(prototype, key)?.[role]);
  return hasNamesake ? `static ${text}` : text;
}

function keyText(key: Key): string {
  return typeof key === 'string' ? key : `[${key.description}]`;
}

function warnIfPromiseLike({ fn, name, decoration }: Subject, result: unknown): void {
  // Traced code is not the user's to change.
  if (decoration.trace || !isPromiseLike(result) || minimumRank() > RANKS.warn) return;
  warnOnce(
    `${name} returns a promise-like object that funlog must not start, so its time and failures are ` +
      'missed. Declaring the function async mends this, if its callers only await the result',
    codeOf(unwrap(fn), decoration),
  );
}

// ─── The wrapper ─────────────────────────────────────────────────────────────────────────────────
// Looks like the original, and follows a call to its end: a return, a throw, a settled promise or a
// spent generator. It knows nothing of logs or tallies.

/** Watches the calls of one function. The wrapper consults its parts in this order. */
interface Observer {
  /** Lets a call run unobserved. */
  ignores?: ((...args: unknown[]) => boolean) | undefined;
  sampling?: Sampling | undefined;
  /** Hears a call's arguments, and says how to follow it, if at all. */
  begin?: ((...args: unknown[]) => Call | undefined) | undefined;
  /** Above 0, `begin` is put off, cannot decline, and never hears of a call that returns in less time. */
  quietMs?: number;
  /** Stands for every call that `begin` does not hear of. Nothing goes `around` it. */
  call?: Call | undefined;
  meter?: Meter | undefined;
}

/** Lets some calls run without the clock. */
interface Sampling {
  skips(isNested: boolean): boolean;
  countSkipped(failed: boolean): void;
  /** Has every later call timed. */
  stop(): void;
}

/** A call under way. */
interface Call {
  /** Hears how it ended, once. The timing is reused afterwards. */
  end(failed: boolean, outcome: unknown, timing: Timing): void;
  /** Goes around each stretch of the call's own code: a generator has many. */
  around?: ((body: Callable) => Callable) | undefined;
}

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

/** A running total of synchronous time. What it gains during a call was spent in the nested calls. */
interface Meter {
  spentMs: number;
  /** How many of its calls are on the stack. */
  running: number;
}

const allMeters = { spentMs: 0 };
/** For the observers that have no meter. It is never charged. */
const NO_METER: Meter = { spentMs: 0, running: 0 };
/** The timing of the call that is ending. Sharing one spares every call an allocation. */
const timing: Timing = { startMs: 0, elapsedMs: 0, ownMs: 0, selfMs: 0, isDeferred: false };

/**
 * Returns the wrapper of `fn`. `plan` is asked for an observer at the first call and whenever the
 * settings have changed. `onFirstResult` hears the first result, unless that is followed further.
 */
function follow(
  fn: Callable,
  plan: (receiver: unknown) => Observer | undefined,
  onFirstResult?: (result: unknown) => void,
): Callable {
  const { prototype } = fn;
  const isAsync = isAsyncFunction(fn);
  let version = -1;
  let observer: (Observer & { quietMs: number; meter: Meter }) | undefined;
  let hasReturned = false;

  function settle(receiver: unknown): void {
    let planned = plan(receiver);
    if (planned && tagOf(fn).endsWith('GeneratorFunction')) planned = stepwise(planned);
    const { ignores, sampling, begin, quietMs = 0, call, meter = NO_METER } = planned ?? {};
    // Observers that all have one shape keep the hot path fast.
    observer = planned && { ignores, sampling, begin, quietMs, call, meter };
    version = state.version;
  }

  function constructing(newTarget: Callable): Callable {
    // A function's `prototype` cannot be an accessor, so a new one is passed on here.
    if (wrapper.prototype !== prototype) Reflect.set(fn, 'prototype', wrapper.prototype);
    return (...args) => Reflect.construct(fn, args, newTarget === wrapper ? fn : newTarget);
  }

  // The hot path. It calls `body` itself, so as to add only one frame to the stack. `args` is only
  // spread or applied, so that the engine need not allocate it, and values are compared outright,
  // since testing them for truth costs a tenth more.
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    let body = new.target === undefined ? fn : constructing(new.target);
    if (version !== state.version && !state.isBusy) unobserved(settle, this);
    if (observer === undefined || state.isBusy === true) return apply(body, this, args);
    const { ignores, sampling, begin, quietMs, meter } = observer;
    if (ignores !== undefined && apply(ignores, undefined, args)) return apply(body, this, args);

    // Begin, and start the clock.
    let { call } = observer;
    let clock: Clock | undefined;
    let startMs = 0;
    if (sampling?.skips(meter.running > 0) !== true) {
      state.isBusy = true;
      try {
        if (begin !== undefined && quietMs === 0) call = begin(...args);
        if (call?.around !== undefined) body = call.around(body);
        clock = hostClock();
        startMs = clock.now();
      } finally {
        state.isBusy = false;
      }
      if (call === undefined && quietMs === 0) return apply(body, this, args);
    }

    // Run.
    const ownBeforeMs = meter.spentMs;
    const allBeforeMs = allMeters.spentMs;
    let failed = false;
    let outcome: unknown;
    meter.running++;
    try {
      outcome = apply(body, this, args);
    } catch (error) {
      failed = true;
      outcome = error;
    }
    meter.running--;
    if (clock === undefined) return endUntimed(sampling as Sampling, call, failed, outcome);

    // Stop the clock, and end.
    state.isBusy = true;
    try {
      const elapsedMs = clock.now() - startMs;
      if (elapsedMs < quietMs && hasReturned === true && !failed && !isPlainPromise(outcome)) return outcome;
      setTiming(startMs, elapsedMs, meter, ownBeforeMs, allBeforeMs);
      outcome = endTimed(call ?? (begin?.(...args) as Call), clock, failed, outcome);
    } catch {
      // The call's own outcome stands.
    } finally {
      state.isBusy = false;
    }
    if (failed) throw outcome;
    return outcome;
  }

  /** Ends a call, now or when its promise settles. Returns the outcome for the caller to have. */
  function endTimed(call: Call, clock: Clock, failed: boolean, outcome: unknown): unknown {
    const isFirstResult = hasReturned === false && !failed;
    if (isFirstResult) hasReturned = true;
    if (!failed && (isAsync === true || isPlainPromise(outcome))) {
      observer?.sampling?.stop();
      const promise = followPromise(outcome as Promise<unknown>, isAsync, call, clock);
      if (promise !== undefined) return promise;
    }
    call.end(failed, outcome, timing);
    if (isFirstResult) onFirstResult?.(outcome);
    return outcome;
  }
  return wrapper;
}

/** Ends a call that sampling skipped. A promise is still timed, as a call that starts now. */
function endUntimed(sampling: Sampling, call: Call | undefined, failed: boolean, outcome: unknown): unknown {
  if (!failed && isPlainPromise(outcome)) {
    sampling.stop();
    const promised = (): unknown => outcome;
    return follow(promised, () => ({ call }))();
  }
  sampling.countSkipped(failed);
  if (failed) throw outcome;
  return outcome;
}

/** Fills in `timing` and charges the meters, given what they read at the start. */
function setTiming(startMs: number, ms: number, meter: Meter, ownBefore: number, allBefore: number): void {
  timing.startMs = startMs;
  timing.elapsedMs = ms;
  timing.isDeferred = false;
  if (meter === NO_METER) return;
  // Subtracting can leave a rounding error below zero.
  timing.ownMs = Math.max(ms - (meter.spentMs - ownBefore), 0);
  timing.selfMs = ms - (allMeters.spentMs - allBefore);
  meter.spentMs = ownBefore + ms;
  allMeters.spentMs = allBefore + ms;
}

/** The promise that callers were given for a function's own, in case it returns that one again. */
const standIns = new WeakMap<object, Promise<unknown>>();

/**
 * Carries the `timing` just taken on to a promise's settlement. Returns the promise for the caller
 * to have, or nothing if this one proves a fake. Watching marks a promise as handled, so the caller
 * gets a derived one, which can still go unhandled. An async function's promise `isNew`.
 */
function followPromise(promise: Promise<unknown>, isNew: boolean, call: Call, clock: Clock): unknown {
  const { startMs, elapsedMs, selfMs } = timing;
  let hasWaited = false;
  let kept: Promise<unknown> | undefined;

  function end(failed: boolean, outcome: unknown): unknown {
    unobserved(() => {
      // If it was settled on return, the time since is the caller's.
      timing.elapsedMs = hasWaited ? clock.now() - startMs : elapsedMs;
      timing.ownMs = timing.elapsedMs;
      timing.startMs = startMs;
      timing.selfMs = selfMs;
      timing.isDeferred = true;
      call.end(failed, outcome, timing);
    });
    if (failed && !kept) throw outcome;
    return outcome;
  }

  // A polyfill's promises and the engine's each have their own `then` and their own queue.
  const hasPolyfill = hasPromisePolyfill();
  const isPolyfilled = hasPolyfill && getPrototypeOf(promise) === Promise.prototype;
  const settled = isPolyfilled ? Promise.resolve() : SETTLED_PROMISE;
  let derived: Promise<unknown>;
  try {
    derived = settled.then.call(
      promise,
      (value) => end(false, value),
      (error) => end(true, error),
    );
  } catch {
    return undefined;
  }
  // This is queued second, so a promise that had settled already is heard ahead of it.
  void settled.then(() => {
    hasWaited = true;
  });
  // zone.js and core-js make the engine's `then` return promises of their own.
  if (hasPolyfill && !isPolyfilled) derived = nativePromise(derived);
  if (isNew) return derived;
  // Async hooks and polyfills put keys on every promise, so only the keys that `derived` lacks count.
  const hasOwnKeys = ownKeys(promise).some((key) => !getOwnPropertyDescriptor(derived, key));
  kept = standIns.get(promise) ?? (hasOwnKeys ? promise : undefined);
  if (!kept) standIns.set(promise, derived);
  return kept ?? derived;
}

const GENERATOR_METHODS = ['next', 'throw', 'return'] as const;

/** The same observer for a generator function, whose calls go on after they return. */
function stepwise(observer: Observer): Observer {
  const { ignores, meter } = observer;
  function begin(...args: unknown[]): Call | undefined {
    const call = observer.begin?.(...args) ?? observer.call;
    if (!call) return undefined;
    return {
      around: call.around,
      end(failed, outcome, creation) {
        const total = { ...creation, isDeferred: true, yielded: 0 };
        if (failed) call.end(failed, outcome, total);
        else followSteps(outcome as Record<string, Callable>, call, total, meter);
      },
    };
  }
  return { ignores, begin, meter };
}

/** Follows a generator by timing each step as a call. It stays the same object, and lazy. */
function followSteps(
  generator: Record<string, Callable>,
  call: Call,
  total: Required<Timing>,
  meter: Meter | undefined,
): void {
  let lastEndMs = -Infinity;
  let hasEnded = false;
  const step: Call = {
    around: call.around,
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
  const plan = (): Observer => ({ begin: () => step, meter });
  for (const key of GENERATOR_METHODS) defineHidden(generator, key, follow(generator[key] as Callable, plan));
}

/** The same call, which also hands its record to `onCall`. */
function recorded(
  call: Call | undefined,
  name: string,
  args: unknown[],
  callNumber: number,
  onCall: (record: CallRecord) => unknown,
): Call {
  const depth = currentDepth();
  return {
    end(failed, outcome, timing) {
      call?.end(failed, outcome, timing);
      const [result, error] = failed ? [undefined, outcome] : [outcome, undefined];
      const [startedAt, elapsedSec] = [toEpochMs(timing.startMs), timing.elapsedMs / 1000];
      onCall({ name, args, failed, result, error, startedAt, elapsedSec, callNumber, depth });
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

function currentDepth(): number {
  return firstOpen(frames?.getStore())?.depth ?? 0;
}

function firstOpen(frame: Frame | undefined): Frame | undefined {
  return frame?.hasEnded ? firstOpen(frame.parent) : frame;
}

/** The same call, one level deeper for whatever it calls. */
function indented(call: Call): Call {
  frames ??= createStore();
  const parent = firstOpen(frames.getStore());
  const frame = { depth: (parent?.depth ?? 0) + 1, parent, hasEnded: false };
  return {
    around(body) {
      return function (...args) {
        return frames?.run(frame, () => apply(body, this, args));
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
  if (nameOf(fn).startsWith('bound ')) {
    defineHidden(wrapper, Symbol.hasInstance, (value: unknown) => value instanceof fn);
  }
  defineHidden(wrapper, 'toString', function (this: unknown) {
    return this === wrapper ? fn.toString() : sourceOf(this);
  });
  for (const key of metadata.getOwnMetadataKeys?.(fn) ?? []) {
    metadata.defineMetadata?.(key, metadata.getOwnMetadata?.(key, fn), wrapper);
  }
}

// ─── Settings ────────────────────────────────────────────────────────────────────────────────────
// Checking options, the program-wide ones, and where a line goes.

type Settings = LogCallsOptions & TallyCallsOptions & LogTalliesOnExitOptions & Config;
type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];
type Rules<Options> = Record<keyof Options, Rule>;

const RANKS = { debug: 0, info: 1, warn: 2, warning: 2, error: 3 };
const LEVELS: unknown[] = Object.keys(RANKS);

const isFlag = (value: unknown): boolean => typeof value === 'boolean';
const isLevel = (value: unknown): value is Level => LEVELS.includes(value);
const isPattern = (value: unknown): boolean =>
  typeof value === 'string' || Object.prototype.toString.call(value) === '[object RegExp]';
const isWhole = (value: unknown, least: number): boolean =>
  Number.isInteger(value) && (value as number) >= least;
const isRedactable = (value: unknown): boolean =>
  typeof value === 'string' ? value.search(LETTER_OR_DIGIT) >= 0 : isWhole(value, 0);

const FLAG: Rule = ['true or false', isFlag];
const AMOUNT: Rule = ['a number, 0 or more', (value) => typeof value === 'number' && value >= 0];
const CALLBACK: Rule = ['a function', isFunction];
const LEVEL: Rule = ["'debug', 'info', 'warn' or 'error'", isLevel];
const ERROR_LEVEL: Rule = [`${LEVEL[0]}, or a function`, (value) => isLevel(value) || isFunction(value)];
const PATTERN: Rule = ['a name, a RegExp or a list of them', (value) => [value].flat().every(isPattern)];
const LOGGER: Rule = [
  'an object with level methods',
  (value) => isObject(value) && [...LEVELS, 'log'].some((key) => `${key}` in value),
];
const REDACT: Rule = [
  'false or a list of names and argument positions',
  (value) => (Array.isArray(value) ? value.every(isRedactable) : isFlag(value)),
];
const NAME: Rule = ['a string that is not empty', (value) => typeof value === 'string' && value !== ''];
const SWITCH: Rule = ['true, false or a function', (value) => isFlag(value) || isFunction(value)];
const COUNT: Rule = ['a whole number, 1 or more', (value) => isWhole(value, 1)];

const OUTPUT = { level: LEVEL, logFunc: CALLBACK, logger: LOGGER, logEntry: CALLBACK };
const FORMAT = { truncateLength: AMOUNT, reprFunc: CALLBACK, redact: REDACT };
const WRAPPING = { ...OUTPUT, includeModule: FLAG, enabled: SWITCH, onCall: CALLBACK };
const NAMING = { name: NAME, only: PATTERN, omit: PATTERN };
const MODES = { showCallsOnly: FLAG, showReturnsOnly: FLAG, showTimingOnly: FLAG, showErrorsOnly: FLAG };
const DETAILS = { showArgs: FLAG, showReturnValue: FLAG, showArgNames: FLAG, showCallNumbers: FLAG };
const FILTERS = { ifSlowerThanSec: AMOUNT, alwaysShowErrors: FLAG, errorLevel: ERROR_LEVEL };
const LOGGING = { ...FORMAT, ...MODES, ...DETAILS, ...FILTERS, showCaller: FLAG, indent: FLAG };
const PROGRESS = { periodicRatio: AMOUNT, minTotalRuntimeSec: AMOUNT, ifSlowerThanSec: AMOUNT };
const TALLYING = { ...PROGRESS, sampleEvery: COUNT };
const REPORT = { ...OUTPUT, ifSlowerThanSec: AMOUNT, table: FLAG };

/** The options of each function that takes some. */
const RULES = {
  logCalls: { ...WRAPPING, ...NAMING, ...LOGGING } satisfies Rules<LogCallsOptions>,
  tallyCalls: { ...WRAPPING, ...NAMING, ...TALLYING } satisfies Rules<TallyCallsOptions>,
  logIfModifies: { ...WRAPPING, ...NAMING, ...FORMAT } satisfies Rules<LogIfModifiesOptions>,
  configure: { ...WRAPPING, ...LOGGING, ...TALLYING, minLevel: LEVEL } satisfies Rules<Config>,
  logTallies: REPORT satisfies Rules<LogTalliesOptions>,
  logTalliesOnExit: { ...REPORT, signals: FLAG } satisfies Rules<LogTalliesOnExitOptions>,
  formatValue: FORMAT satisfies Rules<FormatOptions>,
  formatCall: FORMAT,
};

/** Options that rule each other out. */
const CONFLICTS: (keyof Settings)[][] = [
  ['showCallsOnly', 'showReturnsOnly', 'showTimingOnly', 'showErrorsOnly'],
  ['showCallsOnly', 'ifSlowerThanSec'],
];

/** A private copy of the options that are set, or a `TypeError` that names the bad one. */
function checkOptions(caller: keyof typeof RULES, options: unknown = {}): Settings {
  if (typeof options !== 'object' || !options || Array.isArray(options)) {
    failExpecting(`the options of ${caller}`, 'an object', options);
  }
  const checked: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const rule = ownValue(RULES[caller], key) as Rule | undefined;
    if (!rule) fail(`${caller} has no option '${printable(key)}'; ${suggest(RULES[caller], key, value)}`);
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

function suggest(rules: object, unknownKey: string, value: unknown): string {
  const stem = unknownKey.replace(/[^a-z]/gi, '').toLowerCase();
  const known = Object.keys(rules);
  const similar = known.filter((key) => key.toLowerCase().startsWith(stem));
  const advice = similar.length === 1 ? `did you mean '${similar[0]}'?` : `expected ${known.join(', ')}`;
  const mayBeTarget = isFunction(value) && 'only' in rules;
  return mayBeTarget ? `${advice} (to wrap the functions of an object, use traceCalls)` : advice;
}

function fail(problem: string): never {
  throw new TypeError(`funlog: ${problem}`);
}

function failExpecting(what: string, expected: string, value: unknown): never {
  return fail(`${what} must be ${expected}, not ${showValue(value, styleFor({}))}`);
}

/** `own` over `base`. Choosing a mode or a destination replaces the base's choice. */
function overlay(base: Settings, own: Settings): Settings {
  const DESTINATIONS: (keyof Settings)[] = ['logEntry', 'logFunc', 'logger'];
  const kept = { ...base };
  for (const rivals of [...CONFLICTS, DESTINATIONS]) {
    if (rivals.some((key) => own[key])) for (const key of rivals) delete kept[key];
  }
  return { ...kept, ...own };
}

let config: Settings = {};

/** What each call reads first. */
const state = {
  /** Goes up whenever wrappers have to settle their options anew. */
  version: 0,
  /** While funlog itself is at work, wrapped functions run unobserved. */
  isBusy: false,
};

/** Does funlog's own work, which no wrapper observes, and whose errors do not reach the program. */
function unobserved<T, Input>(work: (input: Input) => T, input?: Input): T | undefined {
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

/** The lowest rank that prints, which is `Infinity` when `FUNLOG` switches everything off. */
function minimumRank(): number {
  const value = readEnv('FUNLOG')?.replace(/\s/g, '').toLowerCase();
  if (value === 'off' || value === '0' || value === 'false') return Infinity;
  if (isLevel(value)) return RANKS[value];
  if (value) warnOnce(`ignoring FUNLOG=${printable(value)}; expected debug, info, warn, error or off`);
  return RANKS[config.minLevel ?? 'debug'];
}

function isOff(): boolean {
  return minimumRank() === Infinity;
}

const pastWarnings = new Set<string>();
let failedCallbacks = new WeakSet<object>();

function warn(problem: string): void {
  if (!isOff()) unobserved(() => writeLine('warn', `funlog: ${problem}`));
}

function warnOnce(problem: string, culprit = problem): void {
  if (pastWarnings.has(culprit)) return;
  pastWarnings.add(culprit);
  warn(problem);
}

/** A user's callback, such that a throw or a rejection earns `culprit` one warning and no more. */
function guard<Args extends unknown[]>(
  option: keyof Settings,
  callback: (...args: Args) => unknown,
  culprit: object = callback,
): (...args: Args) => unknown {
  const complain = (error: unknown): void => {
    if (failedCallbacks.has(culprit)) return;
    failedCallbacks.add(culprit);
    unobserved(() => warn(`${option} failed: ${showValue(error, styleFor({}))}`));
  };
  return (...args) => {
    try {
      const result = callback(...args);
      if (typeof result !== 'object') return result;
      // The `then` of a subclass may start work.
      if (isPlainPromise(result)) void result.then(undefined, complain);
      else if (result instanceof Promise) void Promise.prototype.then.call(result, undefined, complain);
      return result;
    } catch (error) {
      return complain(error);
    }
  };
}

/** Those that are `false` or `undefined` are left out. */
type Fields = { [Name in keyof LogEntry]?: LogEntry[Name] | false | undefined };

/** Where the lines of one level go. */
interface Outlet {
  isOpen(): boolean;
  send(event: LogEntry['event'], message: string, fields?: Fields): void;
}

/** True while a line is being sent. */
let isSending = false;

/** There is none for a level that is silenced. */
function outletFor({ logEntry, logFunc, logger, level = 'info' }: Settings): Outlet | undefined {
  if (RANKS[level] < minimumRank()) return undefined;
  const severity = level === 'warning' ? 'warn' : level;
  const takeEntry = logEntry && guard('logEntry', logEntry);
  let takeMessage = logFunc && guard('logFunc', logFunc);
  let isOpen = (): boolean => true;
  if (logger && !logFunc && !logEntry) {
    // Methods are looked up at each use, because loggers replace them when their level changes.
    const methods = logger as Partial<Record<keyof Logger, Callable>>;
    const methodName = (): Severity | 'log' => (severity === 'info' && !logger.info ? 'log' : severity);
    const ask = guard('logger', () => methods.isLevelEnabled?.(methodName()), logger);
    const write = (message: string): unknown => {
      const method = methods[methodName()];
      if (!method) throw new TypeError(`the logger has no ${methodName()} method`);
      return apply(method, logger, [message]);
    };
    takeMessage = guard('logger', write, logger);
    isOpen = () => ask() !== false;
  }

  function send(event: LogEntry['event'], message: string, fields?: Fields): void {
    // A destination that itself calls `logNote` or `logTallies` would otherwise never return.
    const wasSending = isSending;
    isSending = true;
    try {
      if (takeEntry && !wasSending) takeEntry(entryOf(severity, message, event, fields));
      else if (takeMessage && !wasSending) takeMessage(message);
      else writeLine(severity, message);
    } finally {
      isSending = wasSending;
    }
  }
  return { isOpen, send };
}

function entryOf(level: Severity, message: string, event: LogEntry['event'], fields: Fields = {}): LogEntry {
  const entry: LogEntry & Record<string, unknown> = { level, message, event };
  for (const [key, value] of Object.entries(fields))
    if (value !== undefined && value !== false) entry[key] = value;
  return entry;
}

function styleFor({ truncateLength = 200, reprFunc, redact = true }: Settings): Style {
  const MAX_WIDTH = 1_000_000;
  return {
    width: Math.min(Math.ceil(truncateLength) || Infinity, MAX_WIDTH),
    secrets: redact ? secretsFor(redact, config.redact) : undefined,
    repr: reprFunc && guard('reprFunc', reprFunc),
  };
}

// ─── Values ──────────────────────────────────────────────────────────────────────────────────────
// Text from values: one line, within a width.

interface Style {
  width: number;
  secrets: Secrets | undefined;
  repr: ((value: unknown) => unknown) | undefined;
}

function showDuration(seconds: number): string {
  if (!Number.isFinite(seconds)) return String(seconds);
  if (seconds < 0) return `-${showDuration(-seconds)}`;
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

/** Without parentheses. Those that have `names` show them. */
function showArguments(
  args: readonly unknown[],
  style: Style,
  isMasked: (index: number, value: unknown) => boolean,
  names?: ParameterNames,
): string {
  const MAX_ARGUMENTS = 32;
  let text = '';
  for (let index = 0; index < args.length; index++) {
    if (index > 0) text += ', ';
    if (index === MAX_ARGUMENTS) return `${text}… ${args.length - index} more`;
    const name = names?.[index];
    if (name && !name.startsWith('...')) text += `${name}=`;
    const isSecret = isMasked(index, args[index]) || followsSecretName(args, index, style.secrets);
    text += isSecret ? MASK : showValue(args[index], style);
  }
  return text;
}

function showValue(value: unknown, style: Style): string {
  const LONGEST_NUMBER = 25;
  const { width } = style;
  // The commonest argument of all takes the shortest way. Zero has a sign to show.
  if (typeof value === 'number' && value !== 0 && !style.repr && width >= LONGEST_NUMBER) return `${value}`;
  if (typeof value !== 'string') return new Printer(style).show(value, width, true);
  const custom = style.repr?.(value);
  return typeof custom === 'string' ? showBare(custom, style) : showString(value, style);
}

/** An error's stack, on as many lines as it has. */
function showStack(error: unknown, style: Style): string | undefined {
  const MAX_STACK_LENGTH = 4000;
  const stack = attempt(() => {
    // Newer engines keep it behind a getter of their own.
    const { value, get } = descriptorOf(error as object, 'stack') ?? {};
    return get && isNative(get) ? apply(get, error, []) : value;
  });
  if (typeof stack !== 'string') return undefined;
  return cut(excerpt(stack, MAX_STACK_LENGTH, style.secrets, maskStack), MAX_STACK_LENGTH);
}

/** A string on its own, which goes without quotes if nothing else reads the same. */
function showString(text: string, style: Style): string {
  const SIMPLE_STRING = /^[\p{L}\p{M}\p{N}_./@-]+$/u;
  const READS_AS_OTHER_TYPE = /^(true|false|null|undefined|NaN|-?\d+n|\/[^/]+\/[dgimsuvy]*)$/;
  const { width } = style;
  const isSimple = text.length <= width && SIMPLE_STRING.test(text) && showBare(text, style) === text;
  if (isSimple && Number.isNaN(Number(text)) && !READS_AS_OTHER_TYPE.test(text)) return text;
  const quoted = showQuoted(text, width, style);
  if (quoted.length <= Math.max(width, 2) && text.length <= width + LOOKAHEAD) return quoted;
  return `'${cut(quoted.slice(1, -1), width - 2)}' (${text.length} chars)`;
}

/** Text without quotes, within the style's width. */
function showBare(text: string, style: Style): string {
  return cut(showText(text, style.width, style), style.width);
}

/** Like `showQuoted`, this reads only a little past `room`, and leaves the cut to its caller. */
function showText(text: string, room: number, { secrets }: Style): string {
  return text.length <= room && !DELICATE.test(text) ? text : printable(excerpt(text, room, secrets));
}

function showQuoted(text: string, room: number, { secrets }: Style): string {
  if (text.length <= room && !DELICATE.test(text)) return `'${text}'`;
  // Two plain replacements take a third of the time of one that uses `$&`.
  return `'${printable(excerpt(text, room, secrets).replace(/\\/g, '\\\\').replace(/'/g, "\\'"))}'`;
}

/** How far past the room a text is read, to tell a secret at the cut from what only starts so. */
const LOOKAHEAD = 200;

/** The start of a text, masked: at least enough of it to fill `room`. */
function excerpt(text: string, room: number, secrets: Secrets | undefined, maskText = mask): string {
  const limit = Math.max(room, 0) + LOOKAHEAD;
  if (text.length <= limit) return maskText(text, secrets);
  // The added `@` ends a URL's password that runs past the limit.
  return maskText(`${cut(text, limit)}@`, secrets).replace(/…?@?$/, '…');
}

function cut(text: string, room: number): string {
  const HALF_A_CHARACTER = /[\ud800-\udbff]$/;
  if (text.length <= room) return text;
  return `${text.slice(0, Math.max(room - 1, 0)).replace(HALF_A_CHARACTER, '')}…`;
}

/** Keeps the closing quote or bracket of such text as `'abc'` or `[Function add]`. */
function cutInside(text: string, room: number): string {
  if (text.length <= room) return text;
  const closer = ["'", ')', ']'].find((character) => text.endsWith(character)) ?? '';
  const start = cut(text, room - closer.length);
  return /['([]/.test(start) ? start + closer : start;
}

/** Stands for a value that is not to be shown. */
const MASKED = Symbol('***');
/** A value up to this length is shown whole before the longer ones share what is left. */
const SHORT_VALUE = 64;
/** So many values cost little to read. */
const FEW = 16;

/** A value inside one that is too long, with the room that it is sure of. */
interface Part {
  key: string;
  value: unknown;
  text: string;
  room: number;
}

/** Shows one value, and the values inside it. */
class Printer {
  private readonly style: Style;
  private readonly parents: object[] = [];
  /** Sharing the room shows an object several times, so those that are costly to read are remembered. */
  private shapes: Map<object, Shape> | undefined;

  constructor(style: Style) {
    this.style = style;
  }

  /** Unless it `mustFit`, text that overruns `room` is unfinished, and good only for its length. */
  show(value: unknown, room: number, mustFit: boolean): string {
    const text = this.showLeaf(value, room) ?? this.showObject(value as object, room, mustFit);
    return mustFit ? cutInside(text, room) : text;
  }

  /** Anything but an object that is to be opened. */
  private showLeaf(value: unknown, room: number): string | undefined {
    const MAX_NESTING = 100;
    const { style, parents } = this;
    if (typeof value === 'symbol' && (value === MASKED || value === GETTER)) return value.description;
    const custom = style.repr?.(value);
    if (typeof custom === 'string') return showText(custom, room, style);
    if (typeof value === 'string') return showQuoted(value, room, style);
    if (typeof value === 'symbol') return `Symbol(${showText(value.description ?? '', room, style)})`;
    if (typeof value === 'bigint') return `${value}n`;
    if (!isObject(value)) return Object.is(value, -0) ? '-0' : `${value}`;
    if (parents.includes(value)) return '[Circular]';
    return parents.length >= MAX_NESTING ? '…' : undefined;
  }

  private showObject(value: object, room: number, mustFit: boolean): string {
    this.parents.push(value);
    try {
      // A value and its separator take three characters at the least. A few more may name a secret.
      const shape = this.shapes?.get(value) ?? shapeOf(value, Math.ceil(this.style.width / 3) + FEW);
      if (shape.label || shape.count > FEW) this.shapes = (this.shapes ?? new Map()).set(value, shape);
      const whole = this.showWhole(shape, room);
      return mustFit && whole.length > room ? this.showShortened(shape, room) : whole;
    } catch {
      return UNREADABLE;
    } finally {
      this.parents.pop();
    }
  }

  private showWhole(shape: Shape, room: number): string {
    const { layout, keys, values } = shape;
    let text = showHead(shape, room, this.style);
    if (layout === 'atom') return text;
    const [open, close] = bracketsOf(shape);
    text += open;
    for (let index = 0; index < values.length && text.length <= room; index++) {
      if (index > 0) text += ', ';
      const plainKey = layout === 'record' && showPlainKey(keys[index] as string, this.style);
      text += plainKey || this.showKey(shape, index, room - text.length, false);
      text += this.show(
        plainKey ? values[index] : valueAt(shape, index, this.style),
        room - text.length,
        false,
      );
    }
    return text + close;
  }

  private showShortened(shape: Shape, room: number): string {
    // Each level that shares its room shows its values again, so only the first few do.
    const MAX_SHARING_DEPTH = 6;
    const { layout, label, message, keys } = shape;
    const head = showHead(shape, room, this.style);
    const [open, close] = bracketsOf(shape);
    // An error's message gives up half of the room to a `cause`. A message that is too long anyway also
    // gives it up to other fields, but not to `errors` alone, which mostly repeat the message.
    const shares = message && (keys.includes('cause') || (head.length > room && keys[0] !== 'errors'));
    const headRoom = shares ? Math.min(head.length, Math.ceil((room + label.length) / 2)) : head.length;
    const innerRoom = room - headRoom - open.length - close.length;
    if (layout === 'atom' || innerRoom < 1) {
      if (head.length < room) return `${head}…`;
      return message ? cut(head, room) : cutInside(head, room);
    }
    const inner = this.parents.length > MAX_SHARING_DEPTH ? '…' : this.share(shape, innerRoom);
    const body = open + inner + close;
    return cut(head, room - body.length) + body;
  }

  /** As many values as there is room for, each as fully as the others allow, and a count of the rest. */
  private share(shape: Shape, room: number): string {
    const parts = this.chooseParts(shape, room);
    const rest = parts.length < shape.count ? [showRest(shape.count - parts.length, room)] : [];
    const join = (textOf: (part: Part) => string): string =>
      [...parts.map((part) => part.key + textOf(part)), ...rest].join(', ');
    let spare = room - join((part) => ' '.repeat(part.room)).length;
    const cramped = parts.filter((part) => part.text.length > part.room);
    cramped.sort((a, b) => a.text.length - b.text.length);
    for (const [index, part] of cramped.entries()) {
      const isShort = part.text.length <= SHORT_VALUE;
      const extra = isShort ? spare : Math.floor(spare / (cramped.length - index));
      part.text = this.show(part.value, part.room + extra, true);
      spare -= part.text.length - part.room;
    }
    return join((part) => part.text);
  }

  private chooseParts(shape: Shape, room: number): Part[] {
    // A record's value is sure of this much room, unless it is an object. None is cut below the least.
    const FIELD_ROOM = 24;
    const LEAST_ROOM = 10;
    // A list's items are alike, so two in some detail say more than many in none.
    const isList = shape.keys.length === 0;
    const least = Math.floor(isList ? room * 0.4 : Math.min(room / 2, FIELD_ROOM));
    const parts: Part[] = [];
    let used = 0;
    for (const index of orderOf(shape)) {
      const key = this.showKey(shape, index, Math.ceil(room / 2), true);
      const value = valueAt(shape, index, this.style);
      const text = this.show(value, Math.max(least, SHORT_VALUE), false);
      const canWait = !isList && isObject(value) && text.length > least;
      const partRoom = Math.min(text.length, Math.max(canWait ? 0 : least, LEAST_ROOM));
      const left = shape.count - parts.length - 1;
      used += key.length + partRoom;
      if (used + (left > 0 ? `, ${showRest(left, room)}`.length : 0) > room) break;
      used += ', '.length;
      parts.push({ key, value, text, room: partRoom });
    }
    return parts;
  }

  /** With what parts it from its value. */
  private showKey({ layout, label, keys }: Shape, index: number, room: number, mustFit: boolean): string {
    if (layout === 'map') return this.show(keys[index], room, mustFit) + (label ? ' => ' : ': ');
    if (layout !== 'record') return '';
    const key = keys[index] as string;
    const text = key.length <= room && PLAIN_KEY.test(key) ? key : showQuoted(key, room, this.style);
    return `${mustFit ? cutInside(text, room) : text}: `;
  }
}

function showHead({ label, message }: Shape, room: number, style: Style): string {
  const text = label && showText(label, room, style);
  return message ? `${text}: ${showText(message, room, style)}` : text;
}

function valueAt({ layout, keys, values }: Shape, index: number, { secrets }: Style): unknown {
  if (layout === 'list' && followsSecretName(values, index, secrets)) return MASKED;
  const beside = NAMED_BY.get(keys[index])?.flatMap((key) => values[keys.indexOf(key)]) ?? [];
  const own = typeof keys[index] === 'symbol' ? (keys[index] as symbol).description : keys[index];
  const isSecret = (name: unknown): boolean =>
    typeof name === 'string' && conceals(secrecyOf(name, secrets), values[index]);
  return isSecret(own) || (layout === 'call' ? keys : beside).some(isSecret) ? MASKED : values[index];
}

/** `key: ` for a short, plain key that is no secret's. Remembered, as it would be most of an object's cost. */
function showPlainKey(key: string, { secrets }: Style): string {
  const known = secrets?.plainKeys.get(key);
  if (known) return known;
  if (key.length > 40 || NAMED_BY.has(key) || !PLAIN_KEY.test(key) || secrecyOf(key, secrets)) return '';
  if (secrets && secrets.plainKeys.size >= 1000) secrets.plainKeys.clear();
  secrets?.plainKeys.set(key, `${key}: `);
  return `${key}: `;
}

function bracketsOf({ layout, label, count }: Shape): [open: string, close: string] {
  if (layout === 'call') return ['(', ')'];
  if (layout === 'list') return [label ? ' [' : '[', ']'];
  if (count === 0) return [label ? ' {' : '{', '}'];
  return [label ? ' { ' : '{ ', ' }'];
}

/** The indexes of a shape's values. In a record, what says little comes last, such as `_events`. */
function orderOf({ layout, label, keys, values }: Shape): number[] {
  const LEADING_KEYS = ['id', '_id', 'name', 'label', 'title', 'type', 'path', 'message', 'content', 'data'];
  const indexes = [...values.keys()];
  if (layout !== 'record') return indexes;
  const ranks = values.map((value, index) => {
    const key = keys[index] as string;
    if (isFunction(value) || isBlank(value) || (Array.isArray(value) && !ownValue(value, 'length'))) return 2;
    if (LEADING_KEYS.includes(key)) return 0;
    return label && key.startsWith('_') ? 2 : 1;
  });
  return indexes.sort((a, b) => (ranks[a] as number) - (ranks[b] as number));
}

/** In a small room, a count would crowd out the values. */
function showRest(count: number, room: number): string {
  return room < 30 ? '…' : `… ${count} more`;
}

// ─── Secrets ─────────────────────────────────────────────────────────────────────────────────────
// What a name says about its value, for keys, parameters, pairs and text alike.

/**
 * When a value is masked: `'always'` where `redact` says so, or if it is `'filled'` in, or is `'text'`.
 * `'unknown'` is for a lost name, which might have been a secret's.
 */
type Secrecy = 'always' | 'filled' | 'text' | 'unknown' | false;

interface Secrets {
  /** Match the sure names, those of them that `redact` gave, and the names that are secret for text. */
  names: RegExp;
  markedNames: RegExp | undefined;
  textNames: RegExp;
  /** Matches wherever there may be such a name, so that one search clears most text. */
  mention: RegExp;
  /** The `redact` list, whose numbers are argument positions, and the configured one, for its names. */
  marked: readonly unknown[];
  configured: unknown;
  /** Whether the author has marked the secrets, so that no parameter's name is needed. */
  isComplete: boolean;
  plainKeys: Map<string, string>;
}

const MASK = '***';
/** A name that ends in one of these is a secret's name, whatever its value is. */
const SECRET_ENDINGS = [
  ...['password', 'passwd', 'passphrase', 'secret', 'secrets', 'token', 'authorization', 'credentials'],
  ...['cookie', 'cookies', 'apiKey', 'apiKeys', 'privateKey', 'secretKey', 'accessKey'],
  ...['otp', 'cvv', 'cvv2', 'cvc', 'cvc2'],
];
/** These endings, and `password` anywhere in a name, mask only text. */
const TEXT_SECRET_ENDINGS = [
  ...['credential', 'encryptionKey', 'signingKey', 'accountKey', 'subscriptionKey', 'secretString'],
  ...['secretBinary', 'amzSignature', 'googSignature', 'accessSignature', 'connectSid', 'passcode'],
  ...['plaintext', 'authHeader', 'authorizationHeader', 'webhookKey', 'licenseKey', 'licenceKey'],
  ...['privateKeys', 'codeVerifier'],
];
/** These mask text when `code` or `codes` follows them, as in `backupCodes`. */
const SECRET_CODES = ['otp', 'mfa', 'backup', 'recovery', 'reset', 'verification', 'auth', 'authorization'];
/** These mask text when they are the whole last word of a name: `dbPass`, but not `bypass`. */
const TEXT_SECRET_WORDS = ['pass', 'pwd', 'jwt'];
/** `SECRET` and `KEY` mask text in a variable such as `STRIPE_KEY`, but not in `cacheKey` or `SecretId`. */
const SECRET_VARIABLE = /(?:(?:\b|_)SECRET|[A-Z\d]_KEYS?)(?:_[A-Z\d_]*)?(?:\[\d+)?[\]:]?$/;
/** Cookies, headers, variables and validators' findings keep a value's name beside it, under these keys. */
const NAMED_BY = new Map<unknown, string[]>([
  ['value', ['name', 'key', 'property', 'path', 'field', 'param']],
  ['data', ['instancePath']],
]);
const LETTER_OR_DIGIT = /[\p{L}\p{N}]/gu;
const BETWEEN_LETTERS = '(?:[-_. +]|%20|%5F)*';
const MAX_NAME_LENGTH = 100;

/** Stands for `redact: true`, which adds nothing and marks nothing. */
const NOT_MARKED: readonly string[] = [];
/** By their `redact` lists, which are private copies. Compiling them costs more than many lines do. */
const compiledSecrets = new WeakMap<object, Secrets>();

function secretsFor(redact: true | readonly unknown[], configured: unknown): Secrets {
  const list = redact === true ? NOT_MARKED : redact;
  let secrets = compiledSecrets.get(list);
  if (!secrets || secrets.configured !== configured) secrets = compileSecrets(list, configured);
  compiledSecrets.set(list, secrets);
  return secrets;
}

function compileSecrets(redact: readonly unknown[], configured: unknown): Secrets {
  // Matches all that `BETWEEN_LETTERS` does and a little more, in less time.
  const ROUGHLY_BETWEEN_LETTERS = '[-_. +%025F]*';
  const AFTER_NAME = /(?:\[\d+|[-_[\]]|%5[BD])*:?$/;
  const extraNames = [redact, configured].flat().filter((item): item is string => typeof item === 'string');
  const codeNames = SECRET_CODES.flatMap((kind) => [`${kind}Code`, `${kind}Codes`]);
  const stems = stemsOf([...SECRET_ENDINGS, ...TEXT_SECRET_ENDINGS, ...TEXT_SECRET_WORDS]);
  const endingIn = (names: string[]): RegExp =>
    new RegExp(`(?:${anySpellingOf(names, BETWEEN_LETTERS)})${AFTER_NAME.source}`, 'i');
  return {
    names: endingIn([...SECRET_ENDINGS, ...extraNames]),
    markedNames: extraNames.length > 0 ? endingIn(extraNames) : undefined,
    textNames: anyOf('i', [/password/, endingIn([...TEXT_SECRET_ENDINGS, ...codeNames])]),
    mention: new RegExp(anySpellingOf([...stems, ...extraNames], ROUGHLY_BETWEEN_LETTERS), 'i'),
    marked: redact,
    configured,
    isComplete: redact !== NOT_MARKED && (redact.length === 0 || redact.some(Number.isInteger)),
    plainKeys: new Map(),
  };
}

/** Leaves out each name that contains another one, since a search for `key` also finds `apiKey`. */
function stemsOf(names: string[]): string[] {
  // `code` finds `SECRET_CODES`, and `key` and `secret` find `SECRET_VARIABLE`. `signature` replaces three names.
  const all = ['code', 'key', 'secret', 'signature', ...names].map((name) => name.toLowerCase());
  return all.filter((name) => !all.some((other) => other !== name && name.includes(other)));
}

/** Separators are allowed between any two letters, which covers every style of writing a name. */
function anySpellingOf(names: string[], separator: string): string {
  return names.map((name) => name.match(LETTER_OR_DIGIT)?.join(separator)).join('|');
}

/** The one definition of a secret's name. */
function secrecyOf(name: string, secrets: Secrets | undefined): Secrecy {
  // One word of a name in any style: `db`, `Pass` or `JWT`.
  const WORD = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])/g;
  const ending = name.slice(-MAX_NAME_LENGTH);
  if (!secrets?.mention.test(ending)) return false;
  if (secrets.names.test(ending)) return secrets.markedNames?.test(ending) ? 'always' : 'filled';
  const lastWord = ending.match(WORD)?.pop()?.toLowerCase() ?? '';
  if (TEXT_SECRET_WORDS.includes(lastWord)) return 'text';
  return secrets.textNames.test(ending) || SECRET_VARIABLE.test(ending) ? 'text' : false;
}

function conceals(secrecy: Secrecy, value: unknown): boolean {
  if (!secrecy || secrecy === 'always') return !!secrecy;
  // These give nothing away, and a missing secret is often the very fault.
  if (isBlank(value) || typeof value === 'boolean') return false;
  if (secrecy !== 'text') return secrecy === 'filled' || typeof value === 'string';
  // Keys and hashes also come as bytes, several in a list, or in a filter such as `{ [Op.eq]: 'x' }`.
  const first = Array.isArray(value) ? ownValue(value, 0) : value;
  const isFilter = isObject(first) && lineage(first).length === 1 && plainShape(first, 0).layout === 'map';
  return typeof first === 'string' || ArrayBuffer.isView(first) || isFilter;
}

function secrecyOfArgument(index: number, names: ParameterNames, secrets: Secrets | undefined): Secrecy {
  // What compilers add to a parameter that they rename, as in `token2` and `token$1`.
  const RENAMING_SUFFIX = /\$?\d+$/;
  const last = names[names.length - 1];
  const declared = index >= names.length && last?.startsWith('...') ? last : names[index];
  const name = declared?.replace('...', '') ?? '';
  if (secrets?.marked.includes(index)) return 'always';
  const original = name.replace(RENAMING_SUFFIX, '');
  return secrecyOf(secrets?.names.test(original) ? original : name, secrets) || secrecyIfLost(name, secrets);
}

/** `hashPassword(plain)` may take its secret under any name, unless `redact` says where the secrets are. */
function secrecyOfAnyArgument(functionName: string, secrets: Secrets | undefined): Secrecy {
  return secrets && !secrets.isComplete && /password/i.test(functionName) ? 'text' : false;
}

/** A minifier may have made a short name of a secret's. That matters unless the secrets are marked. */
function secrecyIfLost(name: string, secrets: Secrets | undefined): Secrecy {
  return secrets && !secrets.isComplete && name.length <= MINIFIED_LENGTH && isMinified() ? 'unknown' : false;
}

function looksLikeName(value: unknown): value is string {
  return typeof value === 'string' && /^[\w$.-]{1,100}:?$/.test(value);
}

/** Whether an item is the value of a pair, as in `['cookie', 'sid=1']` or `['psql', '--password', 'x']`. */
function followsSecretName(list: readonly unknown[], index: number, secrets: Secrets | undefined): boolean {
  const name = index > 0 && list[index - 1];
  if (!looksLikeName(name) || !conceals(secrecyOf(name, secrets), list[index])) return false;
  const neighbours = Array.prototype.slice.call(list, Math.max(index - 3, 0), index + 3);
  const isListOfNames = neighbours.length > 2 && neighbours.every(looksLikeName);
  return name.startsWith('-') || !isListOfNames || /\d/.test(list[index] as string);
}

/** How the keys of Stripe, GitHub, Slack and Google start. `sk-` also starts paths and CSS classes. */
const KEY_PREFIX =
  /\b(?:[sr]k_(?:live|test)_|gh[opsur]_|github_pat_|xox[a-z]-|AIza|sk-(?=[\w-]{0,40}\w{12}))/;
/** Matches the secrets that can be recognised by how they start, under any name or none. */
const TELLTALE_SECRET = anyOf('g', [
  new RegExp(`${KEY_PREFIX.source}(?=[\\w-]{0,99}\\d)[\\w-]{20,}`), // An API key.
  /-----BEGIN[A-Z\d ]* PRIVATE KEY[\s\S]*?(?:-----END[A-Z\d ]*-----|$)/, // A PEM private key.
  /eyJ[\w-]{7,999}\.[\w.-]{12,}/, // A JWT, which starts with `{"` in base64.
  /\$(?:2[abxy]?\$\d\d|argon2\w+)(?:\$[\w.+/=]+(?:,\w=\d+)*)+/, // A bcrypt or argon2 hash.
]);
/** A property's key that needs no quotes, and no masking. */
const PLAIN_KEY = new RegExp(`^(?!${TELLTALE_SECRET.source})[\\w$]+$`);
/** Most text has nothing to mask or escape, which one search can tell. */
const DELICATE = anyOf('i', [/[^\w .,@/()+-]|--|bearer|eyJ/, KEY_PREFIX]);

/** A web address with a port, whose path or query may well hold an `@`. */
const WEB_PORT = /https?:\/\/[^\s:/@]*:\d+[/?]/;
/** `//user:`, even with one of its slashes missing. */
const URL_USER = /(?:(?:^|[^/])\/\/|:\/)[^\s:/[]*:/;
const NOT_A_PORT = /(?!\s|\d+\b(?!\S{0,999}@))/;
const UP_TO_SURE_HOST = /\S*?(?=@[\w-]+[.:][\w.:-]+(?:[/\s]|$))/;
const UP_TO_LAST_AT_SIGN = /[^@]*(?=@)(?:\S*(?=@))?/;
// With no `@` ahead, the last group takes the rest of the text, so that it is searched only once.
const URL_PASSWORD = new RegExp(
  `${WEB_PORT.source}|(${URL_USER.source}${NOT_A_PORT.source})` +
    `(?:${UP_TO_SURE_HOST.source}|${UP_TO_LAST_AT_SIGN.source}|(.*))`,
  'gs',
);

function mask(text: string, secrets: Secrets | undefined): string {
  // The headers whose values have spaces in them.
  const HEADER_LINE = /((?:authorization|cookie): *)[^\s'"].*/gi;
  // How Yup, Joi and Mongoose quote what they reject. It is masked in text that mentions a secret's name.
  const REJECTED_INPUT = /((?:value was:|(?:the|with|for) value|Path `[^`]*`) \(?)(?:`[^`]*`?|"[^"]*"?)/g;
  const BEARER_TOKEN = /\b(bearer\s+)(?!(?:token|authentication|scheme)[.:;)]?(?:[\s"',]|$))[^\s"',]+/gi;
  // No password runs past a quote that JSON's punctuation leads from to the next, with no `@` between.
  const END_OF_JSON_STRING = /(?="[\s,:\]}][^"@]*")/;
  if (!secrets) return text;
  const withUrlsMasked = text.includes('@') ? text.split(END_OF_JSON_STRING).map(maskUrls).join('') : text;
  const masked = withUrlsMasked.replace(BEARER_TOKEN, `$1${MASK}`).replace(TELLTALE_SECRET, MASK);
  if (!secrets.mention.test(masked)) return masked;
  const cleared = masked.replace(HEADER_LINE, `$1${MASK}`);
  const withoutInput = cleared.replace(REJECTED_INPUT, `$1${MASK}`);
  // Quoted input is masked if a secret's name ends at the end of any word in the text.
  const wordEnds = withoutInput === cleared ? [] : [...masked.matchAll(/\W|$/g)];
  const quotesSecret = wordEnds.some(({ index }) => secrecyOf(masked.slice(0, index), secrets));
  return maskAssignments(quotesSecret ? withoutInput : cleared, secrets);
}

/** Masks the message apart from the frames, because a secret may be masked to the end of its text. */
function maskStack(stack: string, secrets: Secrets | undefined): string {
  // Matches the start of a stack, up to the end of the last line that is not a frame.
  const STACK_MESSAGE = /(?:[\s\S]*\n(?! +at ))?[^\n]*/y;
  // Matches each line, except a frame that holds only a name, a file and a position. A URL may hold more.
  const UNUSUAL_FRAME = /\n(?! +at [^:=\n]*(?:(?:node|file|[A-Z]):[^:=\n]*)?:\d+:\d+\)?$)[^\n]*/gm;
  const message = matchAt(STACK_MESSAGE, stack, 0);
  const frames = stack.slice(message.length).replace(UNUSUAL_FRAME, (frame) => mask(frame, secrets));
  return mask(message, secrets) + frames;
}

function maskUrls(text: string): string {
  return text.replace(URL_PASSWORD, (all, user, rest) => (user && rest === undefined ? user + MASK : all));
}

/** Matches the text between a name and its value. */
const ASSIGNS = anyOf('g', [
  /(?:["`]? = |["`]=)(?![?$])|=/, // In a query or in SQL, which may quote a name. `?` and `$1` are not values.
  /\\?["']\s*:\s*/, // In JSON.
  /:(?:\s*(?=['"])|[ \t]+|(?![*/:]))/, // In prose.
  /(--\w[\w.-]{0,40}) +(?![- =])/, // On a command line. It captures the flag.
]);

const ENCLOSED_VALUE = anyOf('', [
  /\\"[\s\S]*?(?:\\"|$)/, // In escaped quotes.
  /"(?:\\[\s\S]|[^"])*"?|'[^']*'?/, // In quotes.
  /[[{][\s\S]*/, // In brackets. Their end is hard to find, so this takes all the rest.
]);
/** In a query or in JSON, any other value ends at a delimiter. In prose, it ends only at a space. */
const DELIMITED_VALUE = anyOf('iy', [ENCLOSED_VALUE, /(?:basic |bearer )?[^\s&#"]+/]);
const PROSE_VALUE = anyOf('iy', [ENCLOSED_VALUE, /(?:basic |bearer )?\S+/]);

/** Whether what follows a secret's name and a colon is only more of a sentence. */
function isProse(before: string, value: string, secrecy: Secrecy): boolean {
  // As in `Unexpected token: }`.
  // As in `tests pass: 12`.
  const NOT_TEXT = /^(\{|(-?\d[\d.:]*|true|false|null)\W*($|"))/;
  // As in `Invalid token: expired`.
  const MID_SENTENCE_TOKEN = /[a-z] token$/i;
  const SHORT_WORD = /^[a-z]{1,10}[.,;:)']*($|\\?")/;
  if (secrecy === 'filled' && MID_SENTENCE_TOKEN.test(before) && SHORT_WORD.test(value)) return true;
  return /^[{}()[\]<>,;.=]+$/.test(value) || (secrecy === 'text' && NOT_TEXT.test(value));
}

function maskAssignments(text: string, secrets: Secrets): string {
  const NOT_IN_A_NAME = /[^\w.%[\]-]/;
  let masked = '';
  let position = 0;
  for (const { 0: operator, 1: flag, index = 0 } of text.matchAll(ASSIGNS)) {
    if (index < position) continue;
    const before = flag ?? text.slice(Math.max(index - MAX_NAME_LENGTH, 0), index);
    // A sure name may have several words, as in `api key`, but `password` may be anywhere in prose.
    const name = secrets.names.test(before) ? before : (before.split(NOT_IN_A_NAME).pop() ?? '');
    const secrecy = secrecyOf(name, secrets);
    if (!secrecy) continue;

    const start = index + operator.length;
    const value = matchAt(flag || operator.startsWith(':') ? PROSE_VALUE : DELIMITED_VALUE, text, start);
    if (!value || (operator.includes(':') && isProse(before, value, secrecy))) continue;
    masked += text.slice(position, start) + MASK;
    position = start + value.length;
  }
  return masked + text.slice(position);
}

// ─── Content ─────────────────────────────────────────────────────────────────────────────────────
// What an object holds, for showing and for comparing.

interface Shape {
  layout: 'atom' | 'record' | 'map' | 'list' | 'set' | 'call';
  label: string;
  values: unknown[];
  /** Of a record or a map, one for each value. */
  keys: unknown[];
  /** How many values there are, read or not. */
  count: number;
  /** An error's message, apart from the label because joining would copy a huge one. */
  message: string;
  /** Whether it leaves out the object's own fields, which a comparison must still see. */
  isSummary: boolean;
}

function shape(
  layout: Shape['layout'],
  label: string,
  values: unknown[] = [],
  keys: unknown[] = [],
  count = values.length,
): Shape {
  return { layout, label, values, keys, count, message: '', isSummary: false };
}

/** Reads no more than `limit` values. */
function shapeOf(value: object, limit: number): Shape {
  if (isFunction(value)) return shape('atom', `[${`Function ${nameOf(value)}`.trim()}]`);
  if (Array.isArray(value)) return listShape('', value, ownValue(value, 'length') as number, limit);
  if (getPrototypeOf(value) === Object.prototype && !('then' in value)) return plainShape(value, limit);
  // Next hands out proxies of promises that turn a page dynamic if their keys are so much as listed.
  if (isPlainPromise(value)) return summary(shape('record', 'Promise'));
  const prototypes = lineage(value).slice(1);
  // With big.js, only the instance has a `constructor`.
  const className = prototypes.map(classNameOf).find(Boolean) ?? classNameOf(value);
  const label = className || tagOf(value);
  const prototype = prototypes.find(isPlatformPrototype);
  if (prototype) return platformShape({ value, prototype, label, limit });
  // The `Command` of commander holds the whole command line, with no names to mask it by.
  if (isPending(value) || ownValue(value, 'rawArgs')) return summary(shape('atom', label || 'Object'));
  if (!label && prototypes.length === 0) return plainShape(value, limit);
  const record = recordShape(label, value, limit);
  return (className && attempt(() => describedShape(value, record))) || record;
}

function summary(of: Shape): Shape {
  return { ...of, isSummary: true };
}

function listShape(label: string, list: object, length: number, limit: number): Shape {
  const values: unknown[] = [];
  for (let index = 0; index < length && index < limit; index++) values.push(ownValue(list, index));
  return shape('list', label, values, [], length);
}

function recordShape(label: string, record: object, limit: number): Shape {
  const keys = Object.keys(record);
  const count = keys.length;
  if (count > limit) keys.length = limit;
  const values = keys.map((key) => ownValue(record, key));
  return shape('record', label, values, keys, count);
}

/** A filter such as Sequelize's may have only symbol keys. To look for them on every object is too slow. */
function plainShape(object: object, limit: number): Shape {
  const record = recordShape('', object, limit);
  if (record.count > 0) return record;
  const keys = ownKeys(object).filter((key) => getOwnPropertyDescriptor(object, key)?.enumerable);
  const values = keys.map((key) => ownValue(object, key));
  return keys.length > 0 ? shape('map', '', values, keys) : record;
}

/**
 * Describes an instance by its `toJSON`. Without one, it uses `toString` if the instance has no fields, or
 * hides them from `console.log`. Returns nothing if the fields should show. It may throw.
 */
function describedShape(value: object, { label, keys, count }: Shape): Shape | undefined {
  const toJSON = inheritedValue(value, 'toJSON');
  const usesToString = toJSON === undefined && (count === 0 || hasMethod(value, INSPECTION_HOOK));
  const describe = usesToString ? inheritedValue(value, 'toString') : toJSON;
  // Describing an iterator, such as a lodash chain, would run it.
  const description = isFunction(describe) && !hasMethod(value, 'next') ? apply(describe, value, []) : value;
  if (description === undefined || description === value) return undefined;
  // `toString` may print a secret field without its name, so the names of the fields go with the text.
  return shape('call', label, [description], usesToString ? keys : []);
}

/** An instance of one of the platform's classes, with that class's prototype in the instance's realm. */
interface Instance {
  value: object;
  prototype: object;
  label: string;
  limit: number;
}

const NODE_CLASSES = {
  IncomingMessage: ['method', 'url', 'statusCode'],
  ServerResponse: ['statusCode'],
  ClientRequest: ['method', 'host', 'path'],
  Http2ServerRequest: ['method', 'url'],
  Http2ServerResponse: ['statusCode'],
};

/** By name, which holds across realms: the fields that matter, or the way to read it. */
const PLATFORM_CLASSES: Record<string, string[] | ((instance: Instance) => Shape)> = {
  ...NODE_CLASSES,
  Request: ['method', 'url'],
  Response: ['status', 'url'],
  File: ['name', 'size', 'type'],
  Blob: ['name', 'size', 'type'], // Bun's files are blobs with a name.
  AbortSignal: ['aborted'],
  Map: (instance) => collectionShape(instance, 'map'),
  Set: (instance) => collectionShape(instance, 'set'),
  Headers: entriesShape,
  FormData: entriesShape,
  TypedArray: (instance) => bytesShape(instance, 'length', instance.value),
  ArrayBuffer: (instance) =>
    bytesShape(instance, 'byteLength', new Uint8Array(instance.value as ArrayBuffer)),
  Date: ({ value }) => shape('atom', new Date(Date.prototype.getTime.call(value)).toJSON() ?? 'Invalid Date'),
  RegExp: ({ value }) => shape('atom', `${new RegExp(value as RegExp)}`),
  String: ({ value, label }) => shape('call', label, [String.prototype.valueOf.call(value)]),
  Error: errorShape,
  DOMException: errorShape,
};

/** Hono's on Node only inherit from the platform's. Their other getters do work, which can lose a header. */
const LOOKALIKE_FIELDS: Record<string, string[]> = { Request: ['method', 'url'], Response: ['status'] };

function platformShape(instance: Instance): Shape {
  const { value, prototype, label } = instance;
  const name = classNameOf(prototype);
  const reader = PLATFORM_CLASSES[name] ?? [];
  const read = Array.isArray(reader) ? (of: Instance): Shape => fieldsShape(of, reader) : reader;
  // Private fields are closed to a proxy. One that binds methods, as Next's does, gives up its target.
  const target = (): object => (holderOf(value, 'valueOf') ? value : value.valueOf());
  const safeKeys = LOOKALIKE_FIELDS[name];
  let found = attempt(() => read(instance)) ?? attempt(() => read({ ...instance, value: target() }));
  found ??= safeKeys && attempt(() => fieldsShape({ ...instance, prototype: value, label: name }, safeKeys));
  return found ?? summary(shape('atom', `${label} ${UNREADABLE}`));
}

/** A program may have a `Request` or a `Map` of its own. The platform's is native, tagged or a stream. */
function isPlatformPrototype(prototype: object): boolean {
  const name = classNameOf(prototype);
  if (ownValue(NODE_CLASSES, name)) return lineage(prototype).map(classNameOf).includes('Stream');
  if (!ownValue(PLATFORM_CLASSES, name)) return false;
  return ownValue(prototype, Symbol.toStringTag) === name || isNative(classOf(prototype));
}

/** Where the field is behind a getter, the platform's own runs, and never a subclass's. */
function platformField({ value, prototype }: Instance, key: string): unknown {
  const found = inheritedValue(value, key);
  const getter = found === GETTER && descriptorOf(prototype, key)?.get;
  return getter ? apply(getter, value, []) : found;
}

function fieldsShape(instance: Instance, keys: string[]): Shape {
  const given = keys.map((key) => [key, platformField(instance, key)]).filter(([, field]) => !isBlank(field));
  const label = instance.label.length > MINIFIED_LENGTH ? instance.label : classNameOf(instance.prototype);
  return summary(recordShape(label, Object.fromEntries(given), keys.length));
}

function collectionShape({ value, prototype, label, limit }: Instance, layout: 'map' | 'set'): Shape {
  const count = Reflect.get(prototype, 'size', value);
  const result = shape(layout, `${label}(${count})`, [], [], count);
  for (const [key, item] of Reflect.get(prototype, 'entries').call(value)) {
    if (layout === 'map') result.keys.push(key);
    if (result.values.push(item) >= limit) break;
  }
  return result;
}

/** By the instance's own iterator, because subclasses such as Next's keep the entries elsewhere. */
function entriesShape({ value, label }: Instance): Shape {
  const entries = [...(value as Iterable<[string, unknown]>)];
  const [keys, values] = [entries.map(([key]) => key), entries.map(([, item]) => item)];
  return summary(shape('map', `${label}(${entries.length})`, values, keys));
}

function bytesShape({ value, prototype, label, limit }: Instance, lengthKey: string, items: object): Shape {
  const length = Reflect.get(prototype, lengthKey, value);
  return listShape(`${label}(${length})`, items, length, limit);
}

function errorShape(instance: Instance): Shape {
  const ERROR_FIELDS = ['code', 'status', 'statusCode', 'cause'];
  const { value, limit } = instance;
  const field = (key: string): unknown => platformField(instance, key);
  const [name, message = ''] = [field('name'), field('message')];
  const label = typeof name === 'string' && name !== 'Error' ? name : instance.label;
  // Zod's message is only the JSON of its issues, which may also hold the input.
  const hasIssues = (message === GETTER || label.endsWith('ZodError')) && Array.isArray(field('issues'));
  const findings = hasIssues ? 'issues' : 'errors';
  const own = Object.getOwnPropertyNames(value).filter((key) => isShownField(value, key));
  const keys = [...new Set([...ERROR_FIELDS, findings, ...own])].filter((key) => field(key) !== undefined);
  const values = keys.map((key) => (key === findings ? withoutInput(field(key), limit) : field(key)));
  const result = shape(keys.length > 0 ? 'record' : 'atom', label, values, keys);
  if (hasIssues) return result;
  if (message === GETTER) result.message = '[Getter]';
  else result.message = isObject(message) ? '[Object]' : String(message);
  return result;
}

function isShownField(error: object, key: string): boolean {
  // These fields never show. They are noise, the rejected input, or a way to sign in.
  const HIDDEN_KEY = /^(?:stack|errno|value|sid|pin|otp)$|session_?id$/i;
  // The codes that say what went wrong. Any other code, such as `inviteCode`, may be a secret.
  const SHOWN_CODE = /(?:^|err|error|status|exit|response|result|reason|decline|failure|sub|http)_?code$/i;
  // An error's other strings show only under these keys. The rest hold input, SQL or a command's output.
  const SHOWN_KEY = /(?:id|type|kind|code|reason|table|column|constraint)$/i;
  if (HIDDEN_KEY.test(key) || !getOwnPropertyDescriptor(error, key)?.enumerable) return false;
  if (/code$/i.test(key) && !SHOWN_CODE.test(key)) return false;
  const type = typeof ownValue(error, key);
  return type === 'string' ? SHOWN_KEY.test(key) : ['number', 'bigint', 'boolean'].includes(type);
}

/** A validator's finding shows the first key that it has from each list: where it is, and what is wrong. */
const FINDING_KEYS = [
  ['path', 'instancePath', 'property', 'field', 'param', 'key'],
  ['message', 'msg', 'constraints', 'children', 'detail', 'code'],
];
/** How Joi, Valibot and Zod repeat the input in a finding's message. */
const INPUT_IN_FINDING = /(with value |received )(?:["'].*["']|-?\d[\d.]*)/is;

/**
 * Copies an error's `errors` or `issues`, and leaves out the input that was rejected. Findings come in
 * lists, or in groups by field name. Errors among them stay as they are. It reads up to `limit` objects.
 */
function withoutInput(findings: unknown, limit: number): unknown {
  let objectsLeft = limit;
  function copy(value: unknown, isInList?: boolean): unknown {
    if (typeof value === 'string' && !isInList) return value.replace(INPUT_IN_FINDING, '$1***');
    if (!isObject(value) || lineage(value).map(classNameOf).includes('Error')) return value;
    if (objectsLeft-- <= 0) return '…';
    const { keys, values, count } = shapeOf(value, limit);
    const copyItem = (item: unknown): unknown => copy(item, true);
    if (Array.isArray(value)) return Object.assign(values.map(copyItem), { length: count });
    const field = (key: string): unknown => inheritedValue(value, key);
    const isGroup = !isInList && typeof (field('message') ?? field('msg')) !== 'string';
    if (isGroup) return Object.fromEntries(keys.map((key, index) => [key, copy(values[index])]));
    const shown = FINDING_KEYS.flatMap((names) => names.find((key) => !isBlank(field(key))) ?? []);
    return Object.fromEntries(shown.map((key) => [key, copy(field(key))]));
  }
  return copy(findings);
}

/** A value, and each object that can be reached from it, with its content as a flat list. */
interface Snapshot {
  root: unknown;
  contents: Map<unknown, unknown[]>;
}

function snapshot(root: unknown): Snapshot {
  const MAX_SNAPSHOT_VALUES = 2_000_000;
  const contents = new Map<unknown, unknown[]>();
  const found = new Set([root]);
  let room = MAX_SNAPSHOT_VALUES;
  for (const value of found) {
    if (!isObject(value) || isFunction(value)) continue;
    const shapes = attempt(() => {
      const shown = shapeOf(value, Math.max(room, 0));
      return shown.isSummary ? [shown, recordShape('', value, Math.max(room, 0))] : [shown];
    });
    if (!shapes) continue;
    const content = shapes.flatMap(flatten);
    contents.set(value, content);
    if (room > 0) for (const item of content) if (isObject(item)) found.add(item);
    for (const { values } of shapes) room -= values.length;
  }
  return { root, contents };
}

/** The order of a record's keys is no part of its content. */
function flatten({ layout, label, message, keys, values }: Shape): unknown[] {
  if (layout !== 'record') return [layout, label, message, ...keys, ...values];
  const byKey = new Map(keys.map((key, index) => [key, values[index]]));
  return [layout, label, message, ...keys.sort(), ...keys.map((key) => byKey.get(key))];
}

function differs(before: Snapshot, after: Snapshot): boolean {
  const compared = new Map<unknown, Set<unknown>>();
  const pairs = [[before.root, after.root]];
  for (const [a, b] of pairs) {
    const [was, is] = [before.contents.get(a), after.contents.get(b)];
    if (was ? was.length !== is?.length : !Object.is(a, b)) return true;
    if (!was || compared.get(a)?.has(b)) continue;
    compared.set(a, (compared.get(a) ?? new Set()).add(b));
    was.forEach((item, index) => {
      if (isObject(item) || !Object.is(item, is?.[index])) pairs.push([item, is?.[index]]);
    });
  }
  return false;
}

// ─── Parameter names ─────────────────────────────────────────────────────────────────────────────
// Read from a function's source text.

/** By position. A name is right or it is missing; a rest parameter keeps its dots. */
type ParameterNames = readonly (string | undefined)[];

/** The longest name that a minifier gives. */
const MINIFIED_LENGTH = 2;

/** Whether the names in this file, and so those in the code bundled with it, are gone. */
function isMinified(): boolean {
  const canary = (nameThatMinifiersShorten: unknown): unknown => nameThatMinifiersShorten;
  return !parameterNames(sourceOf(canary))[0]?.startsWith('nameThat');
}

function parameterNames(source: string): ParameterNames {
  const ENDS_IN_NAME = /[\p{IDC}$]$/u;
  const names: (string | undefined)[] = [];
  const head: string[] = [];
  let parameter: string[] | undefined;
  for (const [token, depth] of tokensOf(source)) {
    if (!parameter) {
      if (depth === 0 && token === '=>') {
        // An arrow with no parentheses has only its parameter, and perhaps `async`, ahead of it.
        const isBare = head.length === 1 || (head.length === 2 && head[0] === 'async');
        return isBare ? head.slice(-1) : [];
      }
      if (depth === 0 && token === '(') parameter = [];
      head.push(token);
    } else if (depth === 0 || (depth === 1 && token === ',')) {
      const [name = '', next = '='] = parameter;
      names.push(next === '=' && ENDS_IN_NAME.test(name) ? name : undefined);
      if (depth === 0) break;
      parameter = [];
    } else {
      parameter.push(token);
    }
  }
  return names;
}

const SPACE_OR_COMMENT = /\s+|\/\/.*|\/\*[\s\S]*?\*\//y;
const TOKEN = anyOf('uy', [
  /(['"])(?:\\[\s\S]|(?!\1)[\s\S])*\1/u, // A string.
  /(?:\.\.\.)?[\p{IDC}$]+/u, // A name or a number.
  /=>|\+\+|--|\S/u, // An operator or other punctuation.
]);
const TEMPLATE_TEXT = /(?:\\[\s\S]|(?!`|\$\{)[\s\S])*(?:`|\$\{)/y;
const REGEXP_BODY = /(?:\\.|\[(?:\\.|[^\]])*\]|[^/])*\//y;
/** A slash after this divides. */
const ENDS_IN_OPERAND = /[\p{IDC}$'")\]]$/u;
/** Only a full parser could tell whether a slash after one of these divides. */
const UNCLEAR_BEFORE_SLASH =
  /^\.*(?:[.}]|\+\+|--|await|break|case|continue|debugger|delete|do|else|extends|in|instanceof|new|of|return|throw|typeof|void|yield)$/;

/** The tokens of source text, with the number of brackets around each. Stops when in doubt. */
function* tokensOf(source: string): Generator<[token: string, depth: number]> {
  const open: string[] = [];
  let position = 0;
  let previous = '';
  function take(pattern: RegExp): string {
    const text = matchAt(pattern, source, position);
    position += text.length;
    return text;
  }
  while (position < source.length) {
    if (take(SPACE_OR_COMMENT)) continue;
    let token = take(TOKEN);
    // From here on a regular expression or a template is as good as an empty string.
    if (token === '/') {
      const mayEndCondition = previous === ')' && open.includes('{');
      if (mayEndCondition || UNCLEAR_BEFORE_SLASH.test(previous)) return;
      if (!ENDS_IN_OPERAND.test(previous) && take(REGEXP_BODY)) token = '""';
    }
    const closed = [')', ']', '}'].includes(token) && open.pop();
    if (token === '`' || closed === '${') token = take(TEMPLATE_TEXT).endsWith('`') ? '""' : '${';
    yield [token, open.length];
    if (['(', '[', '{', '${'].includes(token)) open.push(token);
    previous = token;
  }
}

// ─── Reflection ──────────────────────────────────────────────────────────────────────────────────
// What a value or function is, found out without running its getters.

type Callable = (this: unknown, ...args: unknown[]) => unknown;

const { apply, defineProperty, getOwnPropertyDescriptor, getPrototypeOf, ownKeys } = Reflect;

const UNREADABLE = '[Unreadable]';
/** Stands for a value that only a getter could give. */
const GETTER = Symbol('[Getter]');
/** The method with which an object tells Node's `console.log` how to show it. */
const INSPECTION_HOOK = Symbol.for('nodejs.util.inspect.custom');

function isFunction(value: unknown): value is Callable {
  return typeof value === 'function';
}

function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || isFunction(value);
}

function isBlank(value: unknown): boolean {
  return value === undefined || value === null || value === '';
}

function ownValue(object: object, key: PropertyKey): unknown {
  const descriptor = getOwnPropertyDescriptor(object, key);
  return descriptor?.get ? GETTER : descriptor?.value;
}

function inheritedValue(object: object, key: PropertyKey): unknown {
  return ownValue(holderOf(object, key) ?? object, key);
}

/**
 * Reads a property the way the program would, which a proxy such as Prisma's needs. It runs no getter. It
 * reads only declared properties, because a remote stub claims to have a method of every name.
 */
function peek(object: object, key: PropertyKey): unknown {
  const descriptor = descriptorOf(object, key);
  return descriptor && !descriptor.get ? Reflect.get(object, key) : undefined;
}

function descriptorOf(object: object, key: PropertyKey): PropertyDescriptor | undefined {
  return getOwnPropertyDescriptor(holderOf(object, key) ?? object, key);
}

function holderOf(object: object, key: PropertyKey): object | undefined {
  if (getOwnPropertyDescriptor(object, key)) return object;
  return key in object ? lineage(object).find((link) => getOwnPropertyDescriptor(link, key)) : undefined;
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

function defineHidden(object: object, key: PropertyKey, value: unknown): void {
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

/** As in `Generator`. */
function tagOf(value: object): string {
  const tag = peek(value, Symbol.toStringTag);
  return typeof tag === 'string' ? tag : '';
}

/** The name of a class, or of an object's class. */
function typeNameOf(target: object): string {
  return lineage(target).map(classNameOf).find(Boolean) ?? '';
}

function sourceOf(fn: unknown): string {
  return Function.prototype.toString.call(fn);
}

/** Bound functions and proxies look the same. */
function isNative(fn: unknown): boolean {
  return sourceOf(fn).includes('[native code]');
}

function isClass(value: unknown): boolean {
  return isFunction(value) && 'prototype' in value && /^class\b/.test(sourceOf(value));
}

/** Truly so, and not just in looks: its promise is then new, and has no properties. */
function isAsyncFunction(fn: Callable): boolean {
  return tagOf(fn) === 'AsyncFunction' && sourceOf(fn).startsWith('async');
}

function hasMethod(value: unknown, key: PropertyKey): boolean {
  return isObject(value) && !!attempt(() => key in value && isFunction(peek(value, key)));
}

/** `then` alone is not enough: Fastify's `reply` has one, and stands for no work. */
function isPromiseLike(value: unknown): boolean {
  return hasMethod(value, 'then') && hasMethod(value, 'catch');
}

/** Returns true for work that is under way or not yet started: a promise-like, an Observable or a stream. */
function isPending(value: object): boolean {
  if (isPromiseLike(value) || (hasMethod(value, 'subscribe') && hasMethod(value, 'pipe'))) return true;
  // Node's writable streams have `_write`, and the AI SDK's `streamText` result has `consumeStream`.
  const isStream = [Symbol.asyncIterator, '_write', 'consumeStream'].some((key) => hasMethod(value, key));
  return isStream || !!attempt(() => tagOf(value).endsWith('Stream'));
}

/** A promise of any realm, but of no subclass: the `then` of a subclass may start work. */
function isPlainPromise(value: unknown): value is Promise<unknown> {
  // Kept this small so that the engine inlines it, and a primitive result costs no call.
  return typeof value === 'object' && value !== null && hasPromisePrototype(value);
}

function hasPromisePrototype(value: object): boolean {
  try {
    // `instanceof` is much the quicker way to rule out an ordinary object.
    if (value instanceof Object && !(value instanceof Promise) && !hasPromisePolyfill()) return false;
    const prototype = getPrototypeOf(value);
    if (prototype === NATIVE_PROMISE_PROTOTYPE || prototype === Promise.prototype) return true;
    if (!prototype || value instanceof Object) return false;
    return ownValue(prototype, Symbol.toStringTag) === 'Promise' && lineage(value).length === 2;
  } catch {
    return false;
  }
}

// ─── Host ────────────────────────────────────────────────────────────────────────────────────────
// The only part that knows the runtime. Its types are here, so that neither Node's nor the DOM's are needed.

declare const performance: Clock | undefined;

type Clock = { now(): number; timeOrigin?: number };
type Severity = LogEntry['level'];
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
  platform: string;
  env: Record<string, string | undefined>;
  stderr?: {
    isTTY?: boolean;
    _handle?: { setBlocking?(isBlocking: boolean): void };
    write(text: string, done: (error: unknown) => void): void;
    once(event: 'error', listener: Listener): void;
    listenerCount(event: 'error'): number;
  };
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
  navigator?: { userAgent: string };
  __zone_symbol__Promise?: PromiseConstructor;
  Deno?: { noColor: boolean; permissions: { querySync(query: object): { state: string } } };
  addEventListener(type: string, listener: (event: { defaultPrevented: boolean }) => void): void;
};

/** Tries what a host may lack. A full stack says nothing about the host, so that error goes on. */
function askHost<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof RangeError) throw error;
    return undefined;
  }
}

/** The only way to `process`, which may be missing, partial, or throw at any use. */
function withProcess<T>(use: (process: Process) => T): T | undefined {
  return askHost(() => host.process && use(host.process));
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

/** The engine's own kind of promise, even where zone.js or the like has replaced the global one. */
function nativePromise(value?: unknown): Promise<unknown> {
  // Angular compiles `async` away, but zone.js keeps the class that it replaced.
  return host.__zone_symbol__Promise?.resolve(value) ?? (async () => value)();
}

const SETTLED_PROMISE = /* @__PURE__ */ nativePromise();
const NATIVE_PROMISE_PROTOTYPE = /* @__PURE__ */ Object.getPrototypeOf(SETTLED_PROMISE);

function hasPromisePolyfill(): boolean {
  return Promise.prototype !== NATIVE_PROMISE_PROTOTYPE;
}

/** Fetched for each call, so that fake timers drive it, and only once, since on Node it is a getter. */
function hostClock(): Clock {
  try {
    return performance ?? Date;
  } catch {
    return Date;
  }
}

/** How many milliseconds so many readings of the clock take, going by a short trial. */
function timeClockReadings(count: number): number {
  const trial = Math.min(count, 2000);
  const clock = hostClock();
  const batches = [1, 2, 3, 4, 5].map(() => {
    const startMs = clock.now();
    for (let reading = 1; reading < trial; reading++) clock.now();
    return clock.now() - startMs;
  });
  const medianMs = batches.sort((a, b) => a - b)[2] as number;
  return (medianMs / trial) * count;
}

let clockOrigin: number | undefined;

/** Places a clock reading in the epoch, and catches up with a date that jumped, as after sleep. */
function toEpochMs(clockMs: number): number {
  const clock = hostClock();
  const origin = Date.now() - clock.now();
  clockOrigin ??= clock.timeOrigin ?? origin;
  if (!(Math.abs(origin - clockOrigin) < 1000)) clockOrigin = origin;
  return clockOrigin + clockMs;
}

type Output = (severity: Severity, line: string) => void;

let output: Output | undefined;

function writeLine(severity: Severity, line: string): void {
  output ??= openOutput();
  output(severity, line);
}

function openOutput(): Output {
  const COLOURS = { debug: 90, info: 36, warn: 33, error: 31 };
  const write = openStderr();
  if (!write) return (severity, line) => host.console[severity](line);
  if (!wantsColour()) return (_severity, line) => write(`${line}\n`);
  return (severity, line) => write(`\x1b[${COLOURS[severity]}m${line}\x1b[39m\n`);
}

function openStderr(): ((text: string) => void) | undefined {
  // Its stderr is an imitation, which loses the level and splits a report.
  if (host.navigator?.userAgent === 'Cloudflare-Workers') return undefined;
  const fs = builtin('fs');
  const buffer = builtin('buffer');
  const isWindows = withProcess((process) => process.platform === 'win32');
  // A Windows console would read raw bytes in its own code page.
  if (fs && buffer && !(isWindows && isTerminal())) return (text) => writeAll(fs, buffer.Buffer.from(text));
  const stream = withProcess((process) => process.stderr);
  if (!stream) return undefined;
  // Such a pipe queues what it cannot take, and loses it at exit, unless it is made to wait.
  const pipe = isWindows || stream.isTTY ? undefined : stream._handle;
  return (text) => {
    pipe?.setBlocking?.(true);
    stream.write(text, (error) => {
      // A closed pipe would otherwise crash the program.
      if (error && stream.listenerCount('error') === 0) stream.once('error', () => {});
    });
    pipe?.setBlocking?.(false);
  };
}

/** Waits while a pipe is full, so that no line is left in a queue at exit. */
function writeAll(fs: Builtins['fs'], bytes: Uint8Array): void {
  let rest = bytes;
  while (rest.length > 0) {
    try {
      const written = fs.writeSync(2, rest);
      if (!written) return;
      rest = rest.subarray(written);
    } catch (error) {
      if ((error as { code?: string }).code !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

function wantsColour(): boolean {
  const forced = readEnv('FORCE_COLOR');
  if (forced) return forced !== '0' && forced !== 'false';
  if (readEnv('NO_COLOR') || host.Deno?.noColor || readEnv('TERM') === 'dumb') return false;
  return isTerminal();
}

function isTerminal(): boolean {
  return withProcess((process) => builtin('tty')?.isatty(2) ?? process.stderr?.isTTY) === true;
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

/**
 * The stack above `entry`, as text, since the live one would keep its receivers alive. `entry` must
 * not have ended in a tail call, for which JavaScriptCore drops its frame.
 */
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
  // What comes before the path in a frame: `at name (`, `at ` or `name@`.
  const FRAME_START = /^\s*at (?:.*? \((?=.*\)$)|async )?|^[^/]*@/;
  const PLUMBING = /^node:|[\\/](funlog\.[cm]?[jt]s|tslib|reflect-metadata|@swc|@babel)\b/;
  for (const frame of stack.split('\n')) {
    const [, path, line] = /^(.+):(\d+):\d+\)?$/.exec(frame.replace(FRAME_START, '')) ?? [];
    if (!path || !line || PLUMBING.test(path)) continue;
    const name = path.replace(/\?.*/, '').replace(/^.*[\\/]/, '');
    const decoded = path.includes('://') ? attempt(() => decodeURIComponent(name)) : name;
    return { file: printable(decoded ?? name), line, frame };
  }
  return undefined;
}

/** Runs `action` for the first copy of funlog that asks, and gives its result to every copy. */
function onceForProgram<T>(name: string, action: () => T): T | undefined {
  return askHost(() => {
    const shared = (host.process ?? host) as Record<symbol, T>;
    const key = Symbol.for(`funlog.${name}`);
    // It can be deleted, because a sandbox such as Temporal's removes new globals after each run.
    if (!(key in shared)) Object.defineProperty(shared, key, { value: action(), configurable: true });
    return shared[key];
  });
}

type ExitHub = (report: () => void, onSignals: boolean) => void;

/** Runs `report` at exit. Every copy of funlog uses the first copy's listeners. */
function atExit(report: () => void, onSignals: boolean): void {
  onceForProgram('exit', createExitHub)?.(report, onSignals);
}

function createExitHub(): ExitHub {
  const reports = new Map<() => void, boolean>();
  const reportAll = (): void => {
    for (const report of reports.keys()) report();
  };
  withProcess((process) => process.on('exit', reportAll));
  askHost(() => host.addEventListener(host.Deno ? 'unload' : 'pagehide', reportAll));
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

// ─── Basics ──────────────────────────────────────────────────────────────────────────────────────

/** Gives `undefined` in place of an error. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}

function anyOf(flags: string, patterns: RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join('|'), flags);
}

/** What a sticky pattern matches at a position, if anything. */
function matchAt(pattern: RegExp, text: string, position: number): string {
  pattern.lastIndex = position;
  return pattern.exec(text)?.[0] ?? '';
}

function printable(text: string): string {
  const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;
  const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
  return text.replace(UNPRINTABLE, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    const long = hex.length > 2 ? `\\u${hex.padStart(4, '0')}` : `\\x${hex.padStart(2, '0')}`;
    return SHORT_ESCAPES[character] ?? long;
  });
}
