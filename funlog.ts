/**
 * funlog 0.10.0: logs, times and tallies function calls. One file with no dependencies.
 *
 *   const add = logCalls(function add(a: number, b: number) { return a + b; });
 *   class Cart { @tallyCalls total() {} }
 *
 * It writes to stderr, or to the console if there is no stderr. It reads the environment variables
 * FUNLOG, FORCE_COLOR, NO_COLOR, TERM and NODE_OPTIONS. The first tallied call adds an exit listener. It
 * listens for signals, starts timers and tracks async context only if you set the options that need them.
 * Importing it does none of these things. It never uses the network, opens a file or calls `eval`.
 *
 * The file has these sections. Each one calls only the sections below it.
 *   Options and records, API          all that you need to use funlog
 *   Logging, Tallies, Accounts        log a call, or count it
 *   Trees and records                 indent a call, and give it to `onCall`
 *   Decorating, Patching, Subjects    put a wrapper on functions, classes and objects
 *   The wrapper, Promises             follow a call to its end
 *   Time                              the durations of a call, and what each leaves out
 *   Settings                          check options, and decide where a line goes
 *   Stacks, Values                    format stacks and values
 *   Database errors, Secrets          mask what must not show
 *   Content                           read what objects hold
 *   Source text, Reflection           inspect functions and values without changing them
 *   Host, Basics                      the runtime's clock, stderr, environment and exit; small helpers
 *
 * Copyright (c) 2026 the funlog authors. MIT licence. The design follows jlevy/funlog for Python.
 */
/* eslint-disable -- vendored code, which its own repository lints */

// ─── Options and records ─────────────────────────────────────────────────────────────────────────

/** The level of a line. `'warning'` is another spelling of `'warn'`. */
export type Level = 'debug' | 'info' | 'warn' | 'warning' | 'error';

/** A logger such as `console`, pino or winston. If it has no `info` method, funlog calls `log` instead. */
export type Logger = {
  [Method in 'debug' | 'info' | 'log' | 'warn' | 'error' | 'isLevelEnabled']?: AnyFunction;
};

/** Makes every option optional. Setting an option to `undefined` is the same as leaving it out. */
type Optional<T> = { readonly [Key in keyof T]?: T[Key] | undefined };
type AnyFunction = (...args: never[]) => unknown;
/**
 * What can be wrapped. `AnyFunction` lets TypeScript infer a function's parameters and result. `Function`
 * accepts any class, even if its constructor is private. `null` and `undefined` let TypeScript 5 infer the
 * parameters of an optional callback. The signatures take `F & object`, so those two are still errors.
 */
// biome-ignore lint/complexity/noBannedTypes: no other type accepts a private constructor
type Target = AnyFunction | Function | null | undefined;
type Pattern = string | RegExp | readonly (string | RegExp)[];

type OutputOptions = Optional<{
  /** Log at this level: `'debug'`, `'info'`, `'warn'` or `'error'`. Defaults to `'info'`. */
  level: Level;
  /**
   * Send each line to this function, as its only argument. It takes priority over `logger`. Defaults to none,
   * so lines go to stderr.
   */
  logFunc: (message: string) => unknown;
  /**
   * Send each line to this logger, through the method for the line's level. Defaults to none, so lines go to
   * stderr.
   */
  logger: Logger;
  /**
   * Send each line to this function as an object with separate fields, for JSON logs. It takes priority over
   * `logFunc` and `logger`. Defaults to none, so lines go to stderr.
   */
  logEntry: (entry: LogEntry) => unknown;
}>;

export type FormatOptions = Optional<{
  /**
   * Truncate each value to this many characters. `0` or `Infinity` raises the limit to 1,000,000. Defaults to
   * `200`.
   */
  truncateLength: number;
  /**
   * Format values with this function. If it returns `undefined`, funlog formats the value itself, and calls
   * the function again for the values inside. Defaults to none.
   */
  reprFunc: (value: unknown) => string | undefined;
  /**
   * Mask these names and argument positions as `***`, in addition to the built-in names and those from
   * `configure`. `false` turns masking off, but an error's other fields, such as `url`, stay hidden. Use
   * `reprFunc` to show those. A function whose parameter names are lost needs positions, or `[]`, to show its
   * strings. Defaults to `true`.
   */
  redact: boolean | readonly (string | number)[];
}>;

type WrapperOptions = Optional<{
  /**
   * Show this name instead of the function's own. On a class or a traced object, it replaces the class's
   * name. Defaults to the name in the code.
   */
  name: string;
  /** Put the file's base name before the function's name, as in `cart.add`. Defaults to `false`. */
  includeModule: boolean;
  /**
   * Log or tally a call only if this is `true`. It can also be a function that gets the call's arguments and
   * returns a boolean. Defaults to `true`.
   */
  // biome-ignore lint/suspicious/noExplicitAny: a decorator's options cannot know the arguments
  enabled: boolean | ((...args: any[]) => boolean);
  /**
   * Wrap only these members of a class or object. Give a name, a glob with `*`, a RegExp, or a list of them.
   * Defaults to all members.
   */
  only: Pattern;
  /**
   * Skip these members, even if `only` matches them. Defaults to the members that start with `_`, or to none
   * if `only` is set.
   */
  omit: Pattern;
  /**
   * Call this function with a record of each timed call when it ends, whatever the level. The record's values
   * are not masked. Defaults to none.
   */
  onCall: (call: CallRecord) => unknown;
  /**
   * Time a returned query, command or other object with a `then` method until it settles. The object gets a
   * temporary `then`, and funlog never starts its work. Defaults to `false`.
   */
  followPromiseLike: boolean;
}>;

export type LogIfModifiesOptions = OutputOptions & WrapperOptions & FormatOptions;

export type LogCallsOptions = LogIfModifiesOptions &
  Optional<{
    /** Log only the `≫` line at the start of each call. Defaults to `false`. */
    showCallsOnly: boolean;
    /** Log only one line, at the end of each call. Defaults to `false`. */
    showReturnsOnly: boolean;
    /**
     * Log only the name and duration of each call, even with `showArgs`. To see the arguments too, use
     * `showReturnsOnly` with `showReturnValue: false`. Defaults to `false`.
     */
    showTimingOnly: boolean;
    /** Log only the calls that throw or reject. Defaults to `false`. */
    showErrorsOnly: boolean;
    /**
     * Log only calls slower than this many seconds, with one line at the end of each. Defaults to `0`, which
     * logs every call.
     */
    ifSlowerThanSec: number;
    /** Log a failed call even if it was faster than `ifSlowerThanSec`. Defaults to `false`. */
    alwaysShowErrors: boolean;
    /**
     * Log a line for a call that is still waiting after this many seconds. Synchronous code is not covered.
     * `0` and `Infinity` turn this off. Defaults to `0`.
     */
    showRunningAfterSec: number;
    /** Show the arguments. Defaults to `true`. */
    showArgs: boolean;
    /**
     * Show the return value. Defaults to `true`, or to `false` if `ifSlowerThanSec` is set without
     * `showReturnsOnly`.
     */
    showReturnValue: boolean;
    /** Show the name of each argument, as in `add(a=5, b=5)`. Defaults to `false`. */
    showArgNames: boolean;
    /** Show the number of each call, as in `add[3](5, 5)`. Defaults to `false`. */
    showCallNumbers: boolean;
    /**
     * Show where each call came from, as in `add(5, 5) from cart.ts:31`. This takes a stack trace for every
     * call. Defaults to `false`.
     */
    showCaller: boolean;
    /**
     * Indent each line by two spaces for every indented call around it, to show a call tree. Defaults to
     * `false`.
     */
    indent: boolean;
    /**
     * Print only this many levels of the call tree. Deeper calls and their notes print nothing. It turns
     * `indent` on, unless that is `false`. Defaults to all levels.
     */
    maxDepth: number;
    /**
     * Log exceptions at this level. It can also be a function that returns a level. It gets what was thrown,
     * and the call's duration in seconds. Defaults to `level`.
     */
    // biome-ignore lint/suspicious/noExplicitAny: `error.status` should need no cast
    errorLevel: Level | ((error: any, elapsedSec: number) => Level | undefined);
  }>;

export type TallyCallsOptions = OutputOptions &
  WrapperOptions &
  Optional<{
    /**
     * Log a progress line on the first call, and then whenever the count or the total time has grown by this
     * factor. `Infinity` turns these lines off. Defaults to `2`.
     */
    periodicRatio: number;
    /** Log no progress line until the total time reaches this many seconds. Defaults to `0`. */
    minTotalRuntimeSec: number;
    /**
     * Log a progress line for every call slower than this many seconds. `0` means every call. Defaults to
     * `Infinity`, which adds no lines.
     */
    ifSlowerThanSec: number;
    /**
     * Time only about one call in this many, after the first 1,000 synchronous calls. Counts stay exact.
     * Defaults to `1`, which times every call.
     */
    sampleEvery: number;
  }>;

export type LogTalliesOptions = OutputOptions &
  Optional<{
    /** Hide functions whose total time is less than this many seconds. Defaults to `0`. */
    ifSlowerThanSec: number;
    /** Print aligned columns, with self time, percentiles and a bar for each row. Defaults to `false`. */
    table: boolean;
    /**
     * Sort the rows by `'total'`, `'self'`, `'calls'`, `'avg'` or `'max'`, largest first. By `'self'`, the
     * bars and sentences show self time, and a function that waits ranks by an upper bound. Defaults to
     * `'total'`.
     */
    sortBy: 'total' | 'self' | 'calls' | 'avg' | 'max';
    /** Show only this many rows, and then a line that counts the rest. Defaults to all rows. */
    top: number;
  }>;

export type LogTalliesOnExitOptions = LogTalliesOptions &
  Optional<{
    /**
     * Print the report on SIGINT, SIGTERM and SIGHUP too. Those signals then cannot stop synchronous code: a
     * script of `execSync` steps runs all its remaining steps, and exits with 0. So run commands
     * asynchronously. Defaults to `false`.
     */
    signals: boolean;
  }>;

export type Config = Omit<LogCallsOptions & TallyCallsOptions, 'name' | 'only' | 'omit'> &
  Optional<{
    /** Drop lines below this level. The `FUNLOG` environment variable overrides it. Defaults to `'debug'`. */
    minLevel: Level;
  }>;

/** One line, as `logEntry` receives it. Its texts are masked and truncated, just as they are in the line. */
export interface LogEntry {
  level: 'debug' | 'info' | 'warn' | 'error';
  /** The whole line. */
  message: string;
  event: 'call' | 'return' | 'exception' | 'modified' | 'note' | 'progress' | 'tallies';
  /** The name of the function that the line is about. */
  fn?: string;
  /** The arguments, without their parentheses. Present only if the line shows them. */
  args?: string;
  /** The result. Present only if the line shows it. */
  result?: string;
  /** What was thrown. Present only if the line shows it. */
  error?: string;
  /** The duration of the call. Present only if the line shows it. */
  elapsedSec?: number;
  /** The stack of an exception. It is masked, and has at most 4,000 characters. */
  stack?: string;
  /** The rows of a report. */
  tallies?: Tally[];
}

/** A finished call, as `onCall` receives it. Its values are the real ones, and are not masked. */
export interface CallRecord {
  name: string;
  args: unknown[];
  failed: boolean;
  result: unknown;
  error: unknown;
  /** When the call started, in milliseconds since 1970, with a fraction. */
  startedAt: number;
  /** The time on the clock. Unlike the time in a line, it includes funlog's own work for the calls inside. */
  elapsedSec: number;
  /** The number of the call. It counts from 1, in the order in which calls start. */
  callNumber: number;
  /** How many calls with `indent` are running around this one. */
  depth: number;
}

/** The figures for the finished calls of one function. Time in recursive calls counts only once. */
export interface Tally {
  name: string;
  calls: number;
  errors: number;
  totalSec: number;
  /**
   * The time during which at least one call was running. It is present only if calls overlapped, so that the
   * total is over 10% larger.
   */
  wallSec?: number;
  /**
   * The total, minus the time in the tallied functions that this one calls. It is `undefined` for a
   * function that waits, such as an async function.
   */
  selfSec: number | undefined;
  avgSec: number;
  minSec: number;
  maxSec: number;
  p50Sec: number;
  p95Sec: number;
  p99Sec: number;
  /** True if `sampleEvery` left some calls untimed. The times are then estimates. */
  sampled: boolean;
}

/** Wraps a function, or decorates a class or a member. Both standard and legacy decorators work. */
export interface Decorator {
  <F extends Target>(target: F & object): F;
  <F extends Target>(target: F & object, context: DecoratorContext): F;
  <This, F extends AnyFunction>(
    target: undefined,
    context: ClassFieldDecoratorContext<This, F>,
  ): (this: This, initial: F) => F;
  <T>(target: object, key: string | symbol, descriptor: TypedPropertyDescriptor<T>): typeof descriptor;
}

/** A decorator that also takes options. Pass them alone, or after the function to wrap. */
export type Wrapper<Options> = Decorator & {
  <F extends Target>(target: F & object, options?: Options): F;
  (options?: Options): Decorator;
};

/** Call this to undo `traceCalls`. It also works with `using`, if your compiler supports that. */
export type StopTracing = (() => void) &
  (SymbolConstructor extends { dispose: infer Key extends symbol } ? Record<Key, () => void> : unknown);

// ─── API ─────────────────────────────────────────────────────────────────────────────────────────

/**
 * Logs calls with their results, failures and durations. Use it on a function, a member or a whole class.
 *
 * @example
 * const load = logCalls(fetchUser, { ifSlowerThanSec: 0.5, alwaysShowErrors: true });
 * class Shell {
 *   @logCalls({ level: 'warn', showTimingOnly: true }) run() {} // ⏱ Call to Shell.run took 88.78ms
 * }
 */
export const logCalls: Wrapper<LogCallsOptions> = /* @__PURE__ */ defineWrapper('logCalls', planLogCalls);

/**
 * Counts and times calls. It logs a progress line now and then, and prints a report at exit.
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
 * Logs a call only if the content of its result differs from what its first argument held before the call.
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
 * Wraps the methods of classes, objects, CommonJS modules or instances, in place. Returns a function that
 * restores the methods. That function also works with `using`.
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

/** Logs a line of your own, at the current indentation. Strings are escaped and masked, but not quoted. */
export function logNote(...values: unknown[]): void {
  offTheClock(sendNote, values);
}

/**
 * Prints the tally report now, as one message. It prints nothing if there is nothing to show.
 *
 * @example
 * logTallies({ table: true, sortBy: 'self', top: 10 });
 */
export function logTallies(options?: LogTalliesOptions): void {
  sendReport(checkOptions('logTallies', options));
}

/**
 * Sets the options of the report that prints at exit. `false` turns the report off. Each call replaces the
 * options of the previous call.
 */
export function logTalliesOnExit(options?: LogTalliesOnExitOptions | false): void {
  exitOptions = options !== false && checkOptions('logTalliesOnExit', options);
  armExitReport();
}

/** Returns a tally for each function that has been called, with the largest total first. */
export function getTallies(): Tally[] {
  return listRows().map(({ tally }) => tally);
}

/** Resets every tally to zero. */
export function resetTallies(): void {
  resetAccounts();
  state.version++;
  reportedCounts = '0 0';
}

/**
 * Sets default options for the whole program, merged with those from earlier calls. They also apply to
 * functions that are already wrapped. Returns a copy of the merged options.
 *
 * @example
 * const log = pino(pino.destination({ sync: true })); // without sync, pino may lose the report at exit
 * configure({ logEntry: ({ level, message, ...fields }) => log[level](fields, message) });
 */
export function configure(options?: Config): Config {
  const merged = { ...overlay(config, checkOptions('configure', options)) };
  // Zero turns the threshold off. If it were kept, every tallied call would log a line.
  if (merged.ifSlowerThanSec === 0) delete merged.ifSlowerThanSec;
  config = merged;
  state.version++;
  return checkOptions('configure', merged);
}

/** Removes all the options that `configure` has set. */
export function resetConfig(): void {
  config = {};
  state.version++;
  pastWarnings.clear();
  failedCallbacks = new WeakSet();
}

/** Formats a value as the lines show it: on one line, truncated and masked. No value makes it throw. */
export function formatValue(value: unknown, options?: FormatOptions): string {
  // On Node 20, `Object.assign` is many times faster here than a spread.
  const style = styleFor(Object.assign({}, config, checkOptions('formatValue', options)));
  const text = unobserved(() => showValue(value, style)) ?? UNREADABLE;
  lastFormatted = { text, names: style.secrets?.names };
  return text;
}

/**
 * Formats a call as the lines show it, such as `add(5, 5)`. It does not know the names of the parameters, so
 * give the positions of secret arguments in `redact`.
 */
export function formatCall(name: string, args: readonly unknown[], options?: FormatOptions): string {
  if (!isString(name)) failExpecting('the name of formatCall', 'a string', name);
  if (!isObject(args)) failExpecting('the arguments of formatCall', 'a list', args);
  const style = styleFor(Object.assign({}, config, checkOptions('formatCall', options)));
  const isSecret = (index: number, value: unknown): boolean =>
    style.secrets?.marked.includes(index) || isSecretUnder(secrecyOfAnyArgument(name, style.secrets), value);
  const secrecyAt = (index: number, value: unknown): Secrecy => (isSecret(index, value) ? 'always' : false);
  return unobserved(() => `${printable(name)}(${showArguments(args, style, secrecyAt)})`) ?? UNREADABLE;
}

/** Formats a number of seconds, such as `410ns`, `12.35µs`, `310ms` or `2.07s`. */
export function formatDuration(seconds: number): string {
  return showDuration(seconds);
}

// ─── Logging ─────────────────────────────────────────────────────────────────────────────────────
// Builds the lines of logCalls, logIfModifies and logNote.

/** The settings of one logged function, worked out once. */
interface LinePlan {
  name: string;
  view: View;
  /** Where the lines of calls and returns go. */
  outlet: Outlet | undefined;
  /** Where the line for a call that is still running goes, and after how long. */
  alarmOutlet: Outlet | undefined;
  alarmMs: number;
  errorOutletFor(thrown: unknown, elapsedSec: number): Outlet | undefined;
  isDue(failed: boolean, timing: Timing): boolean;
  /** True if each call starts with a `≫` line. */
  announces: boolean;
  hasLastLine: boolean;
  hasArgs: boolean;
  hasResult: boolean;
  /** True if the lines go to `logEntry`. Otherwise their fields need not be built. */
  hasFields: boolean;
}

/** What is kept from the start of a logged call, for the line at its end. */
interface LoggedCall extends Call, Input {
  plan: LinePlan;
  /** The function's name, followed by the call's number if `showCallNumbers` is set. */
  label: string;
  /** The stack at the start of the call, if `showCaller` is set. */
  callerStack: string;
  /** Its place in the tree, if `indent` or `maxDepth` is set. */
  frame: Frame | undefined;
}

/** Returns the observer for `logCalls`, or nothing if its settings would produce no output. */
function planLogCalls(subject: Subject, settings: Settings): Observer | undefined {
  const plan = linePlanOf(subject, settings);
  if (!plan) return undefined;
  const { name, alarmOutlet, isDue } = plan;
  const {
    showCallsOnly,
    showErrorsOnly,
    showCallNumbers,
    showCaller,
    onCall,
    ifSlowerThanSec = 0,
  } = settings;
  const { maxDepth = Infinity, indent = settings.maxDepth !== undefined } = settings;
  const isInTree = indent || maxDepth < Infinity;
  // The arguments are formatted before the call if a line is sure to need them.
  const startsWithText = !ifSlowerThanSec && (plan.announces || plan.hasArgs);

  function begin(args: unknown[]): Call | undefined {
    const callNumber = ++subject.calls;
    const frame = isInTree ? createFrame(currentFrame(), indent, maxDepth) : undefined;
    // A call that starts too deep can still print its last line, if the calls around it end first.
    const isHidden = !!frame && frame.level > maxDepth;
    const logged: LoggedCall = {
      end: sendEnd,
      onWait: undefined,
      plan: plan as LinePlan,
      args,
      shown: undefined,
      label: showCallNumbers ? `${name}[${callNumber}]` : name,
      callerStack: showCaller && !isHidden ? captureStack(subject.wrapper) : '',
      frame,
    };
    if (alarmOutlet) logged.onWait = setAlarm.bind(undefined, logged);
    if (startsWithText && !isHidden) sendStart(logged);
    const call = onCall ? withRecord(logged, { name, args, callNumber }, onCall, isDue) : logged;
    if (frame) return withFrame(call, frame);
    return showCallsOnly && !onCall && !alarmOutlet ? undefined : call;
  }

  // If nothing has to happen before a call, `begin` can wait until the call has been slow or has failed.
  const mustBegin = showCallNumbers || showCaller || isInTree || onCall;
  const quietMs = showErrorsOnly ? Infinity : ifSlowerThanSec * 1000;
  return { begin, quietMs: mustBegin ? 0 : quietMs };
}

function linePlanOf(subject: Subject, settings: Settings): LinePlan | undefined {
  const { showCallsOnly, showReturnsOnly, showTimingOnly, showErrorsOnly, ifSlowerThanSec = 0 } = settings;
  const { alwaysShowErrors = false, errorLevel = settings.level ?? 'info' } = settings;
  const outlet = showErrorsOnly ? undefined : outletFor(settings);
  const alarmMs = (settings.showRunningAfterSec ?? 0) * 1000;
  const alarmOutlet = alarmMs > 0 && alarmMs <= MAX_TIMER_MS ? outletFor(settings) : undefined;
  // A failure must never be lost, so anything that is not a level is treated as `error`.
  const outletAt = (level: unknown): Outlet | undefined =>
    outletFor(settings, isLevel(level) ? level : 'error');
  const errorOutlet = showCallsOnly ? undefined : outletAt(errorLevel);
  if (!outlet && !alarmOutlet && !errorOutlet && !settings.onCall) return undefined;
  const chooseLevel = typeof errorLevel === 'function' && guard('errorLevel', errorLevel);
  return {
    name: subject.name,
    view: viewOf(subject, settings),
    outlet,
    alarmOutlet,
    alarmMs,
    errorOutletFor: (thrown, elapsedSec) =>
      chooseLevel ? outletAt(chooseLevel(thrown, elapsedSec)) : errorOutlet,
    isDue: (failed, timing) =>
      !ifSlowerThanSec || timing.elapsedMs / 1000 > ifSlowerThanSec || (failed && alwaysShowErrors),
    announces: !showReturnsOnly && !showTimingOnly && !showErrorsOnly && !ifSlowerThanSec,
    hasLastLine: !showCallsOnly,
    hasFields: !!settings.logEntry,
    hasArgs: !showTimingOnly && settings.showArgs !== false,
    hasResult: !showTimingOnly && (settings.showReturnValue ?? (showReturnsOnly || !ifSlowerThanSec)),
  };
}

/** Returns a text such as `add(5, 5) from cart.ts:31`. Only the first line of a call names its caller. */
function describeCall(call: LoggedCall, isFirstLine = !call.plan.announces): string {
  if (call.plan.hasArgs) call.shown ??= call.plan.view.showArgs(call.args);
  const text = call.shown ? `${call.label}(${call.shown.text})` : call.label;
  const site = isFirstLine && call.callerStack && locate(call.callerStack);
  return site ? `${text} from ${site.file}:${site.line}` : text;
}

function sendStart(call: LoggedCall): void {
  const { name, outlet, announces, hasFields } = call.plan;
  try {
    if (!outlet?.isOpen()) return;
    const text = describeCall(call, announces);
    if (!announces) return;
    sendAt(
      call.frame,
      outlet,
      'call',
      `≫ Call: ${text}`,
      hasFields ? { fn: name, args: call.shown?.text } : undefined,
    );
    if (call.frame?.isIndented) call.frame.heading = cut(text, MAX_HEADING);
  } catch {
    // If this line cannot be built, the call can still get its last line.
  }
}

function setAlarm(call: LoggedCall, { clock, startMs, elapsedMs }: Stopwatch): Cancel | undefined {
  const ring = (): void => sendRunning(call, clock.now() - startMs);
  return startTimer(() => unobserved(ring), call.plan.alarmMs - elapsedMs);
}

function sendRunning(call: LoggedCall, waitedMs: number): void {
  const { name, alarmOutlet, alarmMs } = call.plan;
  if (isTooDeep(call.frame) || !alarmOutlet?.isOpen()) return;
  // A timer can fire a moment early by the clock, and fake timers may not move the clock at all.
  const elapsedSec = Math.max(waitedMs, alarmMs) / 1000;
  // The copy keeps this line's arguments out of the last line, which may show them as they are then.
  const copy = { ...call };
  const line = `⏱ Call to ${describeCall(copy)} is still running after ${showDuration(elapsedSec)}`;
  sendAt(call.frame, alarmOutlet, 'progress', line, { fn: name, args: copy.shown?.text, elapsedSec });
}

function sendEnd(this: LoggedCall, failed: boolean, outcome: unknown, timing: Timing): void {
  const { hasLastLine, isDue } = this.plan;
  if (!hasLastLine || !isDue(failed, timing) || isTooDeep(this.frame)) return;
  if (failed) sendException(this, outcome, timing);
  else sendReturn(this, outcome, timing);
}

function sendReturn(call: LoggedCall, value: unknown, timing: Timing): void {
  const { name, view, outlet, announces, hasArgs, hasResult, hasFields } = call.plan;
  if (!outlet?.isOpen()) return;
  const { isDeferred, yielded } = timing;
  // Async calls and generators can overlap, so their last line repeats the arguments to tell them apart.
  const isBrief = announces && !(hasArgs && (isDeferred || yielded !== undefined));
  const text = isBrief ? `${call.label}()` : describeCall(call);
  const line = `${announces ? '≪ Call done: ' : '⏱ Call to '}${text} took ${showTime(timing)}`;
  const mark = yielded === undefined ? markOf(value, timing) : '';
  const result =
    hasResult && (yielded === undefined ? view.showResult(value, call) + mark : `yielded ${yielded}`);
  const args = !isBrief && call.shown?.text;
  const fields = hasFields ? { fn: name, args, result, elapsedSec: timing.elapsedMs / 1000 } : undefined;
  sendAt(call.frame, outlet, 'return', hasResult ? `${line}: ${result}` : line + mark, fields);
}

function sendException(call: LoggedCall, thrown: unknown, timing: Timing): void {
  const { name, view, errorOutletFor, hasFields } = call.plan;
  const elapsedSec = timing.elapsedMs / 1000;
  const outlet = errorOutletFor(thrown, elapsedSec);
  if (!outlet?.isOpen()) return;
  const text = describeCall(call);
  const style = view.styleAfter(call);
  const error = showValue(thrown, style);
  const line = `≪ Exception: ${text} took ${showTime(timing)}: ${error}`;
  const stack = hasFields && attempt(() => showStack(thrown, error, style));
  sendAt(call.frame, outlet, 'exception', line, {
    fn: name,
    args: call.shown?.text,
    error,
    elapsedSec,
    stack,
  });
}

/** Formats a call's duration, and says if much of it was funlog's own work. */
function showTime({ elapsedMs, ownMs }: Timing): string {
  const text = showDuration(elapsedMs / 1000);
  return ownMs > 1 && ownMs > elapsedMs / 4 ? `${text} (${showDuration(ownMs / 1000)} in funlog)` : text;
}

/** Returns the observer for `logIfModifies`, or nothing if its settings would produce no output. */
function planLogIfModifies(subject: Subject, settings: Settings): Observer | undefined {
  const { name } = subject;
  const outlet = outletFor(settings);
  const { onCall } = settings;
  if (!outlet && !onCall) return undefined;
  const view = viewOf(subject, settings);

  function compare(values: unknown[]): Call | undefined {
    if (!outlet?.isOpen()) return undefined;
    const input = { args: values, shown: view.showArgs(values) };
    const args = input.shown.text;
    const before = snapshot(values[0]);
    const isSecret = view.isSecretArgument(0, values[0]);
    return {
      end(failed, value, timing) {
        if (failed || !differs(before, snapshot(value))) return;
        // A result that is made from a secret is a secret too.
        // So is a default that replaces a missing secret.
        const shown = isSecret || view.isSecretArgument(0, value) ? MASK : view.showResult(value, input);
        const result = shown + markOf(value, timing);
        outlet.send('modified', `${name}(${args}) -> ${result}`, { fn: name, args, result });
      },
    };
  }

  function begin(args: unknown[]): Call | undefined {
    const call = unobserved(compare, args);
    return onCall ? withRecord(call, { name, args, callNumber: ++subject.calls }, onCall) : call;
  }
  return { begin };
}

function sendNote(values: unknown[]): void {
  const outlet = outletFor(config);
  const frame = currentFrame();
  if (config.enabled === false || isTooDeep(frame) || !outlet?.isOpen()) return;
  const style = styleFor(config);
  const texts = values.map((value, index) => {
    if (followsSecretName(values, index, style.secrets)) return MASK;
    return isString(value) ? showBare(value, style) : showValue(value, style);
  });
  sendAt(createFrame(frame, true), outlet, 'note', texts.join(' '));
}

/** Marks the time of a call if its work goes on after it has ended. */
function markOf(result: unknown, { isCutShort }: Timing): string {
  return isCutShort || (isObject(result) && leavesWork(result)) ? NOT_AWAITED : '';
}

/** For each depth, the id of the frame whose line a reader would now take as the parent of a deeper line. */
const visibleIds: number[] = [];

/** Sends a line of a call or a note, indented if its frame is. */
function sendAt(
  frame: Frame | undefined,
  outlet: Outlet,
  event: LogEntry['event'],
  line: string,
  fields?: Fields,
): void {
  // The list of ids must not grow with a very deep recursion.
  const MAX_TRACKED_DEPTH = 1000;
  const around = frame?.isIndented && runningFrame(frame.parent);
  if (around && around.depth < MAX_TRACKED_DEPTH) {
    nameParent(around, outlet);
    markVisible(frame.id, around.depth);
  }
  outlet.send(event, around ? indentation(around.depth) + line : line, fields);
}

function markVisible(id: number, depth: number): void {
  if (visibleIds[depth] !== id) visibleIds.length = depth;
  visibleIds[depth] = id;
}

/** If the next line would stand under the wrong call, sends a line such as `… in job(a)` for the true one. */
function nameParent(around: Frame, outlet: Outlet): void {
  const parent = headedFrame(around);
  if (!parent || visibleIds[parent.depth - 1] === parent.id) return;
  markVisible(parent.id, parent.depth - 1);
  outlet.send('note', `${indentation(parent.depth - 1)}… in ${pathOf(parent)}`);
}

/** Returns the nearest running call that has printed a `≫` line. */
function headedFrame(start: Frame | undefined): Frame | undefined {
  let frame = start;
  while (frame && !frame.heading) frame = frame.parent;
  return frame;
}

const MAX_HEADING = 80;

/** Names a call and the calls around it. A long path keeps only its start and its last call. */
function pathOf({ parent, heading = '' }: Frame): string {
  const MAX_START = 40;
  const above = headedFrame(parent);
  if (!above) return heading;
  const path = pathOf(above);
  const fits = path.length + heading.length <= MAX_START + MAX_HEADING;
  return `${fits ? path : cut(path, MAX_START)} › ${heading}`;
}

function indentation(depth: number): string {
  const MAX_INDENT = 40;
  return depth > MAX_INDENT ? `${indentation(MAX_INDENT)}[${depth}] ` : '  '.repeat(depth);
}

const LOST_NAMES_WARNING =
  'has lost its parameter names, because it passes its arguments on, or is compiled or minified. So its ' +
  'strings show as ***. To show them, here and in other such functions, give the positions of secret ' +
  'arguments, as in redact: [1], or redact: []';

/** The text of a call's arguments, and the strings that were masked in it because of a name or a position. */
interface ShownArgs {
  text: string;
  masked: string[] | undefined;
}

/** A call's arguments. `shown` is missing if no line has shown them. */
type Input = { args: unknown[]; shown: ShownArgs | undefined };

/** Formats the arguments and results of one function, and masks those that names mark as secret. */
interface View {
  isSecretArgument(index: number, value: unknown): boolean;
  showArgs(args: unknown[]): ShownArgs;
  /** Returns the style for a call's outcome. It masks the copies of the call's secret arguments. */
  styleAfter(input: Input): Style;
  showResult(value: unknown, input: Input): string;
}

function viewOf({ fn, name, key, role, owner }: Subject, settings: Settings): View {
  const style = styleFor(settings);
  const { secrets } = style;
  const signature = signatureOf(unwrap(fn));
  const ownName = key === undefined ? nameOf(fn) : keyText(key);
  const ofName = secrecyOf(ownName, secrets);
  // If a property is secret, so is every value that passes through its getter or setter.
  const ofAccessor = role === 'get' || role === 'set' ? ofName : false;
  const allNames = `${name} ${ownName} ${owner ? classNameOf(owner) : ''}`;
  const ofAnyArgument = ofAccessor || secrecyOfAnyArgument(allNames, secrets);
  const ofArguments: Secrecy[] = [];
  const isNameLost = key === undefined && !settings.name && signature.isMinified && isShortName(ownName);
  let ofResult = secrecyIfLost(isNameLost, secrets);
  // Only text is masked: `getToken` returns a secret, but `checkToken` or `nextToken` may return anything.
  if (ofName || secrecyOf(settings.name ?? '', secrets)) ofResult = ofAccessor || 'text';

  function secrecyAt(index: number, value: unknown): Secrecy {
    ofArguments[index] ??= secrecyOfArgument(index, signature, secrets);
    const ofParameter = ofArguments[index] as Secrecy;
    if (isSecretUnder(ofAnyArgument, value)) return ofAnyArgument;
    return isSecretUnder(ofParameter, value) ? ofParameter : false;
  }

  function warnIfLost(secrecy: Secrecy): Secrecy {
    if (secrecy === 'unknown') onceForProgram('names', () => warn(`${name} ${LOST_NAMES_WARNING}`));
    return secrecy;
  }

  const names = settings.showArgNames ? signature.names : undefined;
  const secrecyInLine = (index: number, value: unknown): Secrecy =>
    ofArguments[index] === false && !ofAnyArgument ? false : warnIfLost(secrecyAt(index, value));

  const masked: string[] = [];
  const argsStyle = styleFor(settings, masked);
  const takeMasked = (): string[] | undefined => (masked.length > 0 ? masked.splice(0) : undefined);

  function showArgs(args: unknown[]): ShownArgs {
    return { text: showArguments(args, argsStyle, secrecyInLine, names), masked: takeMasked() };
  }

  function styleAfter({ args, shown }: Input): Style {
    if (!secrets) return style;
    // An error may repeat a secret even if the line shows no arguments.
    if (!shown) showArguments(args, styleFor({ ...settings, reprFunc: undefined }, masked), secrecyAt);
    const copies = shown ? shown.masked : takeMasked();
    return copies ? { ...style, secrets: { ...secrets, copies } } : style;
  }

  function showResult(value: unknown, input: Input): string {
    if (ofResult && isSecretUnder(ofResult, value) && warnIfLost(ofResult)) return MASK;
    if (!isObject(value) && !isString(value)) return showValue(value, style);
    if (isPlainPromise(value)) return 'Promise';
    if (input.args.some((arg) => asksForSecret(arg, secrets)) && isSecretUnder('text', value)) return MASK;
    return showValue(value, styleAfter(input));
  }

  const isSecretArgument = (index: number, value: unknown): boolean => !!secrecyAt(index, value);
  return { isSecretArgument, showArgs, styleAfter, showResult };
}

// ─── Tallies ─────────────────────────────────────────────────────────────────────────────────────
// Counts calls, and builds the progress lines and the report.

/** Returns the observer for `tallyCalls`. It counts calls even if its lines do not print. */
function planTallyCalls(subject: Subject, settings: Settings): Observer {
  const { name, fn, decoration } = subject;
  const { periodicRatio = 2, sampleEvery = 1, onCall } = settings;
  const slowMs = (settings.ifSlowerThanSec ?? Infinity) * 1000;
  const minTotalMs = (settings.minTotalRuntimeSec ?? 0) * 1000;
  const outlet = outletFor(settings);
  // Code that is wrapped again shares its account. But if one tally is wrapped around another, each gets its
  // own account, because a shared one would count every call twice.
  const identity = settings.name ? '' : identityOf(isWrappedBy(decoration, fn) ? fn : unwrap(fn), decoration);
  const opened = accountFor(name, identity);
  armExitReport();

  const call: Call = {
    end(failed, outcome, timing) {
      const account = opened.latest();
      account.count(failed);
      if (
        timing.isCutShort === true ||
        (failed === false && isObject(outcome) && isUnfinished(outcome, account))
      ) {
        account.addUnawaited();
      }
      if (timing.isDeferred === true) account.isDeferred = true;
      let ms = timing.nonRecursiveMs;
      if (account.sampler !== undefined) ms = account.sampler.weigh(timing);
      else account.addTimes(ms, timing.selfMs, 1);
      const { calls, totalMs, shownCalls, shownMs } = account;
      const hasGrown =
        calls >= shownCalls * periodicRatio || (totalMs >= shownMs * periodicRatio && totalMs > shownMs);
      if ((hasGrown || ms > slowMs) && outlet && totalMs >= minTotalMs) sendProgress(outlet, account, ms);
    },
  };
  const nextNumber = (): number => ++opened.numberedCalls + countUntimed(opened);
  const startOf = (args: unknown[]): CallStart => ({ name, args, callNumber: nextNumber() });
  const begin = onCall && ((args: unknown[]): Call => withRecord(call, startOf(args), onCall));
  const sampling = sampleEvery > 1 ? opened.sampleEvery(sampleEvery) : undefined;
  return { sampling, begin, call, meter: opened.meter };
}

/**
 * Returns true if a result leaves work behind. The full test is too slow for every call, so it runs only for
 * the first result, and for a function that has left work before.
 */
function isUnfinished(result: object, { calls, errors, unawaited }: Account): boolean {
  return calls - errors === 1 || unawaited > 0 ? leavesWork(result) : seemsToLeaveWork(result, calls);
}

function sendProgress(outlet: Outlet, account: Account, ms: number): void {
  account.shownCalls = account.calls;
  account.shownMs = account.totalMs;
  offTheClock(() => {
    if (!outlet.isOpen()) return;
    const { name, calls, avgSec, totalSec, sampled } = account.toRow().tally;
    const elapsedSec = ms / 1000;
    const latest = `${name}() took ${showDuration(elapsedSec)}, now called ${times(calls)}`;
    const spent = `${estimate(avgSec, sampled)} avg per call, total time ${estimate(totalSec, sampled)}`;
    const mark = account.unawaited > 0 ? NOT_AWAITED : '';
    outlet.send('progress', `⏱ ${latest}, ${spent}${mark}`, { fn: name, elapsedSec });
  });
}

/** What `currentCounts` gave when the last report was printed. Before any report, both counts are zero. */
let reportedCounts = '0 0';
let exitOptions: Settings | false = {};

function armExitReport(): void {
  if (isOff()) return;
  // Every copy of funlog uses the first copy's listeners.
  const runAtExit = onceForProgram('exit', createExitHub);
  const onSignals = exitOptions !== false && exitOptions.signals === true;
  runAtExit?.(reportAtExit, onSignals);
}

function reportAtExit(): void {
  if (exitOptions && currentCounts() !== reportedCounts) sendReport(exitOptions);
}

/** Counts the calls that have ended and those that have not. While both stay the same, so does the report. */
function currentCounts(): string {
  return `${sumOf((account) => account.calls)} ${sumOf(countRunning)}`;
}

function sendReport(options: Settings): void {
  const { ifSlowerThanSec = 0, table, sortBy = 'total', top = Infinity } = options;
  const rankOf = ({ tally, selfSec }: Row): number =>
    sortBy === 'self' ? selfSec : tally[sortBy === 'calls' ? sortBy : (`${sortBy}Sec` as const)];
  offTheClock(() => {
    const outlet = outletFor(overlay(config, options));
    const all = listRows().filter(({ tally }) => tally.totalSec >= ifSlowerThanSec);
    const running = noteOnCalls('still running, and not counted', countRunning, showTimeSoFar);
    if (all.length + running.length === 0 || !outlet?.isOpen()) return;
    reportedCounts = currentCounts();
    const rows = all.sort((a, b) => rankOf(b) - rankOf(a)).slice(0, top);
    const tallies = rows.map(({ tally }) => tally);
    const linesOf = table && rows[0] ? tableOf : sentencesOf;
    const lines = [...linesOf(rows, sortBy === 'self'), ...countRest(all, top)];
    const unawaited = noteOnCalls('not awaited, and timed only until they returned', (of) => of.unawaited);
    const notes = [...noteOnOverlap(tallies), ...unawaited, ...running, ...noteOnCost(all)];
    outlet.send('tallies', ['⏱ Function tallies:', ...lines, ...notes].join('\n    '), { tallies });
  });
}

/** A note names at most this many functions. */
const MAX_NAMES = 10;

/** Returns the line of a note, if it has any items. */
function noteOn(what: string, items: string[]): string[] {
  const shown = [...items.slice(0, MAX_NAMES), ...countRest(items, MAX_NAMES)];
  return items.length > 0 ? [`note: ${what}: ${shown.join(', ')}`] : [];
}

/** Returns a text that counts the items after the first `shown`, if there are any. */
function countRest({ length }: unknown[], shown: number): string[] {
  return length > shown ? [`… ${length - shown} more`] : [];
}

/** Names the functions for which `countOf` is above zero. */
function noteOnCalls(
  what: string,
  countOf: (account: Account) => number,
  detailOf?: (account: Account) => string,
): string[] {
  const found = allAccounts().filter((account) => countOf(account) > 0);
  // If some names must be left out, keep those with the most calls.
  if (found.length > MAX_NAMES) found.sort((a, b) => countOf(b) - countOf(a));
  const counts = found.map(
    (account) => `${account.name}() × ${countOf(account)}${detailOf?.(account) ?? ''}`,
  );
  return noteOn(what, counts);
}

function showTimeSoFar({ meter }: Account): string {
  const ms = meter.runningMs();
  return ms === undefined ? '' : ` (${showDuration(ms / 1000)} so far)`;
}

function noteOnOverlap(tallies: Tally[]): string[] {
  const overlapping = tallies.filter((tally) => 'wallSec' in tally);
  const wallTimes = overlapping.map((tally) => `${tally.name}() ${showDuration(wallSecOf(tally))}`);
  return noteOn('these calls overlapped, so their time on the clock is less than their total', wallTimes);
}

function wallSecOf({ wallSec, totalSec }: Tally): number {
  return wallSec ?? totalSec;
}

/** Returns a line about funlog's own cost, if that cost is large enough to mislead. */
function noteOnCost(rows: Row[]): string[] {
  const calls = sumOf((account) => account.calls);
  // An untimed call costs about one reading of the clock.
  const costSec = timeClockReadings(sumOf(({ meter }) => meter.readings) + sumOf(countUntimed)) / 1000;
  const largestSec = Math.max(...rows.map(({ tally }) => wallSecOf(tally)));
  if (costSec <= 0.01 || rows.length === 0 || costSec <= largestSec / 10) return [];
  const cost = showDuration(costSec);
  // A function's own time holds about a third of the cost. The rest is in its callers' times, or in no tally.
  const advice = 'For tiny functions, use funlog/profile';
  return [`note: tallying ${calls} calls cost about ${cost}; part of that is in these times. ${advice}`];
}

/**
 * Formats each row's self time. If any function was sampled, they are all estimates, because each function
 * may have called the sampled one.
 */
function showSelfTimes(rows: Row[]): string[] {
  const isRough = sumOf(countUntimed) > 0;
  return rows.map(
    ({ tally, selfSec }) => (tally.selfSec === undefined ? '≤' : '') + estimate(selfSec, isRough),
  );
}

function sentencesOf(rows: Row[], isBySelf: boolean): string[] {
  const selfTimes = showSelfTimes(rows);
  return rows.map(({ tally: { name, calls, errors, totalSec, avgSec, sampled } }, index) => {
    const spent = `total time ${estimate(totalSec, sampled)}, avg per call ${estimate(avgSec, sampled)}`;
    const self = isBySelf ? `, self time ${selfTimes[index]}` : '';
    return `${name}() was called ${times(calls)}, ${spent}${self}${errors > 0 ? `, ${errors} failed` : ''}`;
  });
}

function tableOf(rows: Row[], isBySelf: boolean): string[] {
  const TIME_COLUMNS = ['total', 'self', 'avg', 'p50', 'p95', 'p99', 'max'] as const;
  // A terminal of 120 columns, minus the report's indentation.
  const TABLE_WIDTH = 116;
  const header = ['function', 'calls', 'failed', ...TIME_COLUMNS];
  const selfTimes = showSelfTimes(rows);
  const cells = rows.map(({ tally }, index) => [
    tally.name,
    `${tally.calls}`,
    `${tally.errors}`,
    ...TIME_COLUMNS.map((column) =>
      column === 'self' ? (selfTimes[index] as string) : estimate(tally[`${column}Sec`], tally.sampled),
    ),
  ]);
  const widths = header.map((title, column) =>
    Math.max(title.length, ...cells.map((row) => row[column]?.length ?? 0)),
  );
  const align = (row: string[], gap: string): string =>
    widths.map((width, column) => row[column]?.[column === 0 ? 'padEnd' : 'padStart'](width)).join(gap);
  const gap = align(header, '  ').length > TABLE_WIDTH - 8 ? ' ' : '  ';
  const heading = align(header, gap);
  const barWidth = clamp(TABLE_WIDTH - heading.length - gap.length, 4, 20);
  const lengths = rows.map(({ tally, selfSec }) => (isBySelf ? selfSec : wallSecOf(tally)));
  const largest = Math.max(...lengths) || 1;
  const bars = lengths.map((seconds) => bar((seconds / largest) * barWidth));
  return [heading, ...cells.map((row, index) => align(row, gap) + gap + bars[index])];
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
// Keeps the figures of each tallied function, in a fixed amount of memory.

const accounts = new Map<string, Account>();
const countsByName = new Map<string, number>();

/** Returns the account for a name and a piece of code. Other code with the same name gets `name#2`. */
function accountFor(name: string, identity: string): Account {
  const MAX_ACCOUNTS = 10_000;
  const key = `${name}\n${identity}`;
  const found = accounts.get(key);
  if (found) return found;
  if (accounts.size >= MAX_ACCOUNTS && name !== '(others)') {
    if (accounts.size === MAX_ACCOUNTS) warn(`over ${MAX_ACCOUNTS} tallies; further ones go into (others)`);
    return accountFor('(others)', '');
  }
  const nth = (countsByName.get(name) ?? 0) + 1;
  const account = new Account(nth > 1 ? `${name}#${nth}` : name, () => accountFor(name, identity));
  countsByName.set(name, nth);
  accounts.set(key, account);
  return account;
}

const allAccounts = (): Account[] => Array.from(accounts.values());

/** A tally, with its self time for a report. If the tally has none, this is an upper bound. */
type Row = { tally: Tally; selfSec: number };

function listRows(): Row[] {
  const called = allAccounts().filter((account) => account.calls > 0);
  return called.map((account) => account.toRow()).sort((a, b) => b.tally.totalSec - a.tally.totalSec);
}

function sumOf(countOf: (account: Account) => number): number {
  return allAccounts().reduce((sum, account) => sum + countOf(account), 0);
}

function countRunning({ meter }: Account): number {
  return meter.running();
}

function countUntimed({ sampler }: Account): number {
  return sampler?.untimed ?? 0;
}

function resetAccounts(): void {
  const closing = allAccounts();
  accounts.clear();
  countsByName.clear();
  for (const account of closing) {
    account.isClosed = true;
    account.meter.reset();
    // Calls that are still running, and generators, go on using the old meter.
    if (countRunning(account) > 0 || account.meter.generators) account.latest().meter = account.meter;
  }
}

/** The running figures from which a `Tally` is made. */
class Account {
  readonly name: string;
  private readonly reopen: () => Account;
  meter = new Meter();
  /** How many of the calls that `onCall` will receive have started. */
  numberedCalls = 0;
  calls = 0;
  errors = 0;
  unawaited = 0;
  /** How many calls the times below represent. One sample can represent many calls. */
  weight = 0;
  totalMs = 0;
  selfMs = 0;
  minMs = Infinity;
  maxMs = 0;
  readonly histogram = new Float64Array(BUCKET_COUNT);
  isDeferred = false;
  isClosed = false;
  /** The count and the total time when the last progress line was due. */
  shownCalls = 0;
  shownMs = 0;
  sampler: Sampler | undefined = undefined;

  constructor(name: string, reopen: () => Account) {
    this.name = name;
    this.reopen = reopen;
  }

  /** Returns the account to use now. A call that ends after `resetTallies` belongs to the new account. */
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

  /** Counts a call whose work went on after it had ended. Sampling stops, so that this count stays exact. */
  addUnawaited(): void {
    this.unawaited++;
    this.sampler?.stop();
  }

  /** Adds `weight` calls that each took `ms`. */
  addTimes(ms: number, selfMs: number, weight: number): void {
    this.weight += weight;
    this.totalMs += ms * weight;
    this.selfMs += selfMs * weight;
    if (ms < this.minMs) this.minMs = ms;
    if (ms > this.maxMs) this.maxMs = ms;
    (this.histogram[bucketOf(ms)] as number) += weight;
  }

  toRow(): Row {
    const { name, calls, errors, sampler } = this;
    const totalMs = sampler?.untimed ? sampler.estimateTotalMs() : this.totalMs;
    const selfMs = clamp(this.selfMs * (totalMs / this.totalMs || 1), 0, totalMs);
    // A meter misses untimed calls, and the part of a call that came before `resetTallies`.
    const wallMs = Math.max(this.meter.wallMs(), this.maxMs);
    const hasOverlap = !sampler?.untimed && totalMs > 1.1 * wallMs;
    const tally: Tally = {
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
    if (hasOverlap) tally.wallSec = wallMs / 1000;
    return { tally, selfSec: Math.min(selfMs + this.meter.untalliedWaitMs(), totalMs) / 1000 };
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

// The histogram needs the logarithm of each duration. A cheap one is in the bits of a 32-bit float: its
// exponent, and the top four bits of its fraction. That gives sixteen buckets for each doubling, so the
// middle of a bucket is within 3.2% of every duration in it.
const float = new Float32Array(1);
const floatBits = new Uint32Array(float.buffer);
const BUCKET_SHIFT = 19;
/** The buckets run from 2 ** -21 ms, which is under a nanosecond, to 2 ** 27 ms, which is over a day. */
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
 * Chooses which calls of an account to time. Each timed call also represents the calls that were skipped
 * before it. In a recursion, only the outermost calls are sampled, because their time includes all the rest.
 */
class Sampler implements Sampling {
  private readonly account: Account;
  every = 1;
  untimed = 0;
  private isStopped = false;
  private samples = 0;
  private untilSample = 0;
  /** How many outermost calls were skipped since the last sample. */
  private outermost = 0;
  /** How many calls were skipped inside the current outermost call. */
  private inside = 0;
  /** The self time of a typical call. It is a moving average, because the first calls ran unoptimised. */
  private recentSelfMs = 0;
  /** The clock at the start of the first sample. */
  private firstMs = Infinity;
  /** The clock at the end of the first `spannedCalls` calls. */
  private lastMs = -Infinity;
  private spannedCalls = 0;
  /** The time that the account had counted before sampling began. */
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
    // The caller's self time must leave this call out. Its time is unknown, so a typical time is used.
    allMeters.spentMs += this.recentSelfMs;
    return true;
  }

  countSkipped(failed: boolean): void {
    this.account.latest().count(failed);
  }

  /** Stops sampling. Promises cannot be sampled fairly, because the fastest ones settle first. */
  stop(): void {
    const { account, outermost } = this;
    if (outermost > 0) account.addTimes(account.totalMs / account.weight, this.recentSelfMs, outermost);
    this.outermost = 0;
    this.isStopped = true;
  }

  /** Adds a timed call to the account. Returns its time, divided among it and the untimed calls inside it. */
  weigh({ startMs, clockMs, nonRecursiveMs, selfMs }: Timing): number {
    const { account, inside } = this;
    const sharers = 1 + inside;
    const ms = nonRecursiveMs / sharers;
    const sharedSelfMs = (selfMs + inside * this.recentSelfMs) / sharers;
    if (this.outermost > 0 && this.isPause(ms)) {
      // A pause represents only itself. The next sample will represent the calls that were skipped.
      account.addTimes(ms, sharedSelfMs, sharers);
    } else {
      account.addTimes(ms, sharedSelfMs, sharers * (1 + this.outermost));
      // Limit outliers. One would be subtracted from every caller's self time, and cause outliers there too.
      const typicalMs = clamp(sharedSelfMs, 0, 3 * this.recentSelfMs || Infinity);
      this.recentSelfMs += (typicalMs - this.recentSelfMs) / 16;
      this.outermost = 0;
    }
    this.inside = 0;
    this.firstMs = Math.min(this.firstMs, startMs);
    this.lastMs = startMs + clockMs;
    this.spannedCalls = account.calls;
    return ms;
  }

  /**
   * Returns true if a sample is so unusually slow that the engine probably paused to compile. The timed code
   * runs only during samples, so these pauses happen in samples more often than in other calls.
   */
  private isPause(ms: number): boolean {
    // Once this many calls have been about as slow, such calls count as normal work.
    const REGULAR_CALLS = 5;
    const { weight, totalMs, histogram } = this.account;
    if (ms * weight <= 10 * totalMs) return false;
    const aboutAsSlow = histogram.subarray(bucketOf(ms / 2)).reduce((sum, count) => sum + count, 0);
    return aboutAsSlow < REGULAR_CALLS;
  }

  estimateTotalMs(): number {
    const { calls, weight, totalMs, isDeferred } = this.account;
    // The samples estimate how many calls there were, and `calls` is the true number. The two differ when the
    // sampled recursions were unusually deep or shallow. Trust the samples only to within 10% of `calls`.
    const covered = clamp(weight + this.outermost, 0.9 * calls, 1.1 * calls);
    const estimateMs = weight && (totalMs / weight) * covered;
    return isDeferred ? estimateMs : Math.min(estimateMs, this.spanMs());
  }

  /**
   * Returns the clock time from the first call to the last. Synchronous calls cannot have taken longer than
   * that. It grows only if there were new calls.
   */
  private spanMs(): number {
    const { calls } = this.account;
    if (this.spannedCalls === 0) return this.earlierMs;
    if (calls > this.spannedCalls) {
      // Untimed calls do not read the clock, so assume that they came at the same pace as the others.
      const paceMs = (this.earlierMs + this.lastMs - this.firstMs) / this.spannedCalls;
      const endMs = this.lastMs + paceMs * (calls - this.spannedCalls);
      this.lastMs = clamp(unobserved(() => hostClock().now()) ?? endMs, this.lastMs, endMs);
      this.spannedCalls = calls;
    }
    return this.earlierMs + this.lastMs - this.firstMs;
  }
}

let seed = 1;

/** Returns a number from 0 to 1. Using `Math.random` would change the numbers of a program that seeds it. */
function random(): number {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}

// ─── Trees and records ───────────────────────────────────────────────────────────────────────────
// Extends a call, so that it has a place in a call tree or gives its record to `onCall`.

/** The part of a record that is known when its call starts. */
type CallStart = Pick<CallRecord, 'name' | 'args' | 'callNumber'>;
type OnCall = (record: CallRecord) => unknown;

/** Extends a call so that it also passes its record to `onCall`, unless `isDue` refuses it. */
function withRecord(
  call: Call | undefined,
  { name, args, callNumber }: CallStart,
  onCall: OnCall,
  isDue?: (failed: boolean, timing: Timing) => boolean,
): Call {
  const { depth } = currentFrame();
  return {
    onWait: call?.onWait,
    end(failed, outcome, timing) {
      call?.end(failed, outcome, timing);
      if (isDue?.(failed, timing) === false) return;
      const result = failed ? undefined : outcome;
      const error = failed ? outcome : undefined;
      const startedAt = toEpochMs(timing.startMs);
      const elapsedSec = timing.clockMs / 1000;
      onCall({ name, args, failed, result, error, startedAt, elapsedSec, callNumber, depth });
    },
  };
}

/**
 * A call in a tree. After the call has ended, nothing is inside it, even if the calls or timers that it
 * started are still running.
 */
interface Frame {
  id: number;
  /** It is missing only in the root, which stands for no call. */
  parent: Frame | undefined;
  isIndented: boolean;
  /** The call prints nothing while this many calls are running around it. */
  maxDepth: number;
  /** How many calls of the tree are running here, including this one, and how many of those are indented. */
  level: number;
  depth: number;
  hasEnded: boolean;
  /** What its indented `≫` line showed, so that a later line can name the call. */
  heading: string | undefined;
}

/** Holds the current frame. On Node it slows every promise, so only the first call in a tree creates it. */
let frames: Store<Frame> | undefined;
let lastFrameId = 0;

function createFrame(parent: Frame | undefined, isIndented: boolean, maxDepth = Infinity): Frame {
  const level = parent ? parent.level + 1 : 0;
  const depth = parent ? parent.depth + Number(isIndented) : 0;
  return {
    id: ++lastFrameId,
    parent,
    isIndented,
    maxDepth,
    level,
    depth,
    hasEnded: false,
    heading: undefined,
  };
}

const ROOT_FRAME = /* @__PURE__ */ createFrame(undefined, false);

function currentFrame(): Frame {
  return runningFrame(frames?.getStore());
}

/**
 * Returns the nearest frame that has not ended. Calls around it may have ended, so this counts them again.
 * It counts only the nearest ones, because otherwise a very deep recursion would take quadratic time.
 */
function runningFrame(start = ROOT_FRAME, levelsToCount = 50): Frame {
  const frame = firstOpen(start);
  if (!frame.parent || levelsToCount === 0) return frame;
  frame.parent = runningFrame(frame.parent, levelsToCount - 1);
  frame.level = frame.parent.level + 1;
  frame.depth = frame.parent.depth + Number(frame.isIndented);
  return frame;
}

function firstOpen(start = ROOT_FRAME): Frame {
  let frame = start;
  while (frame.hasEnded) frame = frame.parent as Frame;
  return frame;
}

function isTooDeep(frame: Frame | undefined): boolean {
  return !!frame && frame.maxDepth < Infinity && runningFrame(frame.parent).level >= frame.maxDepth;
}

/** Extends a call so that everything that it calls is inside its frame. */
function withFrame(call: Call, frame: Frame): Call {
  if (!frames) {
    frames = createStore();
    // A store's first run is slow, so it must not be part of a call's time.
    frames.run(ROOT_FRAME, () => {});
  }
  return {
    onWait: call.onWait,
    around(body) {
      return function (...args) {
        return frames?.run(frame, () => apply(body, this, args));
      };
    },
    end(failed, outcome, timing) {
      frame.hasEnded = true;
      frame.heading = undefined;
      // Skip ended parents. Otherwise, calls that each start the next one would build an endless chain.
      frame.parent = firstOpen(frame.parent);
      call.end(failed, outcome, timing);
    },
  };
}

// ─── Decorating ──────────────────────────────────────────────────────────────────────────────────
// Finds out from a wrapper's arguments whether it was used on a function, a member or a class.

/** The decorators that calls such as `logCalls(options)` have returned, so that `traceCalls` knows them. */
const decorators = new WeakMap<object, Omit<Decoration, 'stack'>>();

function defineWrapper<Options>(by: Decoration['by'], plan: Decoration['plan']): Wrapper<Options> {
  function entry(...args: unknown[]): unknown {
    const [first, second] = args;
    const isOptionsAlone = args.length < 2 && !isFunction(first) && !isDraftDescriptor(first);
    if (isOptionsAlone) return createDecorator({ by, plan, options: checkOptions(by, first) });
    const options = args.length === 2 && !isContext(second) ? checkOptions(by, second) : {};
    const resumeTiming = pauseTiming();
    const decorated = decorate({ by, plan, options, stack: captureStack(entry) }, args);
    resumeTiming?.();
    return decorated;
  }
  return entry as Wrapper<Options>;
}

function createDecorator(decoration: Omit<Decoration, 'stack'>): Decorator {
  function decorator(...args: unknown[]): unknown {
    const resumeTiming = pauseTiming();
    const decorated = decorate({ ...decoration, stack: captureStack(decorator) }, args);
    resumeTiming?.();
    return decorated;
  }
  decorators.set(decorator, decoration);
  return decorator as Decorator;
}

/** Applies a wrapper as a standard decorator, a legacy one or a plain call. The arguments tell which. */
function decorate(decoration: Decoration, [target, second, third]: unknown[]): unknown {
  if (isContext(second) && second.kind !== 'class') return decorateMember(decoration, target, second);
  if (isObject(target) && (isString(second) || typeof second === 'symbol')) {
    const descriptor = third as PropertyDescriptor;
    const functions = functionsOf(descriptor);
    if (functions.length === 0) {
      refuse(decoration, keyText(second), 'legacy decorators reach only methods and accessors');
    }
    if (isOff()) return descriptor;
    return { ...descriptor, ...wrapEach(functions, decoration, { key: second, owner: target }) };
  }
  if (isDraftDescriptor(target)) {
    fail(`@${decoration.by} needs "experimentalDecorators": true in tsconfig.json`);
  }
  if (!isFunction(target)) failExpecting(`the target of ${decoration.by}`, 'a function or a class', target);
  if (isOff()) return target;
  if (!isClass(target) && !isContext(second)) return wrap(target, decoration).wrapper;
  patchMembers(target, decoration);
  return target;
}

function isContext(value: unknown): value is DecoratorContext {
  return isObject(value) && 'kind' in value && ('addInitializer' in value || 'access' in value);
}

/** Recognises the argument of a decorator under the 2018 draft, which Next's compiler uses as a fallback. */
function isDraftDescriptor(value: unknown): boolean {
  return isObject(value) && 'kind' in value && ('placement' in value || 'elements' in value);
}

/** Applies a standard decorator to a member. */
function decorateMember(decoration: Decoration, value: unknown, context: MemberContext): unknown {
  const { kind, name: key } = context;
  const role = kind === 'getter' ? 'get' : kind === 'setter' ? 'set' : 'value';
  // The class is found when the first instance is made, because the first call may come without a `this`.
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
// Wraps the members of a class or object in place, and restores them.

/** A change to one member. An inherited member is shadowed by a new own property, so it has no `before`. */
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
    // This also silences any wrapper that the program has kept a reference to.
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
  warn(printable(`traceCalls wrapped nothing in ${typeNameOf(target) || 'an object'}; ${advice}`));
}

function refuse({ by }: Decoration, what: string, reason: string): never {
  return fail(`${by} cannot wrap ${what}: ${reason}`);
}

const TRACE_A_COPY =
  "trace a copy, { ...module }, and call through that; the module's own calls then stay unseen";

/** Wraps the members of a class or object in place. If it throws a `TypeError`, it has wrapped none. */
function patchMembers(target: object, decoration: Decoration): Patch[] {
  if (ownValue(target, Symbol.toStringTag) === 'Module' && !Object.isExtensible(target)) {
    refuse(decoration, 'an ES module namespace', `its exports are read-only; ${TRACE_A_COPY}`);
  }
  // On a class, the `name` option replaces only the class's name, and not the names of its members.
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
      // Compiled modules export through read-only getters. Skip those, and wrap the other members.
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

/** Lists the own keys of a class and of its prototype. For any other object, lists own and inherited keys. */
function membersOf(target: object): [holder: object, key: Key][] {
  const holders = isFunction(target) ? [target, target.prototype].filter(isObject) : [target];
  return holders.flatMap((holder) => {
    const keys = new Set(isFunction(target) ? ownKeys(holder) : lineage(holder).flatMap(ownKeys));
    keys.delete('constructor');
    return Array.from(keys).map((key): [object, Key] => [holder, key]);
  });
}

function isChosen({ only, omit }: Settings, name: string): boolean {
  if (only === undefined && omit === undefined) return !name.startsWith('_');
  return matches(only ?? '*', name) && !matches(omit ?? [], name);
}

function matches(pattern: Pattern, name: string): boolean {
  return [pattern].flat().some((item) => {
    if (!isString(item)) return name.search(item) >= 0;
    const literals = item.split('*').map((text) => text.replace(/\W/g, '\\$&'));
    return new RegExp(`^${literals.join('.*')}$`).test(name);
  });
}

/**
 * Patches that cannot be undone yet, because a later patch wraps the same member. They are keyed by their
 * wrappers. Each is undone when the later patch is undone.
 */
const coveredPatches = new WeakMap<object, Patch>();

function undo(patch: Patch): void {
  const { holder, key, before, after } = patch;
  const current = getOwnPropertyDescriptor(holder, key);
  if (ROLES.some((role) => current?.[role] !== after[role])) {
    for (const [, fn] of functionsOf(after)) coveredPatches.set(fn, patch);
    return;
  }
  if (before) defineProperty(holder, key, before);
  else deleteProperty(holder, key);
  const [below] = functionsOf(before).map(([, fn]) => coveredPatches.get(fn));
  if (below) undo(below);
}

// ─── Subjects ────────────────────────────────────────────────────────────────────────────────────
// Keeps a record of each wrapped function, and chooses its name and its observer.

/** A wrapped function. */
interface Subject {
  fn: Callable;
  wrapper: Callable;
  decoration: Decoration;
  /** The name that lines show. It is set at the first call. */
  name: string;
  /** How many calls have been observed so far. */
  calls: number;
  /** This field and the following ones are set only for a member of a class or object. */
  key?: Key;
  role?: Role;
  /** The class, prototype or object that declares the member. A standard decorator finds it later. */
  owner?: object | undefined;
  ownerName?: string;
  context?: MemberContext;
}

/** One use of `logCalls`, `tallyCalls` or `logIfModifies`. */
interface Decoration {
  by: 'logCalls' | 'tallyCalls' | 'logIfModifies';
  /** Chooses how to observe a function. Returns nothing if observing it would have no effect. */
  plan(subject: Subject, settings: Settings): Observer | undefined;
  options: Settings;
  /** The stack at the place where the wrapper was applied. */
  stack: string;
  trace?: { isStopped: boolean };
}

type MemberContext = ClassMemberDecoratorContext & { metadata?: unknown };
type Key = string | symbol;
type Role = (typeof ROLES)[number];

const ROLES = ['value', 'get', 'set'] as const;
const subjects = new WeakMap<object, Subject>();

/** Lists the functions in a descriptor: a method, or a getter and a setter. */
function functionsOf(descriptor: PropertyDescriptor | undefined): [Role, Callable][] {
  const members = ROLES.map((role): [Role, Callable] => [role, descriptor?.[role]]);
  return members.filter(([, fn]) => isFunction(fn) && !isClass(fn));
}

function wrapEach(functions: [Role, Callable][], decoration: Decoration, member: Partial<Subject>): object {
  const wrappers = functions.map(([role, fn]) => [role, wrap(fn, decoration, { ...member, role }).wrapper]);
  return Object.fromEntries(wrappers);
}

function wrap(fn: Callable, decoration: Decoration, member?: Partial<Subject>): Subject {
  const plan = (receiver: unknown): Observer | undefined => observerFor(subject, receiver);
  // A funlog wrapper returns the same kind of promise as the function inside it.
  const wrapper = follow(fn, promiseKindOf(unwrap(fn)), plan, (result, wasUnused) =>
    advise(subject, result, wasUnused),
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

const identities = new WeakMap<object, string>();
/** Reading a stack is slow, and many functions in a row may be wrapped in one place. */
let lastPlace = { stack: '', position: '' };

/**
 * Identifies a function by its source text and by the place where it was first wrapped. So the closures from
 * one place are the same, but `memoize(parse)` and `memoize(render)` are not.
 */
function identityOf(fn: Callable, { stack }: Decoration): string {
  if (stack !== lastPlace.stack) lastPlace = { stack, position: positionIn(stack).join(':') };
  const identity = identities.get(fn) ?? sourceOf(fn) + lastPlace.position;
  identities.set(fn, identity);
  return identity;
}

/** Returns true if `fn` already has a wrapper of the same kind, such as `logCalls`. */
function isWrappedBy(decoration: Decoration, fn: Callable): boolean {
  const subject = subjects.get(fn);
  if (!subject) return false;
  const { by, trace } = subject.decoration;
  return (by === decoration.by && !trace?.isStopped) || isWrappedBy(decoration, subject.fn);
}

/** Chooses the observer at the first call, when a member's class is known, and after each `configure`. */
function observerFor(subject: Subject, receiver: unknown): Observer | undefined {
  const { options, plan, trace } = subject.decoration;
  const { enabled, onCall, ...others } = overlay(config, options);
  const settings = { ...others, onCall: onCall && guard('onCall', onCall) };
  subject.owner ??= declaringClass(receiver, subject);
  subject.name = printable(fullNameOf(subject, settings));
  let observer = enabled === false || trace?.isStopped ? undefined : plan(subject, settings);
  if (observer) observer.followPromiseLike = settings.followPromiseLike;
  const callbackIndex = callbackIndexOf(unwrap(subject.fn));
  if (observer && tagOf(subject.fn).endsWith('GeneratorFunction')) observer = stepwise(observer);
  else if (observer && callbackIndex >= 0) observer = withCallback(observer, callbackIndex);
  if (!observer || !isFunction(enabled)) return observer;
  const isEnabled = guard('enabled', enabled);
  return { ...observer, ignores: (args) => !isEnabled(...args) };
}

/**
 * Finds the class that declares a member, among the classes of `receiver`. A standard decorator is not told
 * which class it is in. Compilers and other decorators each remove some clues, so several are tried, starting
 * with the most reliable.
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

/** Builds a name such as `add`, `cart.add`, `anonymous@cart.ts:12`, `get Cart.size` or `static Lexer.lex`. */
function fullNameOf(subject: Subject, { name, includeModule }: Settings): string {
  const { fn, key, role, owner, ownerName = owner ? classNameOf(owner) : '' } = subject;
  let text = name ?? (key === undefined ? nameOf(fn) : [ownerName, keyText(key)].filter(Boolean).join('.'));
  const site = !text || includeModule ? locate(subject.decoration.stack) : undefined;
  text ||= site ? `anonymous@${site.file}:${site.line}` : 'anonymous';
  if (site && includeModule) text = `${site.file.replace(/\.\w+$/, '')}.${text}`;
  if (name || key === undefined || !role) return text;
  if (role !== 'value') text = `${role} ${text}`;
  const prototype = isFunction(owner) && ownValue(owner, 'prototype');
  const isOnBoth = isObject(prototype) && isFunction(getOwnPropertyDescriptor(prototype, key)?.[role]);
  return isOnBoth ? `static ${text}` : text;
}

function keyText(key: Key): string {
  return isString(key) ? key : `[${key.description}]`;
}

/** Warns once if a function's work cannot be timed, and says what would time it. */
function advise({ fn, name, decoration, role }: Subject, result: unknown, wasUnused: boolean): void {
  const FOR_PROMISE =
    'returned a promise that was not awaited at once, so its time and failure are missed. ' +
    'Declaring the function async would time it, but its callers must then handle its failures';
  const FOR_PROMISE_LIKE =
    'returns a promise-like object that funlog must not start, so its time and failures are missed. ' +
    'Set followPromiseLike: true, or declare the function async if its callers only await the result';
  // A getter cannot be async, and no option helps if `then` is a getter.
  const canHelp = wasUnused ? role !== 'get' : canBeAwaited(result) && needsAwaiting(result);
  // The user usually cannot change traced code.
  if (!canHelp || decoration.trace || minimumRank() > RANKS.warn) return;
  warnOnce(`${name} ${wasUnused ? FOR_PROMISE : FOR_PROMISE_LIKE}`, identityOf(unwrap(fn), decoration));
}

// ─── The wrapper ─────────────────────────────────────────────────────────────────────────────────
// The wrapper looks like the original function. It follows a call until the call returns or throws, its
// promise settles, or its generator finishes. It knows nothing about logs or tallies.

/** Watches the calls of one function. The wrapper uses these fields in the order in which they are listed. */
interface Observer {
  /** Returns true if the call should run unobserved. */
  ignores?: ((args: unknown[]) => boolean) | undefined;
  sampling?: Sampling | undefined;
  /** Gets the arguments at the start of a call. Returns how to follow the call, or nothing to ignore it. */
  begin?: Begin | undefined;
  /**
   * If this is above 0, `begin` runs after the call instead, and must return a `Call`. It does not run at all
   * for a call that returns in less than this time.
   */
  quietMs?: number | undefined;
  /** Follows each call if there is no `begin`. */
  call?: Call | undefined;
  /** The running totals to add the call to, if it is tallied. */
  meter?: Meter | undefined;
  followPromiseLike?: boolean | undefined;
}

type Begin = (args: unknown[]) => Call | undefined;

/** What the wrapper knows about its function, whatever the settings are. */
interface Followed {
  promiseKind: PromiseKind;
  /** Chooses the observer, given the `this` of a call. It runs at the first call, and after `configure`. */
  plan(receiver: unknown): Observer | undefined;
  /** Gets the first result unless that is followed, and the first promise that the program leaves unused. */
  advise: ((result: unknown, wasUnused: boolean) => void) | undefined;
  /** False until the first result, which gets a closer look. A generator's steps need none. */
  hasReturned: boolean;
  hasBeenUnused: boolean;
}

/** An observer with its defaults filled in. */
type FullObserver = Observer & { quietMs: number; meter: Meter; followed: Followed; readsArgs: boolean };

/** Lets some calls run without reading the clock. */
interface Sampling {
  skips(isNested: boolean): boolean;
  countSkipped(failed: boolean): void;
  /** Stops sampling, so that every later call is timed. */
  stop(): void;
}

/** A call that is running. */
interface Call {
  /** Runs once, when the call ends. Do not keep `timing`, because a later call reuses it. */
  end(failed: boolean, outcome: unknown, timing: Timing): void;
  /** Wraps the call's own code each time that it runs. For a generator, that is once for each step. */
  around?: ((body: Callable) => Callable) | undefined;
  /** Runs when the call, or a step of its generator, starts to wait. Its result runs when that wait ends. */
  onWait?: ((stopwatch: Stopwatch) => Cancel | undefined) | undefined;
}

/** These stand for a call that sampling skips, and for one whose `begin` has not run yet. */
const UNTIMED: Call = { end() {} };
const NOT_BEGUN: Call = { end() {} };

const NO_ARGS: unknown[] = [];
const listOf = (...args: unknown[]): unknown[] => args;

/** Returns the wrapper of `fn`. */
function follow(
  fn: Callable,
  promiseKind: PromiseKind,
  plan: Followed['plan'],
  advise?: Followed['advise'],
): Callable {
  const { prototype } = fn;
  const followed = { promiseKind, plan, advise, hasReturned: !advise, hasBeenUnused: false };
  let version = -1;
  let observer: FullObserver | undefined;

  function chooseObserver(receiver: unknown): void {
    observer = fullObserverOf(followed, receiver);
    version = state.version;
  }

  function constructing(newTarget: Callable): Callable {
    // A function's `prototype` cannot be an accessor. So if the wrapper got a new one, copy it to `fn` here.
    if (wrapper.prototype !== prototype) Reflect.set(fn, 'prototype', wrapper.prototype);
    return (...args) => Reflect.construct(fn, args, newTarget === wrapper ? fn : newTarget);
  }

  // This is the hot path, and it is written for speed. It calls `body` directly, to add only one frame to the
  // stack. It only applies `args`, so the engine allocates no array unless `listOf` makes a copy. It compares
  // with `===`, because testing for truthiness costs about 10% more.
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    const body = new.target === undefined ? fn : constructing(new.target);
    if (version !== state.version && !state.isBusy) offTheClock(chooseObserver, this);
    // The call keeps this observer, even if the settings change while it runs.
    const own = observer;
    if (own === undefined || state.isBusy === true) return apply(body, this, args);
    const { depth } = timed;
    let call = enter(own, own.readsArgs === true ? apply(listOf, undefined, args) : NO_ARGS);
    if (call === undefined) return apply(body, this, args);
    let failed = false;
    let outcome: unknown;
    own.meter.onStack++;
    try {
      outcome = apply(call.around === undefined ? body : call.around(body), this, args);
    } catch (error) {
      failed = true;
      outcome = error;
    }
    // These are not left to `stopCall`, because after a stack overflow there may be no room to call it.
    own.meter.onStack--;
    timed.depth = depth;
    state.isBusy = true;
    try {
      const stopwatch =
        call === UNTIMED ? stopUntimed(own, failed, outcome) : stopCall(own, call, failed, outcome);
      if (stopwatch !== undefined) {
        if (call === NOT_BEGUN) call = own.begin?.(apply(listOf, undefined, args));
        outcome = leave(own, (call === UNTIMED ? own.call : call) as Call, stopwatch, failed, outcome);
      }
    } catch {
      // An error in funlog must not replace the call's own outcome.
    }
    state.isBusy = false;
    if (failed) throw outcome;
    return outcome;
  }
  return wrapper;
}

function fullObserverOf(followed: Followed, receiver: unknown): FullObserver | undefined {
  const planned = followed.plan(receiver);
  if (!planned) return undefined;
  const { ignores, sampling, begin, quietMs = 0, call, meter = NO_METER, followPromiseLike } = planned;
  const readsArgs = !!ignores || (!!begin && quietMs === 0);
  // Giving every observer the same fields in the same order keeps the hot path fast.
  return { ignores, sampling, begin, quietMs, call, meter, followPromiseLike, followed, readsArgs };
}

/** Begins a call, and starts its stopwatch. Returns nothing if the call should run unobserved. */
function enter(own: FullObserver, args: unknown[]): Call | undefined {
  const { ignores, sampling, begin, quietMs, meter } = own;
  let call = quietMs > 0 ? NOT_BEGUN : own.call;
  state.isBusy = true;
  try {
    if (ignores?.(args) === true) call = undefined;
    else if (sampling?.skips(meter.onStack > 0) === true) call = UNTIMED;
    else if (begin === undefined || quietMs > 0) startStopwatch(hostClock(), meter, undefined);
    else call = beginTimed(begin, args, meter);
  } catch {
    // An error in funlog must not stop the call.
    call = undefined;
  }
  state.isBusy = false;
  return call;
}

/** Runs `begin` as funlog's own work, and then starts the stopwatch. */
function beginTimed(begin: Begin, args: unknown[], meter: Meter): Call | undefined {
  const clock = hostClock();
  const pausedAtMs = pause(clock);
  const call = begin(args);
  if (call === undefined) resume(clock, pausedAtMs);
  else startStopwatch(clock, meter, pausedAtMs);
  return call;
}

/** Stops the stopwatch of a call that has returned or thrown. Returns it, unless nothing is left to do. */
function stopCall(own: FullObserver, call: Call, failed: boolean, outcome: unknown): Stopwatch | undefined {
  const stopwatch = stopStopwatch();
  const mayBeQuiet = call === NOT_BEGUN && own.followed.hasReturned;
  return mayBeQuiet && !mayBuildLine(own, failed, stopwatch) && !endsLater(own, outcome)
    ? undefined
    : stopwatch;
}

/** Counts a call that sampling skipped. If the call goes on, returns a stopwatch that starts now instead. */
function stopUntimed(own: FullObserver, failed: boolean, outcome: unknown): Stopwatch | undefined {
  if (failed || !endsLater(own, outcome)) return void own.sampling?.countSkipped(failed);
  startStopwatch(hostClock(), own.meter, undefined);
  timed.depth--;
  return stopStopwatch();
}

/** Ends a call, now or when its result settles. Returns the caller's outcome. */
function leave(
  own: FullObserver,
  call: Call,
  stopwatch: Stopwatch,
  failed: boolean,
  outcome: unknown,
): unknown {
  if (own.followed.hasReturned === false) return leaveFirst(own, call, stopwatch, failed, outcome);
  if (failed === false && endsLater(own, outcome)) {
    return followResult(own, call, stopwatch, outcome as object) ?? outcome;
  }
  endCall(own, call, stopwatch, failed, outcome);
  return outcome;
}

/** Until a function has returned once, everything at the end of its calls counts as funlog's set-up. */
function leaveFirst(
  own: FullObserver,
  call: Call,
  stopwatch: Stopwatch,
  failed: boolean,
  outcome: unknown,
): unknown {
  const { clock, startMs, clockMs } = stopwatch;
  const pausedAtMs = pause(clock, startMs + clockMs);
  own.followed.hasReturned = !failed;
  let given: object | undefined;
  if (!failed && endsLater(own, outcome)) given = followResult(own, call, stopwatch, outcome as object);
  else call.end(failed, outcome, stopwatch);
  if (!failed && !given) own.followed.advise?.(outcome, false);
  resume(clock, pausedAtMs);
  return given ?? outcome;
}

/**
 * Runs the `end` of a call. That counts as funlog's own work only if it may build a line, because measuring
 * every end would cost too much.
 */
function endCall(
  own: FullObserver,
  call: Call,
  stopwatch: Stopwatch,
  failed: boolean,
  outcome: unknown,
): void {
  if (mayBuildLine(own, failed, stopwatch) && isOwnWorkMeasured()) {
    const { clock, startMs, clockMs, isDeferred } = stopwatch;
    const pausedAtMs = pause(clock, isDeferred ? undefined : startMs + clockMs);
    call.end(failed, outcome, stopwatch);
    resume(clock, pausedAtMs);
  } else {
    call.end(failed, outcome, stopwatch);
  }
}

/** Returns true if a call goes on until this result settles. */
function endsLater({ followed, followPromiseLike }: FullObserver, result: unknown): boolean {
  return (
    followed.promiseKind === 'async' ||
    isPlainPromise(result) ||
    (followPromiseLike === true && canBeAwaited(result))
  );
}

/** Returns true if the end of a call may print a line. A tally measures its own progress lines. */
function mayBuildLine({ meter, quietMs }: FullObserver, failed: boolean, { elapsedMs }: Timing): boolean {
  return meter === NO_METER && (failed || elapsedMs >= quietMs);
}

/** Ends a call when its result settles. Returns what the caller gets, or nothing if it cannot be followed. */
function followResult(
  own: FullObserver,
  call: Call,
  stopwatch: Stopwatch,
  result: object,
): object | undefined {
  const { meter, followed, followPromiseLike } = own;
  const end = startWait(own, call, stopwatch);
  const isPromise = followed.promiseKind === 'async' || isPlainPromise(result);
  if (isPromise && followed.promiseKind !== 'shared') {
    meter.readings += READINGS.newPromise;
    return followNewPromise(result, end);
  }
  // The program may use the promise in another async context.
  // A line or a record still belongs in the context of the call.
  if (isPromise && followSharedPromise(result, own.begin ? inThisContext(end) : end)) {
    meter.readings += READINGS.sharedPromise;
    return result;
  }
  if (!followPromiseLike) return void end(false, result, 'not awaited');
  meter.readings += READINGS.promiseLike;
  return followThen(result, end);
}

/** Keeps a call's stopwatch running after its return. Returns the function that ends the call. */
function startWait(own: FullObserver, call: Call, stopwatch: Stopwatch): End {
  own.sampling?.stop();
  const cancel = call.onWait?.(stopwatch);
  stopwatch.startWait();
  // This does not use `unobserved`, because a second closure for each call is slow.
  return (failed, outcome, was) => {
    const wasBusy = state.isBusy;
    state.isBusy = true;
    try {
      cancel?.();
      stopwatch.endWait(was === 'pending');
      stopwatch.isCutShort = was === 'unused' || was === 'not awaited';
      endCall(own, call, stopwatch, failed, outcome);
      if (was === 'unused' && !own.followed.hasBeenUnused) {
        own.followed.hasBeenUnused = true;
        own.followed.advise?.(outcome, true);
      }
      stopwatch.release();
    } catch {
      // An error in funlog must not replace the call's own outcome.
    }
    state.isBusy = wasBusy;
  };
}

/** Marks the calls that get a callback, because funlog cannot see when their work ends. */
function withCallback(observer: Observer, callbackIndex: number): Observer {
  function begin(args: unknown[]): Call | undefined {
    const call = observer.begin?.(args) ?? observer.call;
    // The callback comes earlier if the caller leaves out an optional argument, as in `readFile(path, done)`.
    if (!call || !isFunction(args[Math.min(callbackIndex, args.length - 1)])) return call;
    return {
      around: call.around,
      onWait: call.onWait,
      end(failed, outcome, timing) {
        timing.isCutShort ||= !failed && !timing.isDeferred;
        call.end(failed, outcome, timing);
      },
    };
  }
  return { ...observer, begin };
}

/** Deleting an object's newest property is fast. Deleting any other makes the engine rebuild the object. */
const METHODS_LAST_FIRST = ['return', 'throw', 'next'] as const;
type Methods = Record<(typeof METHODS_LAST_FIRST)[number], Callable>;

/** Adapts an observer to a generator function, whose call continues after it has returned the generator. */
function stepwise(observer: Observer): Observer {
  const { meter = NO_METER } = observer;
  function begin(args: unknown[]): Call | undefined {
    const call = observer.begin?.(args) ?? observer.call;
    if (!call) return undefined;
    meter.readings += READINGS.generator;
    return {
      around: call.around,
      end(failed, outcome, timing) {
        if (failed) call.end(failed, outcome, timing);
        else followSteps(outcome as Methods, call, new StepsTiming(timing, meter));
      },
    };
  }
  return { begin, meter };
}

/** Follows a generator by timing each step as a call. The generator stays the same object, and stays lazy. */
function followSteps(generator: Methods, call: Call, total: StepsTiming): void {
  let hasEnded = false;
  const step: Call = {
    around: call.around,
    onWait: call.onWait,
    end(failed, outcome, timing) {
      if (hasEnded) return;
      const result = outcome as IteratorResult<unknown>;
      hasEnded = failed || !!result.done;
      total.addStep(timing, hasEnded);
      if (!hasEnded) return;
      for (const method of METHODS_LAST_FIRST) delete (generator as Partial<Methods>)[method];
      call.end(failed, failed ? outcome : result.value, total);
    },
  };
  const plan = (): Observer => ({ call: step, meter: total.meter });
  defineHidden(generator, 'next', follow(generator.next, 'new', plan));
  // Most generators never get these calls, so their wrappers are made only when they are needed.
  for (const key of ['throw', 'return'] as const) {
    const method = generator[key];
    defineHidden(generator, key, function (this: unknown, ...args: unknown[]) {
      return apply(follow(method, 'new', plan), this, args);
    });
  }
}

/** The methods that `reflect-metadata` adds to `Reflect`, if the program has loaded it. */
const metadata = Reflect as {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata?(key: unknown, target: object): unknown;
  defineMetadata?(key: unknown, value: unknown, target: object): void;
};

/** Makes `wrapper` look like `fn` to code that inspects it. */
function mimic(wrapper: Callable, fn: Callable): void {
  setPrototypeOf(wrapper, getPrototypeOf(fn));
  wrapper.prototype = fn.prototype;
  for (const key of ownKeys(fn)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    const { value, writable, ...rest } = getOwnPropertyDescriptor(fn, key) as PropertyDescriptor;
    // The body of `fn` sees only the properties of `fn`. So properties that can change are forwarded to it.
    const forwarded = {
      get: (): unknown => Reflect.get(fn, key),
      set(this: object, next: unknown): void {
        Reflect.set(fn, key, next, this === wrapper ? fn : this);
      },
    };
    defineProperty(wrapper, key, { ...rest, ...(writable || 'get' in rest ? forwarded : { value }) });
  }
  // A bound constructor has no `prototype`, so `instanceof` must be forwarded to it.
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

// ─── Promises ────────────────────────────────────────────────────────────────────────────────────
// Finds out when a promise or a promise-like object settles. Listening to a promise marks it as handled, and
// no API tells whether other code has handled it too. So funlog listens only if it can hand the caller
// another promise instead, or once the program itself listens.

/**
 * Ends a call that has returned. Unless its result was `'pending'`, it is timed only until its return. funlog
 * gives up on a plain promise as `'unused'`, and on any other result as `'not awaited'`.
 */
type End = (failed: boolean, outcome: unknown, was: 'pending' | 'settled' | 'unused' | 'not awaited') => void;

/** Tells whether a function's promise had already settled when it was returned. */
interface Probe {
  /** A settled promise of the same kind. A polyfill's promises have their own `then` and their own queue. */
  settled: Promise<unknown>;
  /** The answer, which is known a microtask after funlog starts to listen. */
  wasSettled: boolean | undefined;
  isStarted: boolean;
  /** The promise that the caller got instead. */
  given: object | undefined;
}

/** The probe of the last new promise. It is cleared when a call ends, so that it keeps no result alive. */
let latestProbe: Probe | undefined;

function probeFor(promise: object): Probe {
  // An inner wrapper's promise is always pending at first, so only its probe knows if there was a wait.
  if (latestProbe?.given === promise) return latestProbe;
  const settled = isPolyfilled(promise) ? Promise.resolve() : SETTLED_PROMISE;
  return { settled, wasSettled: undefined, isStarted: false, given: undefined };
}

/**
 * Ends a call when its promise settles. No other code holds that promise, so the caller can get a derived
 * one, whose rejection can still be reported as unhandled.
 */
function followNewPromise(promise: object, end: End): object {
  const probe = probeFor(promise);
  const derived = listen(promise, probe, end, true);
  // zone.js and core-js change the engine's `then` to return their own promises. Convert the result back.
  probe.given = hasPromisePolyfill() && !isPolyfilled(promise) ? nativePromise(derived) : derived;
  latestProbe = probe;
  return probe.given;
}

/**
 * Runs `end` when a promise settles. With `passesOn`, the returned promise settles in the same way.
 *
 * For a promise that has already settled, under two wrappers, the microtasks run in this order:
 *   1. The inner listener finds `wasSettled` unknown, and sets it to true. Its derived promise settles.
 *   2. The probe would set it to false, but comes too late. For a pending promise it is first.
 *   3. The outer listener shares that probe, so it reads true, although its own promise was pending.
 *   4. The caller continues.
 */
function listen(promise: object, probe: Probe, end: End, passesOn: boolean): object {
  const derived = probe.settled.then.call(
    promise,
    (value) => {
      end(false, value, readProbe(probe));
      return passesOn ? value : undefined;
    },
    (error) => {
      end(true, error, readProbe(probe));
      if (passesOn) throw error;
    },
  );
  // This callback is queued second. So if the promise has already settled, the listener runs before it.
  if (!probe.isStarted) void probe.settled.then(() => (probe.wasSettled ??= false));
  probe.isStarted = true;
  return derived;
}

/** If the promise had already settled when it was returned, the time since then was spent by the caller. */
function readProbe(probe: Probe): 'settled' | 'pending' {
  probe.wasSettled ??= true;
  latestProbe = undefined;
  return probe.wasSettled ? 'settled' : 'pending';
}

/** The calls that wait for the program to use one promise, or one promise-like object. */
interface Watch {
  /** True until the program uses it or funlog gives up. Until then, more calls can join. */
  isOpen: boolean;
  /** True once a microtask has passed. */
  isLate: boolean;
  ends: End[];
}

/**
 * Runs `giveUp` unless the watch closes within two microtasks. `return` in an async function takes one. The
 * result stays in memory until then: a synchronous loop over 20,000 Knex builders holds about 31 MB.
 */
function setDeadline<Each extends Watch>(watch: Each, giveUp: (watch: Each) => void): void {
  void SETTLED_PROMISE.then(function countDown() {
    if (!watch.isOpen) return;
    watch.isLate = true;
    const { length } = watch.ends;
    void SETTLED_PROMISE.then(() => {
      // A call that has joined in the meantime gets its two microtasks too.
      if (watch.ends.length > length) countDown();
      else if (watch.isOpen) giveUp(watch);
    });
  });
}

function endAll({ ends }: Watch, failed: boolean, outcome: unknown, was: Parameters<End>[2]): void {
  for (const end of ends.splice(0)) end(failed, outcome, was);
}

/** The watch of a plain promise. While it is open, `lookout` replaces the promise's `prototype`. */
interface PromiseWatch extends Watch {
  promise: object;
  prototype: object;
  lookout: object;
  probe: Probe;
}

// The open watches. A map is slow, and most promises are used before the next one comes. So the latest watch
// stays out of the map.
let latestWatch: PromiseWatch | undefined;
const earlierWatches = new Map<object, PromiseWatch>();

function watchOf(promise: object): PromiseWatch | undefined {
  return latestWatch?.promise === promise ? latestWatch : earlierWatches.get(promise);
}

/**
 * Ends a call when its promise settles, if the program uses that promise soon. Other code may hold it too, so
 * the caller gets that very promise. Returns false if it turns out to be only a proxy of a promise.
 */
function followSharedPromise(promise: object, end: End): boolean {
  const prototype = getPrototypeOf(promise) as { [WATCH]?: typeof watchOf };
  const innerWatch = prototype[WATCH]?.(promise);
  innerWatch?.ends.push(end);
  if (innerWatch) return true;
  const probe = probeFor(promise);
  const lookout = lookouts.get(prototype) ?? createLookout(prototype, isPolyfilled(promise));
  // A frozen promise refuses the change, so its call ends as unused.
  const hasLookout = attempt(() => setPrototypeOf(promise, lookout));
  const isOfEngine = probe.settled === SETTLED_PROMISE;
  if (hasLookout && isOfEngine && !isRealPromise(promise)) {
    setPrototypeOf(promise, prototype);
    return false;
  }
  if (latestWatch) earlierWatches.set(latestWatch.promise, latestWatch);
  latestWatch = { isOpen: true, isLate: false, ends: [end], promise, prototype, lookout, probe };
  setDeadline(latestWatch, endUnused);
  return true;
}

function closeWatch(watch: PromiseWatch): void {
  const { promise, prototype, lookout } = watch;
  watch.isOpen = false;
  if (watch === latestWatch) latestWatch = undefined;
  else earlierWatches.delete(promise);
  // The program may have given the promise a prototype of its own in the meantime.
  if (getPrototypeOf(promise) === lookout) setPrototypeOf(promise, prototype);
}

function endUnused(watch: PromiseWatch): void {
  unobserved(closeWatch, watch);
  endAll(watch, false, watch.promise, 'unused');
}

/** Starts to listen to a promise that the program is about to use. */
function onUse(promise: object): void {
  const watch = watchOf(promise);
  if (!watch) return;
  closeWatch(watch);
  // A promise that has settled by now may have done its work in the first microtask.
  if (watch.isLate && !watch.probe.isStarted) watch.probe.wasSettled = false;
  listen(promise, watch.probe, (failed, outcome, was) => endAll(watch, failed, outcome, was), false);
}

/** The lookout for each realm's or polyfill's own prototype. */
const lookouts = new WeakMap<object, object>();

/**
 * Creates a temporary prototype for promises. `await`, `then` and `Promise.all` each read a promise's
 * `constructor`, so a getter there sees the first use. An own getter would slow down all promises.
 */
function createLookout(prototype: object, isOfPolyfill: boolean): object {
  const lookout = Object.create(prototype, { [WATCH]: { value: watchOf } });

  function notice(promise: object): void {
    // A `reprFunc` may read `constructor` too, and that handles nothing.
    if (!state.isBusy) unobserved(onUse, promise);
  }

  function intercept(key: string, onRead: (promise: object, value: Callable) => unknown): void {
    defineProperty(lookout, key, {
      get(this: object): unknown {
        return onRead(this, Reflect.get(prototype, key, this));
      },
      set(this: object, value: unknown): void {
        Reflect.set(prototype, key, value, this);
      },
    });
  }

  intercept('constructor', (promise, type) => {
    if (promise === promiseOnTrial) return NOT_A_CLASS;
    notice(promise);
    return type;
  });
  // The `then` of Bluebird and Dexie does not read `constructor`. Reading `then` alone is not a use.
  function noticeCall(_promise: object, then: Callable): unknown {
    return function (this: object, ...args: unknown[]) {
      notice(this);
      return apply(then, this, args);
    };
  }
  if (isOfPolyfill) intercept('then', noticeCall);
  lookouts.set(prototype, lookout);
  return lookout;
}

const NOT_A_CLASS = {};
let promiseOnTrial: object | undefined;

/**
 * Tells a promise from a proxy of one, and marks neither as handled. `resolve` returns a real promise whose
 * `constructor` is its `this`, and the lookout pretends that it is. For anything else, `resolve` throws.
 */
function isRealPromise(promise: object): boolean {
  promiseOnTrial = promise;
  const isReal = attempt(() => NATIVE_RESOLVE.call(NOT_A_CLASS, promise)) === promise;
  promiseOnTrial = undefined;
  return isReal;
}

type Settle = (failed: boolean, outcome: unknown) => void;

/**
 * Ends a call when a promise-like object settles, and returns that object. Calling its `then` may start a
 * query, or run it again. So the object gets a temporary `then`, which waits for the caller to do that.
 */
function followThen(object: object, end: End): object {
  // The descriptors of Prisma's proxy have no values, so its `then` is read as the program would read it.
  const currentThen = (): Callable => (ownValue(object, 'then') ?? Reflect.get(object, 'then')) as Callable;
  const original = currentThen();
  const wasOwn = !!getOwnPropertyDescriptor(object, 'then');
  const innerWatch = ownValue(original, WATCH) as Watch | undefined;
  if (innerWatch?.isOpen) {
    innerWatch.ends.push(end);
    return object;
  }
  const watch = { isOpen: true, isLate: false, ends: [end] };
  setDeadline(watch, () => {
    close();
    giveUp();
  });

  function restore(): void {
    // The program may have put a `then` of its own there in the meantime.
    if (currentThen() !== then) return;
    if (wasOwn) defineProperty(object, 'then', { value: original });
    else deleteProperty(object, 'then');
  }

  function close(): void {
    watch.isOpen = false;
    unobserved(restore);
  }

  function giveUp(): void {
    endAll(watch, false, object, isReply(object) ? 'settled' : 'not awaited');
  }

  /** A proxy and its target lose the temporary `then` together. Only a copy still has it after that. */
  function isCopy(receiver: object): boolean {
    restore();
    return inheritedValue(receiver, 'then') === then;
  }

  function then(this: object, ...args: unknown[]): unknown {
    // If the object had its own `then`, a copy would have got that one, so it needs no special care.
    const isOnCopy = !wasOwn && this !== object && unobserved(isCopy, this);
    if (isOnCopy) return apply(thenOfCopy(this, then) ?? original, this, args);
    if (!watch.isOpen || !areCallbacks(args[0], args[1])) return apply(original, this, args);
    close();
    const settle: Settle = (failed, outcome) => endAll(watch, failed, outcome, 'pending');
    return listenThrough((...relayed) => apply(original, this, relayed), args, settle, giveUp);
  }

  const value = Object.assign(then, { [WATCH]: watch });
  // An own `then` keeps its attributes. A frozen object refuses the change, so its call ends as not awaited.
  attempt(() => (wasOwn ? defineProperty(object, 'then', { value }) : defineHidden(object, 'then', value)));
  return object;
}

/**
 * Returns the `then` that the temporary one hides on a copy, such as the promise that got's `json()` makes.
 * Returns nothing if the program has only borrowed the method, as in `{ then: query.then }`.
 */
function thenOfCopy(copy: object, temporary: unknown): Callable | undefined {
  const thens = lineage(copy).map((link) => Reflect.get(link, 'then', copy));
  const hidden = thens.find((each) => each !== temporary);
  if (hidden || descriptorOf(copy, 'then')?.enumerable) return hidden;
  // The copy should have no `then`, so `await` must give the copy itself. A frozen copy makes this throw.
  delete (holderOf(copy, 'then') as { then?: unknown }).then;
  return SETTLED_PROMISE.then.bind(nativePromise(copy)) as Callable;
}

/** Returns true if `then` was called as a promise's is. The `then` of Yup or Kysely takes data instead. */
function areCallbacks(onValue: unknown, onError: unknown): boolean {
  return isFunction(onValue ?? onError) && isFunction(onError ?? onValue);
}

/**
 * Calls `then` with the caller's arguments, and tells `listener` the outcome just before a callback gets it.
 * It never adds a callback, because libraries differ in how they pass an outcome on when one is missing. If
 * the missing callback's outcome cannot be seen in another way, it calls `giveUp`.
 */
function listenThrough(then: Callable, args: unknown[], listener: Settle, giveUp: () => void): unknown {
  const [onValue, onError] = args;
  let result: unknown;
  /** The promise that the caller gets instead of `result`, if funlog has marked `result` as handled. */
  let standIn: Promise<unknown> | undefined;

  function relay(failed: boolean, callback: Callable): Callable {
    return function (...values) {
      listener(failed, values[0]);
      // A `then` that returns its source has a result that is already rejected. This callback handles that
      // failure, so the stand-in must not report it as unhandled.
      if (failed && standIn) Promise.race([result, undefined]).catch(() => standIn?.catch(() => {}));
      return apply(callback, this, values);
    };
  }

  try {
    result = then(...args.map((arg, index) => (index < 2 && isFunction(arg) ? relay(index > 0, arg) : arg)));
  } catch (error) {
    listener(true, error);
    throw error;
  }
  if (!onValue || !onError) {
    standIn = attempt(() => listenToResult(result, !onError, listener));
    if (!standIn) giveUp();
  } else if (mayBeResolver(onValue) && mayBeResolver(onError)) {
    standIn = attempt(() => keepAsyncCallers(result, onValue));
  }
  return standIn ?? result;
}

/**
 * Reads the outcome that has no callback from the result of `then`, and returns a stand-in for that result.
 * Returns nothing unless the result is a plain promise with no properties, which a stand-in would lack.
 */
function listenToResult(
  result: unknown,
  isForFailure: boolean,
  listener: Settle,
): Promise<unknown> | undefined {
  // Async hooks and polyfills put keys on every promise, so only the keys that a new promise lacks count.
  const usualKeys = ownKeys(Promise.resolve());
  if (!isPlainPromise(result) || !ownKeys(result).every((key) => usualKeys.includes(key))) return undefined;
  function pass(outcome: unknown): unknown {
    listener(isForFailure, outcome);
    if (isForFailure) throw outcome;
    return outcome;
  }
  return isForFailure ? result.then(undefined, pass) : result.then(pass);
}

/**
 * V8 finds an error's async callers by following promises until it reaches the `onValue` of an `await`. A
 * relay hides that callback, so this lays a second path to it, which never calls it. The path marks `result`
 * as handled, so the caller gets a stand-in that settles in the same way. Returns nothing if `result` has
 * properties or a `then` of its own, which a stand-in would lack.
 */
function keepAsyncCallers(result: unknown, onValue: Callable): Promise<unknown> | undefined {
  if (!(result instanceof Promise) || result.then !== SETTLED_PROMISE.then) return undefined;
  if (Object.getOwnPropertyNames(result).length > 0) return undefined;
  let resolve: Callable | undefined;
  const value = new Promise((resolver) => {
    resolve = resolver;
  });
  const passed = result.then(resolve);
  void value.then(() => new Promise(() => {})).then(onValue);
  return passed.then(() => value);
}

// ─── Time ────────────────────────────────────────────────────────────────────────────────────────
// Keeps the durations of each call, and the running totals that they are worked out from.
//
// A call has four durations. Each one leaves out more than the one before it.
//   clockMs          The time on the clock, from its start to its end.
//   elapsedMs        Without funlog's own work inside it, which is set-up and lines. A line shows this one.
//   nonRecursiveMs   Without the calls of the same function inside it. A tally adds up this one.
//   selfMs           Without the calls of any tallied function inside it.
// Each kind of time to leave out has a running total. What a total gains during a call was inside that call.
// That holds only for synchronous code. So a call that waits keeps its time on the clock, and its `selfMs`
// covers only its part before the wait. A generator's durations are the sums of those of its steps.
// A call reads only one clock, and no duration is below zero, even if that clock steps back.

interface Timing {
  startMs: number;
  clockMs: number;
  elapsedMs: number;
  nonRecursiveMs: number;
  selfMs: number;
  /** funlog's own work that is still in `elapsedMs`, because the call waited. */
  ownMs: number;
  /** True if the call, or a step of its generator, ended through a promise. */
  isDeferred: boolean;
  /** True if work may go on after this end: nothing awaited the result, or the call took a callback. */
  isCutShort: boolean;
  /** How many values a generator yielded. */
  yielded: number | undefined;
}

/** Measures one call. Creating one for each call would be slow, so they are used again. */
class Stopwatch implements Timing {
  clock: Clock = Date;
  meter = NO_METER;
  startMs = Number.NaN;
  clockMs = Number.NaN;
  elapsedMs = Number.NaN;
  nonRecursiveMs = Number.NaN;
  selfMs = Number.NaN;
  ownMs = 0;
  isDeferred = false;
  isCutShort = false;
  yielded = undefined;
  /** The running totals when the call started. */
  ownBeforeMs = Number.NaN;
  meterBeforeMs = Number.NaN;
  allBeforeMs = Number.NaN;
  /** The start of its wait on the two clocks that a meter adds up waits on. */
  waitFromMs = Number.NaN;
  untalliedFromMs = Number.NaN;

  /** Takes this stopwatch off the stack for the length of a wait. Call it just after `stopStopwatch`. */
  startWait(): void {
    timed.stopwatches[timed.depth] = timed.spares.pop() ?? new Stopwatch();
    this.isDeferred = true;
    this.meter.startWait(this);
  }

  /** Unless the call `hasWaited`, it keeps the time that it had at its return. */
  endWait(hasWaited: boolean): void {
    if (hasWaited) {
      this.clockMs = this.elapsedMs = Math.max(this.clock.now() - this.startMs, 0);
      this.ownMs = ownWork.spentMs - this.ownBeforeMs;
    }
    this.nonRecursiveMs = this.elapsedMs;
    this.meter.endWait(this, hasWaited);
  }

  /** Lets a later call use this stopwatch, after its wait has ended. */
  release(): void {
    const MAX_SPARES = 100;
    this.ownMs = 0;
    if (timed.spares.length < MAX_SPARES) timed.spares.push(this);
  }
}

/** The timed calls that are on the stack. The first `depth` stopwatches are theirs, from the outermost on. */
const timed = { depth: 0, stopwatches: [] as Stopwatch[], spares: [] as Stopwatch[] };

/** Starts to time a call. The same reading of the clock ends the pause before it, if there was one. */
function startStopwatch(clock: Clock, meter: Meter, pausedAtMs: number | undefined): void {
  if (timed.depth === timed.stopwatches.length) timed.stopwatches.push(new Stopwatch());
  const stopwatch = timed.stopwatches[timed.depth] as Stopwatch;
  stopwatch.clock = clock;
  stopwatch.meter = meter;
  stopwatch.isDeferred = stopwatch.isCutShort = false;
  stopwatch.meterBeforeMs = meter.spentMs;
  stopwatch.allBeforeMs = allMeters.spentMs;
  stopwatch.startMs = clock.now();
  if (pausedAtMs !== undefined) resume(clock, pausedAtMs, stopwatch.startMs);
  // Starting again from zero keeps rounding errors from building up.
  else if (!isOwnWorkMeasured()) ownWork.spentMs = 0;
  stopwatch.ownBeforeMs = ownWork.spentMs;
  timed.depth++;
}

/** Works out the durations of the call that has just left the stack, and adds it to the running totals. */
function stopStopwatch(): Stopwatch {
  const stopwatch = timed.stopwatches[timed.depth] as Stopwatch;
  const { meter, meterBeforeMs, allBeforeMs } = stopwatch;
  stopwatch.clockMs = Math.max(stopwatch.clock.now() - stopwatch.startMs, 0);
  const ms = Math.max(stopwatch.clockMs - (ownWork.spentMs - stopwatch.ownBeforeMs), 0);
  stopwatch.elapsedMs = ms;
  if (meter === NO_METER) return stopwatch;
  // Subtracting can leave a rounding error below zero.
  stopwatch.nonRecursiveMs = Math.max(ms - (meter.spentMs - meterBeforeMs), 0);
  stopwatch.selfMs = ms - (allMeters.spentMs - allBeforeMs);
  meter.spentMs = meterBeforeMs + ms;
  meter.readings += READINGS.call;
  allMeters.spentMs = allBeforeMs + ms;
  return stopwatch;
}

/** How many generators have not finished, and the time of their steps so far. */
type OpenGenerators = { count: number; ms: number };

/** The timing of a generator: that of the call which made it, plus those of its steps so far. */
class StepsTiming implements Timing {
  readonly meter: Meter;
  readonly startMs: number;
  clockMs = 0;
  elapsedMs = 0;
  nonRecursiveMs = 0;
  selfMs = 0;
  ownMs = 0;
  isDeferred = false;
  isCutShort = false;
  yielded = 0;
  private lastEndMs = -Infinity;
  private countedIn: OpenGenerators | undefined = undefined;

  constructor(creation: Timing, meter: Meter) {
    this.meter = meter;
    this.startMs = creation.startMs;
    this.add(creation);
    this.count(1);
  }

  addStep(step: Timing, isLast: boolean): void {
    if (this.countedIn === this.meter.generators) this.count(-1);
    this.add(step);
    if (isLast) return;
    this.yielded++;
    this.count(1);
  }

  /** Adds this generator to the open ones of its meter, or takes it out. */
  private count(change: 1 | -1): void {
    this.meter.generators ??= { count: 0, ms: 0 };
    const open = this.meter.generators;
    open.count += change;
    open.ms = open.count && open.ms + change * this.nonRecursiveMs;
    this.countedIn = open;
  }

  private add({ startMs, clockMs, elapsedMs, nonRecursiveMs, selfMs, ownMs, isDeferred }: Timing): void {
    // An async generator queues its steps. Time spent waiting for an earlier step has already been counted.
    const queuedMs = isDeferred ? clamp(this.lastEndMs - startMs, 0, elapsedMs) : 0;
    this.lastEndMs = startMs + clockMs;
    this.clockMs += clockMs - queuedMs;
    this.elapsedMs += elapsedMs - queuedMs;
    this.nonRecursiveMs += nonRecursiveMs - queuedMs;
    this.selfMs += selfMs;
    this.ownMs += Math.max(ownMs - queuedMs, 0);
    this.isDeferred ||= isDeferred;
  }
}

/** Returns the outermost timed call on the stack that uses `meter` or, without one, any tallied call. */
function outermostCall(meter?: Meter): Stopwatch | undefined {
  for (let index = 0; index < timed.depth; index++) {
    const stopwatch = timed.stopwatches[index] as Stopwatch;
    if (meter ? stopwatch.meter === meter : stopwatch.meter !== NO_METER) return stopwatch;
  }
  return undefined;
}

/** Adds up waits. The time in which several of them overlap counts once. */
class Waits {
  private earlierMs = 0;
  /** The start and the end of the current stretch, in which some call has always been waiting. */
  private fromMs = Infinity;
  private toMs = 0;

  add(fromMs: number, toMs: number): void {
    this.fromMs = Math.min(this.fromMs, fromMs);
    this.toMs = toMs;
  }

  totalMs(): number {
    return this.earlierMs + Math.max(this.toMs - this.fromMs, 0);
  }

  endStretch(): void {
    if (this.fromMs === Infinity) return;
    this.earlierMs = this.totalMs();
    this.fromMs = Infinity;
  }

  /** Forgets all waits, and counts on from `totalMs`. */
  reset(totalMs: number): void {
    this.earlierMs = totalMs;
    this.fromMs = Infinity;
  }
}

/** The running totals of one tallied function. */
class Meter {
  /** Its synchronous time. */
  spentMs = 0;
  /** How many of its calls are on the stack. */
  onStack = 0;
  /** How many have returned, and wait for their result to settle. */
  waiting = 0;
  /** Its generators that have not finished. It is missing if the function has made none. */
  generators: OpenGenerators | undefined = undefined;
  /** What following its calls has cost so far, in readings of the clock. */
  readings = 0;
  /** Its waits, on a clock that stands still during its own synchronous time. */
  private readonly waits = new Waits();
  /** The same waits, on a clock that stands still during the synchronous time of all tallied functions. */
  private readonly untalliedWaits = new Waits();
  /** The sum of the start times of the waiting calls, and the clock that they came from. */
  private startsMs = 0;
  private clock: Clock = Date;

  startWait(call: Stopwatch): void {
    this.waiting++;
    if (this === NO_METER) return;
    this.startsMs += call.startMs;
    this.clock = call.clock;
    // Each of the two clocks has stood still since the start of the outermost call that it leaves out.
    const ofSameFunction = outermostCall(this) ?? call;
    const ofAnyFunction = outermostCall() ?? call;
    call.waitFromMs = ofSameFunction.startMs - ofSameFunction.meterBeforeMs;
    call.untalliedFromMs = ofAnyFunction.startMs - ofAnyFunction.allBeforeMs;
  }

  endWait(call: Stopwatch, hasWaited: boolean): void {
    this.waiting--;
    if (this === NO_METER) return;
    this.startsMs -= call.startMs;
    if (hasWaited) {
      const endMs = call.startMs + call.clockMs;
      this.waits.add(call.waitFromMs, endMs - this.spentMs);
      this.untalliedWaits.add(call.untalliedFromMs, endMs - allMeters.spentMs);
    }
    if (this.waiting > 0) return;
    this.startsMs = 0;
    this.waits.endStretch();
    this.untalliedWaits.endStretch();
  }

  /** Returns the time during which at least one call was running. */
  wallMs(): number {
    return this.spentMs + this.waits.totalMs();
  }

  /** Returns the time during which a call waited and no tallied call ran. Its own code may have run in it. */
  untalliedWaitMs(): number {
    return this.untalliedWaits.totalMs();
  }

  /** Counts the calls that have started and not ended. A generator is one call, whatever its steps do. */
  running(): number {
    return this.generators?.count || this.onStack + this.waiting;
  }

  /** Returns the time of those calls so far, or nothing if sampling has left those on the stack untimed. */
  runningMs(): number | undefined {
    const waitingMs = this.waiting && Math.max(this.waiting * this.clock.now() - this.startsMs, 0);
    const offStackMs = waitingMs + (this.generators?.ms ?? 0);
    if (this.onStack === 0) return offStackMs;
    const call = outermostCall(this);
    if (!call) return undefined;
    const leftOutMs = ownWork.spentMs - call.ownBeforeMs + this.spentMs - call.meterBeforeMs;
    return offStackMs + Math.max(call.clock.now() - call.startMs - leftOutMs, 0);
  }

  /** Forgets the past. The calls that are running can go on using this meter. */
  reset(): void {
    this.readings = 0;
    // A generator may have been dropped, so it counts again only after its next step.
    this.generators &&= { count: 0, ms: 0 };
    this.waits.reset(-this.spentMs);
    this.untalliedWaits.reset(0);
  }
}

/** The synchronous time of all tallied functions. */
const allMeters = { spentMs: 0 };
/** The meter of the calls that are only logged. It only counts them. */
const NO_METER: Meter = /* @__PURE__ */ new Meter();

/**
 * funlog's work costs about as much as this many readings of the clock. Every call costs `call`, and so does
 * each step of a generator. The other costs are added to that.
 */
const READINGS = { call: 3, newPromise: 7, sharedPromise: 26, promiseLike: 55, generator: 50 };

/** The running total of funlog's own work. */
const ownWork = { spentMs: 0 };

/** With no call on the stack and no logged call waiting, nothing needs that total, or a reading for it. */
function isOwnWorkMeasured(): boolean {
  return timed.depth > 0 || NO_METER.waiting > 0;
}

/** Counts the time from now until `resume` as funlog's own work. `nowMs` saves a reading of the clock. */
function pause(clock: Clock, nowMs?: number): number | undefined {
  return isOwnWorkMeasured() ? (nowMs ?? clock.now()) - ownWork.spentMs : undefined;
}

function resume(clock: Clock, pausedAtMs: number | undefined, nowMs?: number): void {
  // This assigns instead of adding, so that a pause inside another one counts only once.
  if (pausedAtMs === undefined) return;
  ownWork.spentMs = Math.max((nowMs ?? clock.now()) - pausedAtMs, ownWork.spentMs);
}

/** Like `pause`, for code that has no clock at hand. Returns the function that resumes. */
function pauseTiming(): (() => void) | undefined {
  if (!isOwnWorkMeasured()) return undefined;
  // The program may have wrapped the clock itself.
  return unobserved(() => {
    const clock = hostClock();
    const pausedAtMs = pause(clock);
    return () => unobserved(() => resume(clock, pausedAtMs));
  });
}

/** Like `unobserved`, but it also counts the work as funlog's own. */
function offTheClock<Input>(work: (input: Input) => void, input?: Input): void {
  const resumeTiming = pauseTiming();
  unobserved(work, input);
  resumeTiming?.();
}

// ─── Settings ────────────────────────────────────────────────────────────────────────────────────
// Checks options, holds the program-wide ones, and decides where a line goes.

type Settings = LogCallsOptions & TallyCallsOptions & LogTalliesOnExitOptions & Config;
type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];
type Rules<Options> = Record<keyof Options, Rule>;

const RANKS = { debug: 0, info: 1, warn: 2, warning: 2, error: 3 };
const LEVELS: unknown[] = Object.keys(RANKS);

const isFlag = (value: unknown): boolean => typeof value === 'boolean';
const isLevel = (value: unknown): value is Level => LEVELS.includes(value);
const isPattern = (value: unknown): boolean =>
  isString(value) || Object.prototype.toString.call(value) === '[object RegExp]';
const isWhole = (value: unknown, least: number): boolean =>
  Number.isInteger(value) && (value as number) >= least;
const isRedactable = (value: unknown): boolean =>
  isString(value) ? value.search(LETTER_OR_DIGIT) >= 0 : isWhole(value, 0);
const isRedactOption = (value: unknown): boolean =>
  isArray(value) ? value.every(isRedactable) : isFlag(value);
const isLogger = (value: unknown): boolean =>
  isObject(value) && [...LEVELS, 'log'].some((key) => `${key}` in value);

const FLAG: Rule = ['true or false', isFlag];
const AMOUNT: Rule = ['a number, 0 or more', (value) => typeof value === 'number' && value >= 0];
const CALLBACK: Rule = ['a function', isFunction];
const LEVEL: Rule = ["'debug', 'info', 'warn' or 'error'", isLevel];
const ERROR_LEVEL: Rule = [`${LEVEL[0]}, or a function`, (value) => isLevel(value) || isFunction(value)];
const PATTERN: Rule = ['a name, a RegExp or a list of them', (value) => [value].flat().every(isPattern)];
const LOGGER: Rule = ['an object with level methods', isLogger];
const REDACT: Rule = ['false or a list of names and argument positions', isRedactOption];
const NAME: Rule = ['a string that is not empty', (value) => isString(value) && value !== ''];
const SWITCH: Rule = ['true, false or a function', (value) => isFlag(value) || isFunction(value)];
const COUNT: Rule = ['a whole number, 1 or more', (value) => isWhole(value, 1)];
const LIMIT: Rule = [`${COUNT[0]}, or Infinity`, (value) => value === Infinity || isWhole(value, 1)];
const COLUMNS: unknown[] = ['total', 'self', 'calls', 'avg', 'max'];
const COLUMN: Rule = ["'total', 'self', 'calls', 'avg' or 'max'", (value) => COLUMNS.includes(value)];

const OUTPUT = { level: LEVEL, logFunc: CALLBACK, logger: LOGGER, logEntry: CALLBACK };
const FORMAT = { truncateLength: AMOUNT, reprFunc: CALLBACK, redact: REDACT };
const FOLLOWING = { enabled: SWITCH, onCall: CALLBACK, followPromiseLike: FLAG };
const WRAPPING = { ...OUTPUT, includeModule: FLAG, ...FOLLOWING };
const NAMING = { name: NAME, only: PATTERN, omit: PATTERN };
const MODES = { showCallsOnly: FLAG, showReturnsOnly: FLAG, showTimingOnly: FLAG, showErrorsOnly: FLAG };
const DETAILS = { showArgs: FLAG, showReturnValue: FLAG, showArgNames: FLAG, showCallNumbers: FLAG };
const FILTERS = { ifSlowerThanSec: AMOUNT, alwaysShowErrors: FLAG, errorLevel: ERROR_LEVEL };
const EXTRAS = { showCaller: FLAG, indent: FLAG, maxDepth: LIMIT, showRunningAfterSec: AMOUNT };
const LOGGING = { ...FORMAT, ...MODES, ...DETAILS, ...FILTERS, ...EXTRAS };
const PROGRESS = { periodicRatio: AMOUNT, minTotalRuntimeSec: AMOUNT, ifSlowerThanSec: AMOUNT };
const TALLYING = { ...PROGRESS, sampleEvery: COUNT };
const REPORT = { ...OUTPUT, ifSlowerThanSec: AMOUNT, table: FLAG, sortBy: COLUMN, top: LIMIT };

/** The options that each exported function accepts. */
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

/** Groups of options that cannot be combined. */
const CONFLICTS: (keyof Settings)[][] = [
  ['showCallsOnly', 'showReturnsOnly', 'showTimingOnly', 'showErrorsOnly'],
  ['showCallsOnly', 'ifSlowerThanSec'],
];

/** Returns a private copy of the options that are set. Throws a `TypeError` that names any bad option. */
function checkOptions(caller: keyof typeof RULES, options: unknown = {}): Settings {
  if (typeof options !== 'object' || !options || isArray(options)) {
    failExpecting(`the options of ${caller}`, 'an object', options);
  }
  const checked: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const rule = ownValue(RULES[caller], key) as Rule | undefined;
    if (!rule) fail(`${caller} has no option '${printable(key)}'; ${suggest(RULES[caller], key, value)}`);
    const [expected, accepts] = rule;
    if (!accepts(value)) failExpecting(`option ${key} of ${caller}`, expected, value);
    checked[key] = isArray(value) ? [...value] : value;
  }
  for (const group of CONFLICTS) {
    const chosen = group.filter((key) => checked[key]);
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

/** Merges `own` over `base`. If `own` chooses a mode or a destination, that replaces the choice in `base`. */
function overlay(base: Settings, own: Settings): Settings {
  const DESTINATIONS: (keyof Settings)[] = ['logEntry', 'logFunc', 'logger'];
  const kept = { ...base };
  for (const group of [...CONFLICTS, DESTINATIONS]) {
    if (group.some((key) => own[key])) for (const key of group) delete kept[key];
  }
  return { ...kept, ...own };
}

let config: Settings = {};

/** Returns the lowest rank of level that prints. That is `Infinity` if `FUNLOG` turns everything off. */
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

/**
 * Wraps a user's callback so that it cannot throw. If it throws or rejects, funlog logs a warning, but only
 * once for each `culprit`.
 */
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
      // Never call the `then` of a subclass, because it may start work.
      if (isPlainPromise(result)) void result.then(undefined, complain);
      else if (result instanceof Promise) void Promise.prototype.then.call(result, undefined, complain);
      return result;
    } catch (error) {
      return complain(error);
    }
  };
}

/** The fields to add to an entry. Those that are `false` or `undefined` are left out. */
type Fields = { [Name in keyof LogEntry]?: LogEntry[Name] | false | undefined };

/** The destination for the lines of one level. */
interface Outlet {
  isOpen(): boolean;
  send(event: LogEntry['event'], message: string, fields?: Fields): void;
}

/** True while a line is being sent. */
let isSending = false;

/** Returns the outlet for a level, or nothing if that level does not print. */
function outletFor(settings: Settings, level: Level = settings.level ?? 'info'): Outlet | undefined {
  const { logEntry, logFunc, logger } = settings;
  if (RANKS[level] < minimumRank()) return undefined;
  const severity = level === 'warning' ? 'warn' : level;
  const takeEntry = logEntry && guard('logEntry', logEntry);
  let takeMessage = logFunc && guard('logFunc', logFunc);
  let isOpen = (): boolean => true;
  if (logger && !logFunc && !logEntry) {
    // Look the methods up at each use, because loggers replace them when their level changes.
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
    // A destination may itself call `logNote` or `logTallies`. Such a line goes to the default output,
    // because sending it to the destination again would never end.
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
  for (const [key, value] of Object.entries(fields)) {
    if (value !== undefined && value !== false) entry[key] = value;
  }
  return entry;
}

function styleFor({ truncateLength = 200, reprFunc, redact = true }: Settings, masked?: string[]): Style {
  const MAX_WIDTH = 1_000_000;
  return {
    width: Math.min(Math.ceil(truncateLength) || Infinity, MAX_WIDTH),
    secrets: redact ? secretsFor(redact, config.redact) : undefined,
    repr: reprFunc && guard('reprFunc', reprFunc),
    masked,
  };
}

// ─── Stacks ──────────────────────────────────────────────────────────────────────────────────────
// Formats the stack of an error and of its causes, for a log entry.

const MAX_STACK_LENGTH = 4000;
/** Matches a line that is a frame: `at name (file:1:2)` from V8, or `name@file:1:2` from other engines. */
const FRAME = /^ +at |^[^\s@]*@\S+:\d+$/;
/** Only V8 writes a name and a message before the frames. Its first frame then starts like this. */
const AFTER_HEAD = '\n    at ';

/**
 * An error's stack. `head` has its name and message. `tail` starts with the frames, and is masked. `message`
 * is the error's own message if `head` holds it, and otherwise `''`.
 */
type Stack = { error: object; message: string; head: string; tail: string };

/** Returns a stack, masked and truncated. `line` is the text that the line shows for the error. */
function showStack(error: unknown, line: string, style: Style): string | undefined {
  const stacks = stacksOf(error, style);
  if (stacks.length === 0) return undefined;
  const causes = stacks.slice(1);
  // A cause gets no more than an equal share of the room. The error itself gets all that is left.
  const share = MAX_STACK_LENGTH / stacks.length;
  const showCause = (cause: Stack): string => withFrames(showName(cause, style) || 'Object', cause);
  const causesText = causes.map((cause) => cut(`\nCaused by: ${showCause(cause)}`, share)).join('');
  const room = MAX_STACK_LENGTH - causesText.length;
  return cut(showOwnStack(stacks, line, room, style), room) + causesText || undefined;
}

/** Formats the thrown error's stack. The head repeats the message, so it is hidden if the message is. */
function showOwnStack(stacks: Stack[], line: string, room: number, style: Style): string {
  const LEAST_HEAD_ROOM = 500;
  const NAME_IN_HEAD = /^\w*(?: \[\w+\])?(?:: |$)/;
  const own = stacks[0] as Stack;
  if (!showsMessage(line, own)) return withFrames(showName(own, style), own);
  // A long message gives way to the frames.
  const headRoom = Math.max(room - own.tail.length, LEAST_HEAD_ROOM);
  const head = cut(excerpt(withoutColours(own.head, headRoom), headRoom, style.secrets), headRoom);
  const customs = stacks.map(({ error }) => style.repr?.(error));
  if (!customs.some(isString)) return head + own.tail;

  // `reprFunc` may have taken something out. So beside the frames, only text that it has kept may show.
  const message = head.replace(NAME_IN_HEAD, '');
  const [custom] = customs;
  if (!isString(custom) || printable(custom).includes(printable(message))) return withFrames(head, own);
  const name = showName(own, style);
  return withFrames(line.startsWith(`${name}: `) ? cut(line, headRoom) : name, own);
}

/** Reads the stacks of an error and of its first few causes. */
function stacksOf(error: unknown, style: Style, seen: unknown[] = []): Stack[] {
  const MAX_CAUSES = 3;
  const ENDING_LENGTH = 40;
  if (!isObject(error) || seen.includes(error) || seen.length > MAX_CAUSES) return [];
  // Newer engines keep the stack behind a native getter, which is safe to run.
  const { value, get } = descriptorOf(error, 'stack') ?? {};
  const text = get && isNative(get) ? apply(get, error, []) : value;
  if (!isString(text)) return [];
  // A message may hold text that looks like frames, so the search for the first frame starts after it.
  const given = inheritedValue(error, 'message');
  const message = isString(given) && text.includes(given) ? given : '';
  // Knex may put its statement before a message that is already in the stack. The message's end is the same.
  const ending = message || (isString(given) ? given.slice(-ENDING_LENGTH) : '');
  const messageEnd = text.includes(ending) ? text.indexOf(ending) + ending.length : 0;
  const head = text.slice(0, Math.max(text.indexOf(AFTER_HEAD, messageEnd), messageEnd));
  const causes = attempt(() => stacksOf(inheritedValue(error, 'cause'), style, [...seen, error])) ?? [];
  return [{ error, message, head, tail: maskTail(text.slice(head.length), style) }, ...causes];
}

/** funlog does not show the message of a Zod error, of a plain object, or from a getter. */
function showsMessage(line: string, stack: Stack): boolean {
  // Most messages show whole, and then the error need not be read again.
  if (stack.message && line.includes(`: ${stack.message}`)) return true;
  const { message } = shapeOf(stack.error, 0);
  return message !== '' && message !== GETTER.description;
}

function showName({ error }: Stack, style: Style): string {
  return showBare(shapeOf(error, 0).label, style);
}

/** Returns a heading, if there is one, and the frames. It leaves out all other text of the stack. */
function withFrames(heading: string, { tail }: Stack): string {
  return [heading, ...tail.split('\n').filter((line) => FRAME.test(line))].filter(Boolean).join('\n');
}

/**
 * Masks the part of a stack after its message. Some libraries add other errors there. Their text is masked
 * separately from the last frames, because masking a secret can remove everything to the end of its text.
 */
function maskTail(tail: string, { secrets }: Style): string {
  // Searching a frame is slow. One with only a name, a path and a position has no secret, but a URL may.
  const NO_URL = /^[^:=]*(?:(?:node|file|[A-Z]):[^:=]*)?:\d+:\d+\)?$/;
  const mask = (text: string): string => text && excerpt(text, MAX_STACK_LENGTH, secrets);
  const whole = withoutColours(tail, MAX_STACK_LENGTH);
  const lines = cut(whole, MAX_STACK_LENGTH + LOOKAHEAD).split('\n');
  let lastFrames = '';
  while (lines.length > 1 && FRAME.test(lines[lines.length - 1] as string)) {
    const frame = lines.pop() as string;
    lastFrames = `\n${NO_URL.test(frame) ? frame : mask(frame)}${lastFrames}`;
  }
  return mask(lastFrames ? lines.join('\n') : whole) + lastFrames;
}

// ─── Values ──────────────────────────────────────────────────────────────────────────────────────
// Formats a value as one line of text that fits in a given width.

/** The settings for formatting values. `secrets` is missing if masking is off. */
interface Style {
  width: number;
  secrets: Secrets | undefined;
  repr: ((value: unknown) => unknown) | undefined;
  /** If there is such a list, the strings that a name masks are added to it. */
  masked: string[] | undefined;
}

function showDuration(seconds: number): string {
  if (!Number.isFinite(seconds)) return String(seconds);
  if (seconds < 0) return `-${showDuration(-seconds)}`;
  // Each limit is the point where rounding would reach the next unit.
  if (seconds < 999.5e-9) return `${Math.round(seconds * 1e9)}ns`;
  if (seconds < 999.5e-6) return `${decimal(seconds * 1e8)}µs`;
  if (seconds < 999.5e-3) return `${decimal(seconds * 1e5)}ms`;
  return `${decimal(seconds * 1e2)}s`;
}

/** Formats with two decimals below 100, and with none from 100 on. It avoids `toFixed`, which is slow. */
function decimal(hundredths: number): string {
  const rounded = Math.round(hundredths);
  if (rounded >= 10_000) return `${Math.round(hundredths / 100)}`;
  const whole = Math.floor(rounded / 100);
  const fraction = rounded - whole * 100;
  return whole + (fraction < 10 ? '.0' : '.') + fraction;
}

/** Formats arguments without the parentheses. If `names` is given, each argument that has a name shows it. */
function showArguments(
  args: readonly unknown[],
  style: Style,
  secrecyAt: (index: number, value: unknown) => Secrecy,
  names?: ParameterNames,
): string {
  const MAX_ARGUMENTS = 32;
  let text = '';
  for (let index = 0; index < args.length; index++) {
    if (index > 0) text += ', ';
    if (index === MAX_ARGUMENTS) return `${text}… ${args.length - index} more`;
    const name = names?.[index];
    if (name && !name.startsWith('...')) text += `${name}=`;
    const secrecy = secrecyAt(index, args[index]);
    // A string whose name is lost is most likely harmless, so its copies show.
    const isSecret = (secrecy && secrecy !== 'unknown') || followsSecretName(args, index, style.secrets);
    if (isSecret) noteMasked(args[index], style);
    text += isSecret || secrecy ? MASK : showValue(withoutPasswords(args, index, style), style);
  }
  return text;
}

/** Returns an argument. In a call such as `spawn('sshpass', ['-p', 'x'])`, the list loses its password. */
function withoutPasswords(args: readonly unknown[], index: number, style: Style): unknown {
  const list = args[index];
  if (index === 0 || !isObject(list) || !isString(args[index - 1]) || !style.secrets) return list;
  const items = attempt(() => isArray(list) && itemsShape(list, maxValuesOf(style)));
  if (!items) return list;
  const { values, count } = items;
  const command = [args[index - 1], ...values];
  const shown = values.map((value, item) => (isCommandPassword(command, item + 1) ? MASKED : value));
  return shown.includes(MASKED) ? Object.assign(shown, { length: count }) : list;
}

/**
 * Returns how many values of an object to read. A value and its separator take at least three characters,
 * which limits how many can show. A few more are read, because one of them may name a secret.
 */
function maxValuesOf({ width }: Style): number {
  return Math.ceil(width / 3) + FEW;
}

/** Notes a masked string, or the likely secrets inside a masked object, so that their copies can be masked. */
function noteMasked(value: unknown, style: Style, levelsToRead = 2): void {
  // A shorter string may be in any text by chance.
  const LEAST_LENGTH = 6;
  // Each one costs a search in the outcome.
  const MAX_MASKED = 1000;
  const { masked, secrets } = style;
  if (!masked || masked.length >= MAX_MASKED) return;
  if (isString(value)) {
    // A header's token is often used without its scheme.
    const secret = value.replace(/^bearer /i, '');
    if (secret.length >= LEAST_LENGTH && !masked.includes(secret)) masked.push(secret);
  } else if (levelsToRead > 0) {
    const inside = attempt(() => likelySecretsIn(value, secrets)) ?? [];
    for (const each of inside) noteMasked(each, style, levelsToRead - 1);
  }
}

/** Lists the first values of an object, but no plain words, such as a token's type or a user's name. */
function likelySecretsIn(value: unknown, secrets: Secrets | undefined): unknown[] {
  if (!isObject(value) || ArrayBuffer.isView(value) || isPlainPromise(value)) return [];
  const { keys, values } = isArray(value) ? itemsShape(value, FEW) : recordShape('', value, FEW);
  return values.filter(
    (each, index) => !isString(each) || /\d/.test(each) || secrecyOfKey(`${keys[index]}`, secrets),
  );
}

function showValue(value: unknown, style: Style): string {
  const LONGEST_NUMBER = 25;
  const { width } = style;
  // Numbers are the most common arguments, so they take a shortcut. Zero does not, because it may be `-0`.
  const isPlainNumber = typeof value === 'number' && value !== 0 && value < LEAST_CARD_NUMBER;
  if (isPlainNumber && !style.repr && width >= LONGEST_NUMBER) return `${value}`;
  if (!isString(value)) return new Printer(style).show(value, width, true);
  const custom = style.repr?.(value);
  return isString(custom) ? showBare(custom, style) : showString(value, style);
}

/** Drops a terminal's colour codes. It reads only the start of a huge text, enough to fill `room`. */
function withoutColours(text: string, room: number): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: a colour code starts with the escape character
  const COLOUR_CODE = /\x1b\[[\d;:]*m/g;
  const limit = Math.max(room, 0) + LOOKAHEAD;
  // The codes may be many times as long as the text between them.
  return cut(text, limit).includes('\x1b') ? cut(text, 100 * limit).replace(COLOUR_CODE, '') : text;
}

/** Formats a string that is not inside another value. Quotes are added only if it could be misread. */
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

/** Formats text without quotes, truncated to the style's width. */
function showBare(text: string, style: Style): string {
  return cut(showText(text, style.width, style), style.width);
}

/**
 * The last text from `formatValue`, and the names that were secret in it. A `reprFunc` often returns that
 * text. Masking it again would take the rest of the line for a part of a secret.
 */
let lastFormatted: { text?: string; names?: RegExp | undefined } = {};

/** Masks and escapes text. Like `showQuoted`, it reads only a little past `room`. The caller truncates it. */
function showText(text: string, room: number, { secrets }: Style): string {
  if (showsAsItIs(text, room, secrets)) return text;
  const isFinished = text === lastFormatted.text && secrets?.names.source === lastFormatted.names?.source;
  return isFinished ? maskCopies(text, secrets?.copies) : printable(excerpt(text, room, secrets));
}

function showQuoted(text: string, room: number, { secrets }: Style): string {
  if (showsAsItIs(text, room, secrets)) return `'${text}'`;
  // Two plain replacements take a third of the time of one that uses `$&`.
  return `'${printable(excerpt(text, room, secrets).replace(/\\/g, '\\\\').replace(/'/g, "\\'"))}'`;
}

function showsAsItIs(text: string, room: number, secrets: Secrets | undefined): boolean {
  return text.length <= room && !SPECIAL_TEXT.test(text) && !hasLongClue(text) && !holdsCopy(text, secrets);
}

/** How many characters past the room are read, so that a secret at the cut can still be recognised. */
const LOOKAHEAD = 200;

/** Returns the start of a text, masked. It reads a little more than is needed to fill `room`. */
function excerpt(text: string, room: number, secrets: Secrets | undefined): string {
  if (!secrets?.copies) return maskStart(text, room, secrets);
  // A password such as `secret` is also a name, which the other rules must still find. So it goes last.
  const first = secrets.copies.filter((copy) => !secrecyOf(copy, secrets));
  return maskCopies(maskStart(maskCopies(text, first), room, secrets), secrets.copies);
}

function maskStart(text: string, room: number, secrets: Secrets | undefined): string {
  const limit = Math.max(room, 0) + LOOKAHEAD;
  // A database's error gets its whole text, because its reason comes after its values.
  const kept = secrets ? maskDatabaseError(text, text.slice(0, limit), room) : text;
  if (kept.length <= limit) return maskText(kept, secrets);
  // A URL's password may run past the limit. The added `@` lets it be recognised, and is then removed.
  return maskText(`${cut(kept, limit)}@`, secrets).replace(/…?@?$/, '…');
}

function cut(text: string, room: number): string {
  const HALF_A_CHARACTER = /[\ud800-\udbff]$/;
  if (text.length <= room) return text;
  return `${text.substring(0, room - 1).replace(HALF_A_CHARACTER, '')}…`;
}

/** Truncates text such as `'abc'` or `[Function add]`, but keeps its closing quote or bracket. */
function cutInside(text: string, room: number): string {
  if (text.length <= room) return text;
  const closer = ["'", ')', ']'].find((character) => text.endsWith(character)) ?? '';
  const start = cut(text, room - closer.length);
  return /['([]/.test(start) ? start + closer : start;
}

/** Replaces a value that must not be shown. */
const MASKED = Symbol('***');
/** A value up to this length is shown whole. The longer values then share the room that is left. */
const SHORT_VALUE = 64;

/** One of the values inside an object that does not fit. `room` is the width that is reserved for it. */
interface Part {
  key: string;
  value: unknown;
  text: string;
  room: number;
}

/** Formats one value, and the values inside it. */
class Printer {
  private readonly style: Style;
  private readonly parents: object[] = [];
  /** An object that does not fit is formatted several times, so shapes that are costly to read are cached. */
  private shapes: Map<object, Shape> | undefined;

  constructor(style: Style) {
    this.style = style;
  }

  /**
   * Formats a value for a width of `room`. If `mustFit` is false, the text may be longer than `room`. Such
   * text is unfinished, and tells the caller only that the value does not fit.
   */
  show(value: unknown, room: number, mustFit: boolean): string {
    const text = this.showLeaf(value, room) ?? this.showObject(value as object, room, mustFit);
    return mustFit ? cutInside(text, room) : text;
  }

  /** Formats a value whose content does not have to be read. Returns nothing for any other value. */
  private showLeaf(value: unknown, room: number): string | undefined {
    const MAX_NESTING = 100;
    const { style, parents } = this;
    if (typeof value === 'symbol' && (value === MASKED || value === GETTER || value === HOLE)) {
      return value.description;
    }
    const custom = style.repr?.(value);
    if (isString(custom)) return showText(custom, room, style);
    if (isString(value)) return showQuoted(value, room, style);
    if (typeof value === 'symbol') return `Symbol(${showText(value.description ?? '', room, style)})`;
    const mayBeCard = (typeof value === 'number' || typeof value === 'bigint') && value >= LEAST_CARD_NUMBER;
    if (mayBeCard && maskText(`${value}`, style.secrets) === MASK) return MASK;
    if (typeof value === 'bigint') return `${value}n`;
    if (!isObject(value)) return Object.is(value, -0) ? '-0' : `${value}`;
    if (parents.includes(value)) return '[Circular]';
    return parents.length >= MAX_NESTING ? '…' : undefined;
  }

  private showObject(value: object, room: number, mustFit: boolean): string {
    this.parents.push(value);
    try {
      const shape = this.shapes?.get(value) ?? shapeOf(value, maxValuesOf(this.style));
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
      const value = plainKey ? values[index] : valueAt(shape, index, this.style);
      text += this.show(value, room - text.length, false);
    }
    return text + close;
  }

  private showShortened(shape: Shape, room: number): string {
    // Each level that shares its room formats its values again, so only the first few levels do that.
    const MAX_SHARING_DEPTH = 6;
    const { layout, label, message, keys } = shape;
    const head = showHead(shape, room, this.style);
    const [open, close] = bracketsOf(shape);
    // A `cause` may take at most half of the room from an error's message. So may a code or a status, if the
    // message is too long anyway. `errors` take no room from the message, because they mostly repeat it.
    const hasCause = keys.includes('cause') || label === 'SuppressedError';
    const shares = message && (hasCause || (head.length > room && keys[0] !== 'errors'));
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

  /** Shows as many values as fit, each as fully as the others allow, and then a count of the rest. */
  private share(shape: Shape, room: number): string {
    const parts: Part[] = [];
    const rest = (left: number): string[] => (left > 0 ? [showRest(left, room)] : []);
    const join = (textOf: (part: Part) => string): string =>
      [...parts.map((part) => part.key + textOf(part)), ...rest(shape.count - parts.length)].join(', ');
    for (const indexes of roundsOf(shape)) {
      this.addParts(parts, shape, indexes, room);
      let spare = room - join((part) => ' '.repeat(part.room)).length;
      const tooLong = parts.filter((part) => part.text.length > part.room);
      tooLong.sort((a, b) => a.text.length - b.text.length);
      for (const [index, part] of tooLong.entries()) {
        const isShort = part.text.length <= SHORT_VALUE;
        const extra = isShort ? spare : Math.floor(spare / (tooLong.length - index));
        part.text = this.show(part.value, part.room + extra, true);
        spare -= part.text.length - part.room;
        part.room = part.text.length;
      }
    }
    return join((part) => part.text);
  }

  /** Adds a part for each of these values, as long as the least room that it needs is left. */
  private addParts(parts: Part[], shape: Shape, indexes: number[], room: number): void {
    // This much room is reserved for each value of a record, except for a long object.
    const FIELD_ROOM = 24;
    // No value is truncated to less than this.
    const LEAST_ROOM = 10;
    // The items of a list are alike, so two items with some detail say more than many with none.
    const isList = shape.keys.length === 0;
    const least = Math.floor(isList ? room * 0.4 : Math.min(room / 2, FIELD_ROOM));
    let used = parts.reduce((sum, part) => sum + part.key.length + part.room + ', '.length, 0);
    for (const index of indexes) {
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
  }

  /** Returns the key with its separator, such as `id: `. */
  private showKey({ layout, label, keys }: Shape, index: number, room: number, mustFit: boolean): string {
    if (layout === 'map') return this.show(keys[index], room, mustFit) + (label ? ' => ' : ': ');
    if (layout === 'call' || keys[index] === undefined) return '';
    const key = keys[index] as string;
    const isPlain = key.length <= room && PLAIN_KEY.test(key) && !holdsCopy(key, this.style.secrets);
    const text = isPlain ? key : showQuoted(key, room, this.style);
    return `${mustFit ? cutInside(text, room) : text}: `;
  }
}

/** Formats what comes before the brackets: a label, and an error's message. */
function showHead({ label, message }: Shape, room: number, style: Style): string {
  const text = label && showText(label, room, style);
  return message ? `${text}: ${showText(withoutColours(message, room), room, style)}` : text;
}

/** Returns a value of a shape, or `MASKED` if its key or a neighbour says that it is secret. */
function valueAt({ layout, keys, values }: Shape, index: number, style: Style): unknown {
  const beside = NAMED_BY.get(keys[index])?.flatMap((key) => values[keys.indexOf(key)]) ?? [];
  const own = typeof keys[index] === 'symbol' ? (keys[index] as symbol).description : keys[index];
  const isSecretName = (name: unknown): boolean =>
    isString(name) && isSecretUnder(secrecyOfKey(name, style.secrets), values[index]);
  const isSecret =
    (layout === 'list' && followsSecretName(values, index, style.secrets)) ||
    isSecretName(own) ||
    (layout === 'call' ? keys : beside).some(isSecretName);
  if (isSecret) noteMasked(values[index], style);
  return isSecret ? MASKED : values[index];
}

/**
 * Returns `key: ` for a short, plain key that is not a secret's name, and `''` for any other key. The result
 * is cached, because these tests would be most of the cost of formatting an object.
 */
function showPlainKey(key: string, { secrets }: Style): string {
  if (holdsCopy(key, secrets)) return '';
  const known = secrets?.plainKeys.get(key);
  if (known) return known;
  if (key.length > 40 || NAMED_BY.has(key) || !PLAIN_KEY.test(key) || secrecyOfKey(key, secrets)) return '';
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

/**
 * Returns the indexes of a shape's values, in the order to show them. In a record, the keys that identify it
 * come first. Values that say little, such as `_events`, come last. The indexes come in rounds, and a second
 * round gets only the room that the first has left.
 */
function roundsOf({ layout, label, keys, values }: Shape): number[][] {
  const LEADING_KEY = /^(?:_?id|name|label|title|type|path|message|content|data|exitCode|stdout)$/;
  const indexes = values.map((_, index) => index);
  if (layout !== 'record') return [indexes];
  const isInternal = (index: number): boolean => !!label && /^_(?!id$)/.test(keys[index] as string);
  const ranks = values.map((value, index) => {
    if (isFunction(value) || isBlank(value) || (isArray(value) && !ownValue(value, 'length'))) return 2;
    if (LEADING_KEY.test(keys[index] as string)) return 0;
    return isInternal(index) ? 2 : 1;
  });
  indexes.sort((a, b) => (ranks[a] as number) - (ranks[b] as number));
  // An instance's internal objects give way to its other objects. But a Vue ref has its content in `_value`.
  const hasOthers = values.some((value, index) => isObject(value) && ranks[index] !== 2);
  const split = indexes.findIndex((index) => isObject(values[index]) && isInternal(index));
  if (split < 0 || !hasOthers || keys.includes('_value')) return [indexes];
  // A number or a text, such as `_total`, stays in the first round.
  const later = indexes.slice(split).filter((index) => isObject(values[index]) || isBlank(values[index]));
  return [indexes.filter((index) => !later.includes(index)), later];
}

/** Marks the values that are left out. In a small room there is no count, which would crowd out values. */
function showRest(count: number, room: number): string {
  return room < 30 ? '…' : `… ${count} more`;
}

// ─── Database errors ─────────────────────────────────────────────────────────────────────────────
// Takes a query's values and a stored row out of a database's error, and keeps its reason.

/** Matches the first word of an SQL statement. It skips quoted SQL, and words like `update failed`. */
const SQL_START = anyOf('i', [
  /(?:^|[\s(])select(?=\s+(?:distinct\s+)?(?:[*"`]|[\w.]+(?:[,(*]|\s+(?:as|from)\s)))/,
  /(?:^|\s)(?:update|delete from)(?=\s+(?:["`]|[\w.]+(?:\s+\w+){0,2}\s+(?:set|where|join)\s))/,
  /(?:^|\s)(?:insert|ignore|replace) into(?=\s+(?:["`]|[\w.]+\s*\(|[\w.]+\s+(?:values|set)\b))/,
  /(?:^|: )(?:call \w+\(|(?:create|alter) (?:user|role) )/,
]);
/** At the start of a message, this looser pattern is enough. It can also match a sentence. */
const LIKELY_SQL = /(?:^|: )\s*(?:select|update|delete)(?=\s[\s\S]{0,999}?\b(?:from|set)\s+[\w"`(])/i;

/** Each row has a marker, and a function that masks the text after it. Each runs once, in this order. */
const DATABASE_ERRORS: [marker: RegExp, mask: (rest: string, room: number) => string][] = [
  // Prisma. Its source lines and arguments are all indented or marked. Its reason starts a line.
  [/` invocation(?=:\n| in\n)/, (rest) => rest.replace(/(?: in\n.*)?[\s\S]*?(?:\n(?=[\w`"'([])|$)/, ': ')],
  // Drizzle
  [/Failed query: /, (rest) => rest.replace(/(\nparams: )[\s\S]+/, `$1${MASK}`)],
  // MariaDB's connector. Its parameters are not escaped, so they must go before Knex's dash is looked for.
  // If a parameter is missing, it writes the statement twice. The first comes after a literal `\n`.
  [/(?:\n|is not set\\n)sql: /, maskWithParameters],
  // Knex. The sure start goes first, because an apostrophe in a sentence would be taken for a quote.
  [SQL_START, maskKnexMessage],
  [LIKELY_SQL, maskKnexMessage],
  // Postgres and SQL Server. Of the two keys of an exclusion constraint, the first row masks the second.
  [/(?:[Ff]ailing row contains |key value is | key \(.{1,200}?\)=)\(/, (rest) => maskUpTo(rest, ').')],
  [/Key \(.{1,200}?\)=\(/, (rest) => maskUpTo(rest, ') already ', ') is ', ') conflicts with ')],
  // MySQL
  [/Duplicate entry (?=')/, (rest) => maskUpTo(rest, ' for key ')],
  // MongoDB
  [/ dup key: /, () => MASK],
];
/** Every marker except SQL, which is common outside errors and counts only with a dash after it. */
const SURE_MARKERS = /* @__PURE__ */ DATABASE_ERRORS.flatMap(([marker, mask]) =>
  mask === maskKnexMessage ? [] : marker,
);
const DATABASE_ERROR = anyOf('', SURE_MARKERS);

/** Looks for a marker in `start`, the start of the text. Only then does it read the text to its end. */
function maskDatabaseError(text: string, start: string, room: number): string {
  // Knex writes ` - `, but a search that starts with a dash is much faster than one that starts with a space.
  const mayBeKnex = (SQL_START.test(start) || LIKELY_SQL.test(start)) && text.includes('- ');
  if (!mayBeKnex && !DATABASE_ERROR.test(start)) return text;
  return DATABASE_ERRORS.reduce((kept, [marker, mask]) => {
    const found = marker.exec(kept);
    const end = found && found.index + found[0].length;
    return end ? kept.slice(0, end) + mask(kept.slice(end), room) : kept;
  }, text);
}

/** A value may hold any text, so this masks up to the last of its possible endings, or else all the text. */
function maskUpTo(text: string, ...endings: string[]): string {
  const end = Math.max(...endings.map((ending) => text.lastIndexOf(ending)));
  return end < 0 ? MASK : MASK + text.slice(end);
}

/** Matches the parts of a statement in which a dash or another kind of quote means nothing. */
const QUOTED_SQL = anyOf('gs', [
  /(?:'[^'\\]*(?:\\.[^'\\]*)*'?[^\s,)']*)+/, // A value.
  /-- [^\n]{0,200}\n/, // A comment.
  // A string in JSON, or MySQL's in a comparison, with the text before it. Postgres would quote both sides.
  /(?:[[:,]|[\w`] ?(?:[!=<>]+|like|LIKE) ?)"[^"\\]*(?:\\.[^"\\]*)*"(?![:.])/,
  /[\w`] (?:in|IN) ?\((?:"[^"\\]*(?:\\.[^"\\]*)*",? ?)+/, // MySQL's strings in a list.
  /"[^"]*"/, // A name. It is not masked.
]);
/** Matches a dash that may come before Knex's reason. Only MariaDB's reason starts with a bracket. */
const DASH = / - (?![\d$?]|\((?!conn)|interval\b)/;
/** Matches the end of a reason. Dashes there do not count: they are in values, or MikroORM added them. */
const REST_OF_REASON =
  /(?:Duplicate entry|Failing row|Key \(|key value is|SQLState:|\nsql: |(?:\n|\\n) - (?:detail|hint):).*/;
/** A search for this finds each dash, and steps over the text in which a dash does not count. */
const DASH_OR_SKIPPED = anyOf('gs', [QUOTED_SQL, REST_OF_REASON, DASH]);

/** Masks Knex's message: a statement, a dash and the reason. SQL has dashes too, so the last one counts. */
function maskKnexMessage(text: string, room: number): string {
  // The error's name and code need about this much room too, and the statement keeps at least this much.
  const RESERVE = 50;
  let dash = 0;
  for (const { 0: found, index = 0 } of text.matchAll(DASH_OR_SKIPPED)) if (found === ' - ') dash = index;
  if (dash === 0 || text.endsWith(`\nparams: ${MASK}`)) return text;
  const sql = maskStatement(text.slice(0, dash));
  const reason = text.slice(dash);
  // A long statement gives way to the reason. It is cut between words, so that no secret is cut in two.
  const sqlRoom = Math.max(room - reason.length - RESERVE, RESERVE);
  return (sql.length > sqlRoom ? `${sql.slice(0, sql.lastIndexOf(' ', sqlRoom) + 1)}…` : sql) + reason;
}

/** Masks the statement and the parameters that MariaDB's connector adds. Either may be cut short. */
function maskWithParameters(text: string): string {
  const [, sql = '', parameters] = /^([\s\S]*?)(?: - parameters:([\s\S])|\nsql: |$)/.exec(text) ?? [];
  // A `reprFunc` may return a line that is masked already. The error's fields then follow the mask.
  if (parameters === '*' && !text.includes('\n')) return text;
  return maskStatement(sql) + (parameters ? ` - parameters:${MASK}` : '');
}

/** Masks a statement's quoted values and comments, and all that follows the `values` of an insert. */
function maskStatement(sql: string): string {
  const unquoted = sql.replace(QUOTED_SQL, (part) => {
    if (/^['-]/.test(part)) return MASK;
    return part.startsWith('"') ? part : part.slice(0, part.indexOf('"')) + MASK;
  });
  return unquoted.replace(/(\svalues)\s*\([\s\S]*/i, `$1 ${MASK}`);
}

// ─── Secrets ─────────────────────────────────────────────────────────────────────────────────────
// Decides from a name whether its value is secret. Keys, parameters, pairs and text all use the same rules.

/**
 * Says which values are masked under a name.
 * - `'always'`: every value. The name or the position is in `redact`.
 * - `'filled'`: every value except `undefined`, `null`, `''` and booleans.
 * - `'text'`: strings and bytes, and lists or filters that hold them.
 * - `'unknown'`: strings. The name is lost, and it may have been a secret's name.
 * - `false`: no value.
 */
type Secrecy = 'always' | 'filled' | 'text' | 'unknown' | false;

interface Secrets {
  /** Matches the names that are secret for any type of value, including those from `redact`. */
  names: RegExp;
  /** Matches only the names from `redact`. */
  markedNames: RegExp | undefined;
  /** Matches the names that are secret only if their value is text. */
  textNames: RegExp;
  /** Matches text that may contain a secret's name. It only saves time: most text needs no other search. */
  mention: RegExp;
  /** The `redact` list. Its numbers are the positions of secret arguments. */
  marked: readonly unknown[];
  /** The `redact` option from `configure`. Its names are masked too. */
  configured: unknown;
  /** True if `redact` gives positions or is empty. The user has then said which arguments are secret. */
  isComplete: boolean;
  /** The cache of `showPlainKey`. */
  plainKeys: Map<string, string>;
  /** The secret arguments of a call, while its outcome is formatted. */
  copies: string[] | undefined;
}

const MASK = '***';
/** A name that ends in one of these masks a value of any type. */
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
  ...['privateKeys', 'codeVerifier', 'masterKey', 'secretValue', 'webhookUrl', 'cardNumber', 'mnemonic'],
  ...['mnemonicPhrase', 'seedPhrase', 'recoveryPhrase', 'basicAuth'],
];
/** These mask text when `code` or `codes` follows them, as in `backupCodes`. */
const SECRET_CODES = [
  ...['otp', 'mfa', 'backup', 'recovery', 'reset', 'verification'],
  ...['auth', 'authorization', 'security'],
];
/** These mask text when they are the whole last word of a name: `dbPass`, but not `bypass`. */
const TEXT_SECRET_WORDS = ['pass', 'pwd', 'pw', 'jwt'];
/** `SECRET` and `KEY` mask text in a variable such as `STRIPE_KEY`, but not in `cacheKey` or `SecretId`. */
const SECRET_VARIABLE = /(?:(?:\b|_)SECRET|[A-Z\d]_KEYS?)(?:_[A-Z\d_]*)?(?:\[\d+)?[\]:]?$/;
/**
 * Cookies, headers, variables, findings and parsed flags keep a value and its name in separate fields, as in
 * `{ name: 'token', value: 'x' }`. This maps the key of the value to the keys that may hold its name.
 */
const NAMED_BY = new Map<unknown, string[]>([
  ['value', ['name', 'key', 'property', 'path', 'field', 'param']],
  ['data', ['instancePath']],
  ['input', ['flag', 'arg']],
]);
const LETTER_OR_DIGIT = /[\p{L}\p{N}]/gu;
const BETWEEN_LETTERS = '(?:[-_. +]|%20|%5F)*';
const MAX_NAME_LENGTH = 100;

/** The list used for `redact: true`: built-in names only. */
const NOT_MARKED: readonly string[] = [];
/**
 * Caches compiled patterns by their `redact` list, because compiling costs more than logging many lines. The
 * lists are private copies, so they never change.
 */
const compiledSecrets = new WeakMap<object, Secrets>();

function secretsFor(redact: true | readonly unknown[], configured: unknown): Secrets {
  const list = redact === true ? NOT_MARKED : redact;
  let secrets = compiledSecrets.get(list);
  if (!secrets || secrets.configured !== configured) secrets = compileSecrets(list, configured);
  compiledSecrets.set(list, secrets);
  return secrets;
}

function compileSecrets(redact: readonly unknown[], configured: unknown): Secrets {
  // This matches all that `BETWEEN_LETTERS` matches and a little more, in less time.
  const ROUGHLY_BETWEEN_LETTERS = '[-_. +%025F]*?';
  const AFTER_NAME = /(?:\[\d+|[-_[\]]|%5[BD])*:?$/;
  const extraNames = [redact, configured].flat().filter(isString);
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
    copies: undefined,
  };
}

/** Returns a few words, one of which is in every name. For example, a search for `key` finds `apiKey`. */
function stemsOf(names: string[]): string[] {
  // `code` finds the names from `SECRET_CODES`. `key` and `secret` find those from `SECRET_VARIABLE`.
  // The other three only save time, since each replaces several longer names.
  const words = ['code', 'key', 'secret', 'auth', 'phrase', 'signature', ...names];
  const all = Array.from(new Set(words.map((name) => name.toLowerCase())));
  return all.filter((name) => !all.some((other) => other !== name && name.includes(other)));
}

/** Returns a pattern for the names. It allows separators between any two letters, as in `api_key`. */
function anySpellingOf(names: string[], separator: string): string {
  const spellings = names.map((name) => name.match(LETTER_OR_DIGIT)?.join(separator) ?? '');
  // Names with the same first letter share it, which makes a search faster.
  const groups = Array.from(new Set(spellings.map((spelling) => spelling.charAt(0))), (initial) => {
    const rests = spellings
      .filter((spelling) => spelling.startsWith(initial))
      .map((spelling) => spelling.slice(1));
    return `${initial}(?:${rests.join('|')})`;
  });
  return groups.join('|');
}

/** Returns which values are masked under a name. */
function secrecyOf(name: string, secrets: Secrets | undefined): Secrecy {
  // Matches one word of a name in any style, such as `db`, `Pass` or `JWT`.
  const WORD = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])/g;
  const ending = name.slice(-MAX_NAME_LENGTH);
  if (!secrets?.mention.test(ending)) return false;
  if (secrets.names.test(ending)) return secrets.markedNames?.test(ending) ? 'always' : 'filled';
  const lastWord = ending.match(WORD)?.pop()?.toLowerCase() ?? '';
  if (TEXT_SECRET_WORDS.includes(lastWord)) return 'text';
  return secrets.textNames.test(ending) || SECRET_VARIABLE.test(ending) ? 'text' : false;
}

/** Like `secrecyOf`, for an object's key. Elsewhere `auth` is an ordinary word, as in `http://auth:8080`. */
function secrecyOfKey(key: string, secrets: Secrets | undefined): Secrecy {
  return secrecyOf(key, secrets) || (secrets && key === 'auth' ? 'text' : false);
}

/** Returns true if a value must be masked under a name of this secrecy. */
function isSecretUnder(secrecy: Secrecy, value: unknown): boolean {
  if (!secrecy || secrecy === 'always') return !!secrecy;
  // These values reveal nothing. Also, a missing secret is often the very fault that the reader looks for.
  if (isBlank(value) || typeof value === 'boolean') return false;
  if (secrecy !== 'text') return secrecy === 'filled' || isString(value);
  // A value that cannot be read, such as a revoked proxy, may hold text.
  return attempt(() => holdsText(value)) ?? true;
}

/**
 * Keys and hashes come as strings, but also as bytes, in a list, in a filter like `{ [Op.eq]: 'x' }`, or as
 * the `stdout` of a command's result.
 */
function holdsText(value: unknown): boolean {
  const first = isArray(value) ? ownValue(value, 0) : value;
  if (!isObject(first)) return isString(first);
  const isFilter = lineage(first).length === 1 && plainShape(first, 0).layout === 'map';
  return ArrayBuffer.isView(first) || isFilter || !isBlank(inheritedValue(first, 'stdout'));
}

function secrecyOfArgument(index: number, signature: Signature, secrets: Secrets | undefined): Secrecy {
  // Compilers add this to a parameter that they rename, as in `token2` and `token$1`.
  const RENAMING_SUFFIX = /\$?\d+$/;
  if (secrets?.marked.includes(index)) return 'always';
  const { names } = signature;
  const last = names[names.length - 1];
  const declared = (index >= names.length && last?.startsWith('...') ? last : names[index]) ?? '';
  const name = declared.replace('...', '');
  const original = name.replace(RENAMING_SUFFIX, '');
  const ofName = secrecyOf(secrets?.names.test(original) ? original : name, secrets);
  return ofName || secrecyIfLost(isLostName(declared, signature), secrets);
}

/**
 * A function such as `hashPassword(plain)` may take its secret under any name. So all its text arguments are
 * masked, unless `redact` says which arguments are secret.
 */
function secrecyOfAnyArgument(functionName: string, secrets: Secrets | undefined): Secrecy {
  return secrets && !secrets.isComplete && /password/i.test(functionName) ? 'text' : false;
}

/** A lost name may have been a secret's name. So it masks, unless `redact` lists the secret arguments. */
function secrecyIfLost(isLost: boolean, secrets: Secrets | undefined): Secrecy {
  return isLost && secrets && !secrets.isComplete ? 'unknown' : false;
}

/** Returns true for an argument such as `DB_PASSWORD`, `db.password` or `/run/secrets/api_key`. */
function asksForSecret(arg: unknown, secrets: Secrets | undefined): boolean {
  // A source file such as `reset-password.tsx` is only about a secret.
  const NAME = /^(?!.*\.(?:[cm]?[jt]sx?|md|html|vue)$)[\w$./:-]+$/;
  return isString(arg) && arg.length <= 200 && NAME.test(arg) && !!secrecyOf(arg, secrets);
}

function holdsCopy(text: string, secrets: Secrets | undefined): boolean {
  return !!secrets?.copies?.some((copy) => text.includes(copy));
}

/** The longest goes first, because one secret may be a part of another. */
function maskCopies(text: string, copies: string[] = []): string {
  return copies.sort((a, b) => b.length - a.length).reduce((rest, copy) => rest.split(copy).join(MASK), text);
}

function looksLikeName(value: unknown): value is string {
  return isString(value) && /^[\w$.-]{1,100}:?$/.test(value);
}

/**
 * Returns true if the item before this one names a secret, as in `['cookie', 'sid=1']` or
 * `['psql', '--password', 'x']`. A plain list of names, such as `['id', 'password', 'email']`, is not masked.
 */
function followsSecretName(list: readonly unknown[], index: number, secrets: Secrets | undefined): boolean {
  const name = index > 0 && list[index - 1];
  if (secrets && isString(list[index]) && isCommandPassword(list, index)) return true;
  if (!looksLikeName(name) || !isSecretUnder(secrecyOf(name, secrets), list[index])) return false;
  const neighbours = Array.prototype.slice.call(list, Math.max(index - 3, 0), index + 3);
  const isListOfNames = neighbours.length > 2 && neighbours.every(looksLikeName);
  return name.startsWith('-') || !isListOfNames || /\d/.test(list[index] as string);
}

/** Returns true if an item of a command's argument list holds its password, as in `['-u', 'a:b']`. */
function isCommandPassword(list: readonly unknown[], index: number): boolean {
  const item = list[index];
  const isFlag = (value: unknown): boolean => isString(value) && value.startsWith('-');
  if (!isString(item) || !(isFlag(item) || (index > 0 && isFlag(list[index - 1])))) return false;
  const words = Array.prototype.slice.call(list, Math.max(index - FEW, 0), index + 1).filter(isString);
  const line = words.map((word) => ` ${word.slice(0, 100)}`).join('');
  return !maskAfter(line, COMMAND_PASSWORDS).endsWith(item.slice(0, 100));
}

/**
 * The prefixes of the API keys of Stripe, GitHub, Slack, Google and others. `sk-` needs a long word after it,
 * because it also starts paths and CSS classes.
 */
const KEY_PREFIX = anyOf('', [
  /[sr]k_(?:live|test)_|gh[opsur]_|github_pat_|xox[a-z]-|AIza|sk-(?=[\w-]{0,40}\w{12})/,
  /sb_secret_|sbp_|glpat-|gsk_|xapp-|shpat_|SG\.|AQ\./,
]);
/** A digit or mixed letter case tells a key from a name that has the same prefix. */
const PREFIXED_KEY = `(?:${KEY_PREFIX.source})(?=[\\w.-]{0,99}(?:\\d|[a-z][A-Z]))[\\w-]{20}`;
/** These keys may have no digit, but no name has so long a word. */
const ONE_WORD_KEY = /(?:npm_|hf_|xai-|pplx-)[a-zA-Z\d]{20}|whsec_[\w+/=]{20,}/;
/** Matches an API key, which may go on after a dot. As a row of `KNOWN_SECRET`, it would be much slower. */
const API_KEY = new RegExp(`\\b(?:${PREFIXED_KEY}|${ONE_WORD_KEY.source})[\\w-]*(?:\\.[\\w-]+)*`, 'g');
/** Matches the other secrets that can be recognised by how they start, under any name or none. */
const KNOWN_SECRET = anyOf('g', [
  /-----BEGIN[A-Z\d ]* PRIVATE KEY[\s\S]*?(?:-----END[A-Z\d ]*-----|$)/, // A PEM private key.
  /eyJ[\w-]{7,999}\.[\w.-]{12,}/, // A JWT, which starts with `{"` in base64.
  /\$(?:2[abxy]?\$\d\d|argon2\w+)(?:\$[\w.+/=]+(?:,\w=\d+)*)+/, // A bcrypt or argon2 hash.
]);
/** Matches a property's key that needs no quotes and no masking. */
const PLAIN_KEY = new RegExp(`^(?!${API_KEY.source}|${KNOWN_SECRET.source}|\\d{14})[\\w$]+$`);

/** Matches a password after its flag, quoted or not. Docker's `-p 8080:80` is no password. */
const FLAG_VALUE = /(?![\d.]+:\d)(?:"[^"]*"?|'[^']*'?|\S+)/;
/** Each pattern matches a password on a command line, and captures the text before it. */
const COMMAND_PASSWORDS = /* @__PURE__ */ [
  /(\s(?:-[a-zA-Z]{0,9}u|--user|--proxy-user)[ =]?["']?(?!\d+:\d)[\w.@+-]{0,99}:)(?!\/\/)/, // curl -u app:pw
  /((?:\bmysql|\bmariadb|\s-u(?!ser)|\s--user)[^;&|]{0,200}?\s-p)/, // mysql -ppw
  /(\b(?:login|sshpass|mongo\w{0,9})\s(?:[^;&|]{0,200}?\s)?-p ?)/, // docker login -p pw
  /(\bredis-cli\s(?:[^;&|]{0,200}?\s)?-a )/, // redis-cli -a pw
  // echo pw | docker login --password-stdin
  /(\becho (?:-n )?)(?=[^|]{1,400}\|[^;&|]{0,200}?(?:--password-stdin|--with-token|sudo -S))/,
].map(({ source }) => new RegExp(source + FLAG_VALUE.source, 'g'));
/** Matches the password in an address with no scheme, such as `app:pw@tcp(db)/shop` or `app:pw@db:3306`. */
const ADDRESS_PASSWORD =
  /(\w:)(?!\/\/)(?:\S{1,200}(?=@\w*\()|[^\s/]{1,200}(?=@(?:[a-z][\w.-]*)?(?::\d+\b|\/)))/g;
/** Some services take a token as the user, in a URL or after curl's `-u`. */
const BEFORE_USER = /:\/\/(?=[\w-]+(?::[^\s/]{0,200})?@)|\s-u ["']?(?=[\w-]+:)/;
const BEFORE_QUERY_VALUE = /(?:^|[?&])(?:key|sig|signature|code|auth)=/;
/** Matches a long word with a digit, where only a credential would be so long. */
const URL_CREDENTIAL = new RegExp(
  `(${BEFORE_USER.source}|${BEFORE_QUERY_VALUE.source})(?=[\\w%-]{0,40}\\d)[\\w%-]{16,}`,
  'gi',
);
/** Matches a URL, or the path of a request. It skips `file://` and the usual folders of temporary files. */
const URL_OR_PATH = /(?:[^e]:\/|^| )\/(?!(?:var|tmp|home|Users|private|nix)\/)\S+/g;
/** The forms of the large card networks. No timestamp of our time starts with these digits. */
const CARD_FORM = anyOf('', [
  /(?:4\d|5[1-5]|2[2-7]|3[0568]|6[0245])\d\d(?:[ -]?\d{4}){3}/, // 16 digits, as most cards have.
  /3[04678]\d\d[ -]?\d{6}[ -]?\d{4,5}/, // American Express and Diners Club.
]);
const CARD_NUMBER = /* @__PURE__ */ standingAlone(CARD_FORM);
const LEAST_CARD_NUMBER = 3e13;

// The clues only save time. Text with no clue skips the searches for secrets of a known form, so a new form
// needs a clue too.
const SHORT_CLUE = anyOf('i', [
  /bearer|basic |identified|eyJ|whsec_|-BEGIN|\$(?:2[a-z]?\$|argon)/, // The start of a secret.
  /\s--?(?:[a-z]{0,9}u|[apsw])/, // A flag from `COMMAND_PASSWORDS`.
  /@[\w.-]*[(:/]/, // The host after an `ADDRESS_PASSWORD`.
  /[2-6]\d{3}(?:[ -]?\d\d){5}/, // A card number.
]);
const LONG_CLUE = anyOf('', [
  API_KEY,
  /(?:=|:\/\/)[\w%-]{16}/, // A `URL_CREDENTIAL`.
  /[^\w\s-](?![\da-f]{8}-[\da-f-]{27}(?![\w-]))[\w-]{20}/, // A token in a path, but not a UUID.
]);
/** Each long clue has such a word. V8 finds a repeated class several times as fast as one with `{16}`. */
const LONG_WORD = /* @__PURE__ */ new RegExp(/* @__PURE__ */ '[\\w%-]'.repeat(16));

function hasLongClue(text: string): boolean {
  return LONG_WORD.test(text) && LONG_CLUE.test(text);
}

/** Returns a pattern for a form that is not a part of a longer id or of a decimal number. */
function standingAlone(form: RegExp): RegExp {
  return new RegExp(`(^|[^\\w.-])(${form.source})(?![\\w-]|\\.\\d)`, 'g');
}

/** Masks the secrets that are known by their form and their place. */
function maskForms(text: string): string {
  return maskAfter(text, [...COMMAND_PASSWORDS, ADDRESS_PASSWORD, URL_CREDENTIAL])
    .replace(URL_OR_PATH, (url) => url.replace(/[\w-]{20,}/g, (word) => (isRandom(word) ? MASK : word)))
    .replace(CARD_NUMBER, (all, before, card) => (hasCheckDigit(card) ? before + MASK : all));
}

/** Masks what each pattern matches after its group. */
function maskAfter(text: string, patterns: RegExp[]): string {
  return patterns.reduce((masked, pattern) => masked.replace(pattern, `$1${MASK}`), text);
}

/** In a name, a digit or a capital mostly starts a whole word. This matches the places where it does not. */
const ODD_JOINT = anyOf('g', [
  /\d(?=[a-zA-Z](?![a-z]{4}))|[a-zA-Z](?=\d)/, // Between a digit and a letter.
  /[a-z](?=[A-Z](?![a-z]{2}))|[A-Z](?=[A-Z][a-z](?![a-z]))/, // Before a capital.
]);

/** Tells a random token from a name, a UUID, a commit's hash and the shorter hexadecimal ids. */
function isRandom(word: string): boolean {
  const KNOWN_ID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|\b(?:[\da-f]{40}|[\da-f]{1,31})\b/gi;
  return (word.replace(KNOWN_ID, '').match(ODD_JOINT)?.length ?? 0) >= 3;
}

/** Runs the Luhn test, which every card number passes. */
function hasCheckDigit(card: string): boolean {
  const digits = Array.from(card.replace(/\D/g, ''), Number).reverse();
  const counted = digits.map((digit, index) => (index % 2 && digit < 9 ? (digit * 2) % 9 : digit));
  return counted.reduce((sum, digit) => sum + digit) % 10 === 0;
}

/** Matches text that may need masking or escaping. Other text needs neither, unless it has a long clue. */
const SPECIAL_TEXT = anyOf('i', [/[^\w .,@/()+-]|--|row contains|key value| - /, SHORT_CLUE]);

/** Matches a web address with a port. The port is not a password, even if the path or query has an `@`. */
const WEB_PORT = /https?:\/\/[^\s:/@]*:\d+[/?]/;
/** Matches `//user:`, even if one of its slashes is missing. */
const URL_USER = /(?:(?:^|[^/])\/\/|:\/)[^\s:/[]*:/;
const NOT_A_PORT = /(?!\s|\d+\b(?!\S{0,999}@))/;
/** A password may itself contain `@`. It ends at the first `@` that is clearly followed by a host. */
const UP_TO_SURE_HOST = /\S*?(?=@[\w-]+[.:][\w.:-]+(?:[/\s]|$))/;
/** If no host is clear, the password ends at the last `@` before a space. */
const UP_TO_LAST_AT_SIGN = /[^@]*(?=@)(?:\S*(?=@))?/;
// If no `@` follows, the last group takes the rest of the text, so that the rest is searched only once.
const URL_PASSWORD = new RegExp(
  `${WEB_PORT.source}|(${URL_USER.source}${NOT_A_PORT.source})` +
    `(?:${UP_TO_SURE_HOST.source}|${UP_TO_LAST_AT_SIGN.source}|(.*))`,
  'gs',
);

/** Replaces each secret that can be recognised in a text with `***`. */
function maskText(text: string, secrets: Secrets | undefined): string {
  const BEARER = /\b(bearer\s+)(?!(?:token|authentication|scheme)[.:;)]?(?:[\s"',]|$))[^\s"',]+/gi;
  // A URL's password cannot run past the end of a JSON string. That end is a quote, then JSON's punctuation,
  // and then another quote, with no `@` in between.
  const END_OF_JSON_STRING = /(?="[\s,:\]}][^"@]*")/;
  if (!secrets) return text;
  let masked = text.includes('@') ? text.split(END_OF_JSON_STRING).map(maskUrls).join('') : text;
  const hasForm = SHORT_CLUE.test(masked) || hasLongClue(masked);
  const hasName = secrets.mention.test(masked);
  // The surest rules go first, because a wrong guess may mask the name of the next secret.
  if (hasForm) masked = maskAfter(masked, [BEARER]).replace(API_KEY, MASK).replace(KNOWN_SECRET, MASK);
  if (hasName) masked = maskByNames(masked, secrets);
  if (hasForm) masked = maskForms(masked);
  return hasForm || hasName ? maskAnnounced(masked, secrets) : masked;
}

/** Masks the secrets in `PASSWORD 'abc'`, `Basic YWRhOmFiYw==` and `<password>abc</password>`. */
function maskAnnounced(text: string, secrets: Secrets): string {
  const SQL_PASSWORD = /(\b(?:password|identified(?: with \w+)? by)\s+)(?:'[^']*'?|"[^"]*"?)+/gi;
  const BASIC = /(\bBasic )(?![A-Z]?[a-z]+\b)[A-Za-z\d+/]{12,}=*/g;
  // The closing tag is optional, so that a text without one is searched only once. `<!` starts CDATA.
  const XML_CONTENT = />(?!\s*<\/)[^<]*(?:<![^<]*)*(?:<\/([\w:.-]+))?/g;
  return maskAfter(text, [SQL_PASSWORD, BASIC]).replace(XML_CONTENT, (content, tag = '') =>
    secrecyOf(tag, secrets) ? `>${MASK}</${tag}` : content,
  );
}

function maskByNames(text: string, secrets: Secrets): string {
  // The values of these headers contain spaces, so they are masked to the end of the line.
  const HEADER_LINE = /((?:authorization|cookie): *)[^\s'"].*/gi;
  // Yup, Joi and Mongoose quote the input that they reject in these ways.
  const REJECTED_INPUT = /((?:value was:|(?:the|with|for) value|Path `[^`]*`) \(?)(?:`[^`]*`?|"[^"]*"?)/g;
  const cleared = text.replace(HEADER_LINE, `$1${MASK}`);
  const unquoted = cleared.replace(REJECTED_INPUT, `$1${MASK}`);
  // Quoted input is masked only if the text holds a secret's name, so test the end of each word.
  const wordEnds = unquoted === cleared ? [] : Array.from(text.matchAll(/\W|$/g));
  const quotesSecret = wordEnds.some(({ index }) => secrecyOf(text.slice(0, index), secrets));
  return maskAssignments(quotesSecret ? unquoted : cleared, secrets);
}

function maskUrls(text: string): string {
  return text.replace(URL_PASSWORD, (all, user, rest) => (user && rest === undefined ? user + MASK : all));
}

/** Matches the text between a name and its value. */
const ASSIGNS = anyOf('g', [
  /(?:["`]? = |["`]=)(?![?$])|=/, // In a query, or in SQL, where `?` and `$1` are only placeholders.
  /\\?["'](?: .\[31m[^:]{0,40}| \[[\d, ]+\])?\s*:\s*/, // In JSON. `Joi.assert` puts a note after a name.
  /:(?:\s*(?=['"])|[ \t]+|(?![*/:]))/, // In prose.
  /(--\w[\w.-]{0,40}) +(?![- =])/, // On a command line. It captures the flag.
]);

/** Matches a value that starts with a quote or a bracket. */
const ENCLOSED_VALUE = anyOf('', [
  /\\"[\s\S]*?(?:\\"|$)/, // In escaped quotes.
  /"(?:\\[\s\S]|[^"])*"?|'[^']*'?/, // In quotes.
  /[[{][\s\S]*/, // In brackets. Their end is hard to find, so this takes all the rest.
]);
/** In a query or in JSON, any other value ends at a delimiter. In prose, it ends only at a space. */
const DELIMITED_VALUE = anyOf('iy', [ENCLOSED_VALUE, /(?:basic |bearer )?[^\s&#"]+/]);
const PROSE_VALUE = anyOf('iy', [ENCLOSED_VALUE, /(?:basic |bearer )?\S+/]);

/**
 * Returns true if the text after a secret's name and a colon is not a secret, but more of a sentence.
 * Examples are `Unexpected token: }`, `tests pass: 12` and `Invalid token: expired`.
 */
function isProse(before: string, value: string, secrecy: Secrecy): boolean {
  const NOT_TEXT = /^(\{|(-?\d[\d.:]*|true|false|null)\W*($|"))/;
  const MID_SENTENCE_TOKEN = /[a-z] token$/i;
  const SHORT_WORD = /^[a-z]{1,10}[.,;:)']*($|\\?")/;
  if (secrecy === 'filled' && MID_SENTENCE_TOKEN.test(before) && SHORT_WORD.test(value)) return true;
  return /^[{}()[\]<>,;.=]+$/.test(value) || (secrecy === 'text' && NOT_TEXT.test(value));
}

/** Masks each value that follows a secret's name in a text, as in `token=abc` or `--password abc`. */
function maskAssignments(text: string, secrets: Secrets): string {
  const ENOUGH_TO_JUDGE = 200;
  let masked = '';
  let position = 0;
  for (const { 0: operator, 1: flag, index = 0 } of text.matchAll(ASSIGNS)) {
    const start = index + operator.length;
    // A masked value may end in the next name, as in `secret: password: x`. That name's value is masked too.
    if (start < position) continue;
    const before = flag ?? text.substring(index - MAX_NAME_LENGTH, index);
    // A name from `names` may have several words, as in `api key`. For other names, test only the last word,
    // because `password` may be anywhere in a sentence.
    const name = secrets.names.test(before) ? before : (before.split(/[^\w.%[\]-]/).pop() ?? '');
    const secrecy = secrecyOf(name, secrets);
    if (!secrecy) continue;

    const pattern = flag || operator.startsWith(':') ? PROSE_VALUE : DELIMITED_VALUE;
    // A value may run to the end of the text. Reading all of each value that then shows would be quadratic.
    const opening = matchAt(pattern, text.slice(start, start + ENOUGH_TO_JUDGE), 0);
    if (!opening || (operator.includes(':') && isProse(before, opening, secrecy))) continue;
    masked += text.slice(position, start) + MASK;
    position = start + matchAt(pattern, text, start).length;
  }
  return masked + text.slice(position);
}

// ─── Content ─────────────────────────────────────────────────────────────────────────────────────
// Reads what an object holds, so that it can be formatted or compared.

/** Stands for an item that an array does not have. */
const HOLE = Symbol('<empty>');

/** The content of an object. An `atom` shows only its label, and a `call` reads like `URL(…)`. */
interface Shape {
  layout: 'atom' | 'record' | 'map' | 'list' | 'set' | 'call';
  label: string;
  values: unknown[];
  /** The key of each value that has one. In a call, the fields that the call's text replaces. */
  keys: unknown[];
  /** How many values there are, including those that were not read. */
  count: number;
  /** An error's message. It is separate from the label, because joining the two would copy a huge message. */
  message: string;
  /** True if the shape leaves out the object's own fields. A comparison must then read them separately. */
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

/** Reads an object's content, but no more than `limit` of its values. */
function shapeOf(value: object, limit: number): Shape {
  if (isFunction(value)) return shape('atom', `[${`Function ${nameOf(value)}`.trim()}]`);
  if (isArray(value)) return arrayShape(value, limit);
  if (getPrototypeOf(value) === Object.prototype && !('then' in value)) return plainShape(value, limit);
  // Next returns proxies of promises. Even listing their keys would make a static page dynamic.
  if (isPlainPromise(value)) return summary(shape('record', 'Promise'));
  const prototypes = lineage(value).slice(1);
  // With big.js, only the instance has a `constructor`.
  const className = [...prototypes, value].map(classNameOf).find(Boolean);
  const label = className || tagOf(value);
  const prototype = prototypes.find(isPlatformPrototype);
  if (prototype) return platformShape({ value, prototype, label, limit });
  // The `Command` of commander holds the whole command line, with no names to mask it by.
  if (isWorkNotData(value) || ownValue(value, 'rawArgs')) return summary(shape('atom', label || 'Object'));
  // A page of results shows only its `data`. Its other fields hold the request, which may have secrets.
  if (isPage(value)) return summary(shape('record', label, [ownValue(value, 'data')], ['data']));
  if (!label && prototypes.length === 0) return plainShape(value, limit);
  const record = recordShape(label, value, limit);
  return (className && attempt(() => describedShape(value, record))) || record;
}

/** Marks a time that leaves out work which went on after the call. */
const NOT_AWAITED = ' (not awaited)';

/** Returns true for a result that stands for work which is still to be done, such as a query or a stream. */
function leavesWork(result: object): boolean {
  // These show their fields like any other object, unlike the work that `isWorkNotData` knows.
  const OTHER_WORK = /^(?:ChildProcess|Subprocess|Generator|Iterator Helper)$/;
  try {
    if (isArray(result)) {
      return itemsShape(result, FEW).values.some((item) => isObject(item) && needsAwaiting(item));
    }
    if (needsAwaiting(result) || OTHER_WORK.test(tagOf(result) || typeNameOf(result))) return true;
    // Node's requests are streams too, but a function that returns one leaves no work behind.
    return isWorkNotData(result) && !lineage(result).some(isPlatformPrototype);
  } catch {
    return false;
  }
}

/** The prototypes of results that have left no work, and the one of them that was seen last. */
const ordinaryPrototypes = new WeakSet<object>();
let lastOrdinaryPrototype: object | undefined;

/**
 * Like `leavesWork`, but fast enough for each tallied call. It tests each class only once. After a
 * function's early calls, it tests only the first item of a list.
 */
function seemsToLeaveWork(result: object, calls: number): boolean {
  const EARLY_CALLS = 100;
  try {
    const prototype = getPrototypeOf(result);
    if (prototype === lastOrdinaryPrototype) return false;
    if (prototype === Object.prototype || prototype === null) {
      return ('then' in result || Symbol.asyncIterator in result) && leavesWork(result);
    }
    if (isArray(result)) {
      const first = ownValue(result, 0);
      return (calls <= EARLY_CALLS || (isObject(first) && 'then' in first)) && leavesWork(result);
    }
    if (!ordinaryPrototypes.has(prototype) && leavesWork(result)) return true;
    ordinaryPrototypes.add(prototype);
    lastOrdinaryPrototype = prototype;
  } catch {
    // A revoked proxy cannot be read.
  }
  return false;
}

function summary(of: Shape): Shape {
  return { ...of, isSummary: true };
}

function listShape(label: string, list: object, length: number, limit: number): Shape {
  const values: unknown[] = [];
  for (let index = 0; index < length && index < limit; index++) {
    const value = ownValue(list, index);
    values.push(value === undefined && !(index in list) ? HOLE : value);
  }
  return shape('list', label, values, [], length);
}

function itemsShape(array: unknown[], limit: number): Shape {
  return listShape('', array, ownValue(array, 'length') as number, limit);
}

/** Reads an array's items and, if it is short, its named keys. Listing keys lists every index too. */
function arrayShape(array: unknown[], limit: number): Shape {
  const list = itemsShape(array, limit);
  if (list.count > Math.min(FEW, limit)) return list;
  // The `input` of a match is the whole text that was searched, which may hold secrets.
  for (const key of Object.keys(array).filter((each) => !/^(?:\d+|input)$/.test(each))) {
    list.keys[list.count++] = key;
    list.values.push(ownValue(array, key));
  }
  return list;
}

function recordShape(label: string, record: object, limit: number): Shape {
  const keys = Object.keys(record);
  const count = keys.length;
  if (count > limit) keys.length = limit;
  const values = keys.map((key) => ownValue(record, key));
  return shape('record', label, values, keys, count);
}

/**
 * Reads a plain object. A filter such as Sequelize's may have only symbol keys. Looking for symbols on every
 * object is too slow, so they are read only if there are no string keys.
 */
function plainShape(object: object, limit: number): Shape {
  const record = recordShape('', object, limit);
  if (record.count > 0) return record;
  const keys = ownKeys(object).filter((key) => getOwnPropertyDescriptor(object, key)?.enumerable);
  const values = keys.map((key) => ownValue(object, key));
  return keys.length > 0 ? shape('map', '', values, keys) : record;
}

/**
 * Describes an instance by its `toJSON`. If it has none, this uses `toString` for an instance that has no
 * fields or hides them from `console.log`. Returns nothing if the fields should show instead.
 */
function describedShape(value: object, { label, keys, count }: Shape): Shape | undefined {
  const toJSON = inheritedValue(value, 'toJSON');
  const usesToString = toJSON === undefined && (count === 0 || hasMethod(value, INSPECTION_HOOK));
  const describe = usesToString ? inheritedValue(value, 'toString') : toJSON;
  // Describing an iterator, such as a lodash chain, would run it.
  const description = isFunction(describe) && !hasMethod(value, 'next') ? apply(describe, value, []) : value;
  if (description === undefined || description === value) return undefined;
  // `toString` may print a secret field without its name, so the names of the fields go with the text.
  return { ...shape('call', label, [description], usesToString ? keys : []), isSummary: usesToString };
}

/** An instance of a platform's class. `prototype` is that class's prototype in the instance's realm. */
interface Instance {
  value: object;
  prototype: object;
  label: string;
  limit: number;
}

/** The fields to show of Node's requests and responses. */
const NODE_CLASSES: Record<string, string[]> = {
  IncomingMessage: ['method', 'url', 'statusCode'],
  ServerResponse: ['statusCode'],
  ClientRequest: ['method', 'host', 'path'],
  Http2ServerRequest: ['method', 'url'],
  Http2ServerResponse: ['statusCode'],
};

/**
 * For the platform's other classes, the fields to show or a function that reads them. Classes are listed by
 * name, because that also works across realms.
 */
const PLATFORM_CLASSES: Record<string, string[] | ((instance: Instance) => Shape)> = {
  Request: ['method', 'url'],
  Response: ['status', 'url'],
  File: ['name', 'size', 'type'],
  Blob: ['name', 'size', 'type'], // Bun's files are blobs that have a name.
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

/**
 * On Node, Hono's requests and responses only inherit from the platform's classes. Only these getters are
 * safe to run on them. The others do work that can lose a header.
 */
const LOOKALIKE_FIELDS: Record<string, string[]> = { Request: ['method', 'url'], Response: ['status'] };

function platformShape(instance: Instance): Shape {
  const { value, prototype, label } = instance;
  const name = classNameOf(prototype);
  const reader = PLATFORM_CLASSES[name] ?? NODE_CLASSES[name] ?? [];
  const read = isArray(reader) ? (of: Instance): Shape => fieldsShape(of, reader) : reader;
  // A proxy cannot reach private fields.
  // But if it binds methods, as Next's does, `valueOf` returns its target.
  const target = (): object => (holderOf(value, 'valueOf') ? value : value.valueOf());
  const safeKeys = LOOKALIKE_FIELDS[name];
  let found = attempt(() => read(instance)) ?? attempt(() => read({ ...instance, value: target() }));
  found ??= safeKeys && attempt(() => fieldsShape({ ...instance, prototype: value, label: name }, safeKeys));
  return found ?? summary(shape('atom', `${label} ${UNREADABLE}`));
}

/**
 * A program may have its own class called `Request` or `Map`. The platform's class is native, has a matching
 * `Symbol.toStringTag`, or is a stream.
 */
function isPlatformPrototype(prototype: object): boolean {
  const name = classNameOf(prototype);
  if (ownValue(NODE_CLASSES, name)) return lineage(prototype).map(classNameOf).includes('Stream');
  if (!ownValue(PLATFORM_CLASSES, name)) return false;
  return ownValue(prototype, Symbol.toStringTag) === name || isNative(classOf(prototype));
}

/** Reads a field. If it is behind a getter, only the platform's own getter runs, and never a subclass's. */
function platformField({ value, prototype }: Instance, key: string): unknown {
  const found = inheritedValue(value, key);
  const getter = found === GETTER && descriptorOf(prototype, key)?.get;
  return getter ? apply(getter, value, []) : found;
}

function fieldsShape(instance: Instance, keys: string[]): Shape {
  const given = keys.map((key) => [key, platformField(instance, key)]).filter(([, field]) => !isBlank(field));
  const label = isShortName(instance.label) ? classNameOf(instance.prototype) : instance.label;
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

/** Reads entries through the instance's own iterator, because Next's subclasses keep them elsewhere. */
function entriesShape({ value, label }: Instance): Shape {
  const entries = Array.from(value as Iterable<[string, unknown]>);
  const keys = entries.map(([key]) => key);
  const values = entries.map(([, item]) => item);
  return summary(shape('map', `${label}(${entries.length})`, values, keys));
}

function bytesShape({ value, prototype, label, limit }: Instance, lengthKey: string, items: object): Shape {
  const length = Reflect.get(prototype, lengthKey, value);
  return listShape(`${label}(${length})`, items, length, limit);
}

/** Reads an error: its name, its message, and the fields that explain it. */
function errorShape(instance: Instance): Shape {
  const { value, limit } = instance;
  const status = !('statusCode' in value) && innerStatus(value);
  const field = (key: string): unknown => (key === 'statusCode' && status) || platformField(instance, key);
  const name = field('name');
  const message = field('message');
  const label = isString(name) && name !== 'Error' ? name : instance.label;
  // Zod's message is only the JSON of its issues, which may also hold the input.
  const mayBeZod = message === GETTER || label.endsWith('ZodError');
  const findings = mayBeZod && isArray(field('issues')) ? 'issues' : 'errors';
  const own = Object.getOwnPropertyNames(value).filter((key) => isShownField(value, key));
  // `using` throws this error if both its body and its disposal fail. It holds the two real errors.
  const suppressed = label === 'SuppressedError' ? ['error', 'suppressed'] : [];
  const wanted = new Set(['code', 'status', 'statusCode', 'cause', ...suppressed, findings, ...own]);
  const keys = Array.from(wanted).filter((key) => field(key) !== undefined);
  const values = keys.map((key) => (key === findings ? withoutInput(field(key), limit) : field(key)));
  const result = shape(keys.length > 0 ? 'record' : 'atom', label, values, keys);
  if (findings === 'errors' && message !== undefined) result.message = messageText(message);
  return result;
}

/** Returns the status that an error from the AWS SDK or from Boom keeps inside one of its fields. */
function innerStatus(error: object): unknown {
  const read = (key: string, innerKey: string): unknown => ownValue(Object(ownValue(error, key)), innerKey);
  return [read('$metadata', 'httpStatusCode'), read('output', 'statusCode')].find(Number.isInteger);
}

/** Converts an error's message to text, without running any of the program's code. */
function messageText(message: unknown): string {
  if (message === GETTER) return '[Getter]';
  return isObject(message) ? '[Object]' : String(message);
}

function isShownField(error: object, key: string): boolean {
  // These fields never show. They are noise, the rejected input, or a way to sign in.
  const HIDDEN_KEY = /^(?:stack|errno|value|sid|pin|otp)$|(?:session_?id|auth\w*code)$/i;
  // These codes say what went wrong. Any other code, such as `inviteCode`, may be a secret.
  const SHOWN_CODE = /(?:^|err|error|status|exit|response|result|reason|decline|failure|sub|http)_?code$/i;
  // Strings show only under these keys. Other strings tend to hold input, SQL or a command's output.
  const SHOWN_KEY = /(?:id|type|kind|code|reason|table|column|constraint)$/i;
  if (HIDDEN_KEY.test(key) || !getOwnPropertyDescriptor(error, key)?.enumerable) return false;
  if (/code$/i.test(key) && !SHOWN_CODE.test(key)) return false;
  const type = typeof ownValue(error, key);
  return type === 'string' ? SHOWN_KEY.test(key) : ['number', 'bigint', 'boolean'].includes(type);
}

const MESSAGE_KEYS = ['message', 'msg', 'constraints', 'children', 'detail'];
/**
 * A finding is one problem that a validator or a batch reports. It shows only the first key that it has from
 * each of these lists. So it shows where the problem is, and then its message, or else a code and a reason.
 * Its other keys may hold the rejected input.
 */
const FINDING_KEYS = [
  ['path', 'instancePath', 'property', 'field', 'param', 'key'],
  [...MESSAGE_KEYS, 'code', 'status'],
  [...MESSAGE_KEYS, 'errors', 'error', 'reason', 'title'],
];
/** An object in a list, or under one of these keys, is always a finding. A group would show all its keys. */
const NEVER_A_GROUP: unknown[] = ['list', 'error', 'reason', 'title', 'status'];
/** Joi, Valibot, Zod and Elasticsearch repeat the input in a finding's message in these ways. */
const INPUT_IN_FINDING =
  /(with value |received:? |Preview of field's value: )(?:["'][\s\S]*["']|-?\d[\d.]*)/gi;

/**
 * Copies an error's `errors` or `issues` without the rejected input. Findings come in lists, or in groups
 * keyed by field name. Any `Error` among them is kept as it is. It reads up to `limit` objects.
 */
function withoutInput(findings: unknown, limit: number): unknown {
  let objectsLeft = limit;
  // `place` is `'list'` for an item of a list, or else the key that a finding has the value under.
  function copy(value: unknown, place?: string): unknown {
    if (isString(value)) return value.replace(INPUT_IN_FINDING, '$1***');
    if (!isObject(value) || lineage(value).map(classNameOf).includes('Error')) return value;
    if (objectsLeft-- <= 0) return '…';
    const { layout, keys, values, count } = isArray(value) ? itemsShape(value, limit) : shapeOf(value, limit);
    // A string in the outermost list belongs to no finding, so it shows like any other string.
    const copyItem = (item: unknown): unknown =>
      value === findings && !isObject(item) ? item : copy(item, 'list');
    if (isArray(value)) return Object.assign(values.map(copyItem), { length: count });
    // A record's shape has read the platform's getters, such as the `status` of a Response.
    const field = (key: string): unknown =>
      layout === 'record' && keys.includes(key) ? values[keys.indexOf(key)] : inheritedValue(value, key);
    const isGroup = !NEVER_A_GROUP.includes(place) && typeof (field('message') ?? field('msg')) !== 'string';
    // A finding's own `errors` may be a group. Each object in that group is then one finding.
    const inner = place === 'errors' ? 'error' : undefined;
    if (isGroup) return Object.fromEntries(keys.map((key, index) => [key, copy(values[index], inner)]));
    const shown = FINDING_KEYS.flatMap((names) => names.find((key) => !isBlank(field(key))) ?? []);
    // Two lists may give the same key. Copying it twice would double the work at each level.
    return Object.fromEntries(Array.from(new Set(shown), (key) => [key, copy(field(key), key)]));
  }
  return copy(findings);
}

/** A value and every object that can be reached from it. The content of each object is a flat list. */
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
      const shown = shapeOf(value, room);
      return shown.isSummary ? [shown, recordShape('', value, room)] : [shown];
    });
    if (!shapes) continue;
    const content = shapes.flatMap(flatten);
    contents.set(value, content);
    if (room > 0) for (const item of content) if (isObject(item)) found.add(item);
    for (const { values } of shapes) room = Math.max(room - values.length, 0);
  }
  return { root, contents };
}

/** Lists a shape's content. A record's keys are sorted, because their order is not part of the content. */
function flatten({ layout, label, message, keys, values }: Shape): unknown[] {
  if (layout !== 'record') return [layout, label, message, ...keys, ...values];
  const byKey = new Map(keys.map((key, index) => [key, values[index]]));
  return [layout, label, message, ...keys.sort(), ...keys.map((key) => byKey.get(key))];
}

function differs(before: Snapshot, after: Snapshot): boolean {
  // For each old object, the new objects that it has been compared with. This is what ends a cycle.
  const compared = new Map<unknown, Set<unknown>>();
  // The loop also visits the pairs that it adds.
  const pairs = [[before.root, after.root]];
  for (const [oldValue, newValue] of pairs) {
    const oldContent = before.contents.get(oldValue);
    const newContent = after.contents.get(newValue);
    if (!oldContent && Object.is(oldValue, newValue)) continue;
    if (!oldContent || oldContent.length !== newContent?.length) return true;
    const partners = compared.get(oldValue) ?? new Set();
    if (partners.has(newValue)) continue;
    compared.set(oldValue, partners.add(newValue));
    for (const [index, item] of oldContent.entries()) {
      if (isObject(item) || !Object.is(item, newContent[index])) pairs.push([item, newContent[index]]);
    }
  }
  return false;
}

// ─── Source text ─────────────────────────────────────────────────────────────────────────────────
// Reads a function's source, to learn the names of its parameters and what kind of promise it returns.

/** The names by position. A name that cannot be read for sure is missing. A rest parameter keeps its dots. */
type ParameterNames = readonly (string | undefined)[];

/** What a function's source says about its parameters. */
interface Signature {
  source: string;
  names: ParameterNames;
  isMinified: boolean;
  /** True if the function can pass on arguments that it does not name. */
  forwards: boolean;
}

function signatureOf(fn: Callable): Signature {
  // This skips a property called `arguments`, and that word in a sentence.
  const USES_ARGUMENTS = /(?:[^.]|\.\.\.)\barguments\b(?!\.length| [a-z]|: |\.?['"`])/;
  const source = sourceOf(fn);
  const names = parameterNames(source);
  const forwards = isNative(fn) ? !isBuiltIn(fn) : USES_ARGUMENTS.test(source);
  return { source, names, isMinified: isMinified(source, names), forwards };
}

/** Returns the position of a last parameter that is named like a callback, or -1. */
function callbackIndexOf(fn: Callable): number {
  // Compilers add a number to a name that they must change.
  const CALLBACK = /\b(?:callback|cb|done|next)\$?\d*\b/;
  const source = sourceOf(fn);
  const names = CALLBACK.test(source) ? parameterNames(source) : [];
  return names[names.length - 1]?.search(CALLBACK) === 0 ? names.length - 1 : -1;
}

/** Returns true if funlog cannot see a parameter's real name. For an undeclared argument, `name` is `''`. */
function isLostName(name: string, { source, isMinified, forwards }: Signature): boolean {
  // Babel and esbuild give these names when they compile `async` away.
  const PLACEHOLDER = /^_(?:x|x?\d+)$/;
  const bare = name.replace('...', '');
  if (PLACEHOLDER.test(name) || (isShortName(bare) && (isMinified || forwards))) return true;
  return bare !== name && passesOn(bare, source.slice(source.indexOf(name) + name.length));
}

/** Returns true if a function's body may give its rest parameter to another function. */
function passesOn(name: string, body: string): boolean {
  // These names say that the values are pieces of one text, such as a path.
  if (/^(?:parts|paths|segments)$/.test(name)) return false;
  const list = name.replace(/\$/g, '\\$');
  // A name such as `args` says nothing. Then any use counts, except for joining the list and looping over it.
  const use =
    isShortName(name) || /arg|param|rest/i.test(name)
      ? `[^\\w$]${list}(?![\\w$]|\\.(?:length|join)|\\[[a-z])`
      : `(?:\\(\\.\\.\\.|apply\\([^()]*)${list}\\)`;
  return new RegExp(use).test(body);
}

/** A minifier gives only names of this length. */
function isShortName(name: string): boolean {
  return name.length <= 2;
}

function isMinified(source: string, names: ParameterNames): boolean {
  const canary = sourceOf(
    (nameThatMinifiersShorten: number, other: number) => nameThatMinifiersShorten + other,
  );
  // If this file has lost its names, the code that was bundled with it has lost them too.
  if (!parameterNames(canary)[0]?.startsWith('nameThat')) return true;
  // A tool that only removes spaces makes short names look like a minifier's.
  if (lacksSpaces(canary) || runsUnderTsx()) return false;
  return lacksSpaces(source) && names.every((name = '') => isShortName(name.replace('...', '')));
}

/** Returns true if a function starts with no optional spaces, as in `f(a,b){c` or `a=>b`. */
function lacksSpaces(source: string): boolean {
  const HEAD = /^[\s\S]*?(?:\)\s*\{|=>\{?)\s?/;
  // SWC, and so Deno, writes `(a)=>b` even when it does not minify.
  const NOT_MINIFIED = /\W\s|^(?:async )?\(\w*\)=>$/;
  const head = HEAD.exec(source)?.[0];
  return !!head && !NOT_MINIFIED.test(head);
}

function parameterNames(source: string): ParameterNames {
  const ENDS_IN_NAME = /[\p{IDC}$]$/u;
  const names: (string | undefined)[] = [];
  const head: string[] = [];
  let parameter: string[] | undefined;
  for (const [token, depth] of tokensOf(source)) {
    if (!parameter) {
      if (depth === 0 && token === '=>') {
        // In `x => …` or `async x => …`, the only parameter is the token before the arrow.
        const isBare = head.length === 1 || (head.length === 2 && head[0] === 'async');
        return isBare ? head.slice(-1) : [];
      }
      if (depth === 0 && token === '(') parameter = [];
      head.push(token);
    } else if (depth === 0 || (depth === 1 && token === ',')) {
      // There is no token after a trailing comma, or in an empty list.
      const [name, next = '='] = parameter;
      if (name) names.push(next === '=' && ENDS_IN_NAME.test(name) ? name : undefined);
      if (depth === 0) break;
      parameter = [];
    } else {
      parameter.push(token);
    }
  }
  return names;
}

/**
 * Says who can hold a promise that a function returns.
 * - `'async'`: only the caller, and every result is a promise.
 * - `'new'`: only the caller.
 * - `'shared'`: other code may hold it too.
 */
type PromiseKind = 'async' | 'new' | 'shared';

/** Matches `new Promise`, or the helper that TypeScript, esbuild, Babel or SWC uses instead of `async`. */
const MAKES_PROMISE = /new\s*Promise|__awaiter|__async|_asyncToGenerator|_async_to_generator/;
/** Matches the outline of a variable that a compiler declares first: a temporary one, `this` or `super`. */
const ADDED_VARIABLE = /var[\w,]+(?:=this)?;|(?:var|const)(?:_this\d*=this,)?_super[^;]*;/;
/** Matches the outline of a function that only returns such a promise, even if the outline stops early. */
const RETURNS_NEW_PROMISE = new RegExp(
  `^[^{=]*(?:=>|(?:=>)?\\{(?:${ADDED_VARIABLE.source})*return)(?:\\w+\\.)?(?:${MAKES_PROMISE.source})` +
    /(?:(?:\.(?:then|catch|finally|call|apply))?\((?:\)|$))+;?\}?$/.source,
);

function promiseKindOf(fn: Callable): PromiseKind {
  // Babel moves an `async` body to another function. Only the `_x` tells that from a hand-written wrapper.
  const MOVED_BY_BABEL = /^function \w*\(_x\d*\b[^)]*\) \{\s*return _\w+\.apply\(this, arguments\);\s*\}$/;
  const source = sourceOf(fn);
  // Another library's wrapper may have the tag of an async function, without being one.
  if (tagOf(fn) === 'AsyncFunction' && /^async\b/.test(source)) return 'async';
  if (MOVED_BY_BABEL.test(source)) return 'new';
  return MAKES_PROMISE.test(source) && RETURNS_NEW_PROMISE.test(outlineOf(source)) ? 'new' : 'shared';
}

/** Returns a function's source without spaces, and with empty brackets, as in `function(){returnf();}`. */
function outlineOf(source: string): string {
  let outline = '';
  let bodyDepth = 0;
  for (const [token, depth] of tokensOf(source)) {
    if (depth === 0) bodyDepth = token === '{' ? 1 : 0;
    if (depth <= bodyDepth) outline += token;
  }
  return outline;
}

const SPACE_OR_COMMENT = /\s+|\/\/.*|\/\*[\s\S]*?\*\//y;
const TOKEN = anyOf('uy', [
  /(['"])(?:\\[\s\S]|(?!\1)[\s\S])*\1/u, // A string.
  /(?:\.\.\.)?[\p{IDC}$]+/u, // A name or a number.
  /=>|\+\+|--|\S/u, // An operator or other punctuation.
]);
const TEMPLATE_TEXT = /(?:\\[\s\S]|(?!`|\$\{)[\s\S])*(?:`|\$\{)/y;
const REGEXP_BODY = /(?:\\.|\[(?:\\.|[^\]])*\]|[^/])*\//y;
/** A slash after such a token is a division, and not the start of a regular expression. */
const ENDS_IN_OPERAND = /[\p{IDC}$'")\]]$/u;
/** After one of these tokens, only a full parser could tell whether a slash is a division. */
const UNCLEAR_BEFORE_SLASH = [
  ...['.', '}', '++', '--', 'await', 'break', 'case', 'continue', 'debugger', 'delete', 'do', 'else'],
  ...['extends', 'in', 'instanceof', 'new', 'of', 'return', 'throw', 'typeof', 'void', 'yield'],
];

/** Yields each token of source text, with the number of brackets around it. It stops when it is not sure. */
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
    // The content of a regular expression or a template does not matter here, so each becomes `""`.
    if (token === '/') {
      const mayEndCondition = previous === ')' && open.includes('{');
      if (mayEndCondition || UNCLEAR_BEFORE_SLASH.includes(previous.replace('...', ''))) return;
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
// Finds out what a value or a function is, without running its getters.

type Callable = (this: unknown, ...args: unknown[]) => unknown;

const { apply, defineProperty, deleteProperty, getOwnPropertyDescriptor, ownKeys } = Reflect;
const { getPrototypeOf, setPrototypeOf } = Reflect;
const { isArray } = Array;

const UNREADABLE = '[Unreadable]';
/** Reading this many values is cheap. */
const FEW = 16;
/** Replaces a value that could be read only by running a getter. */
const GETTER = Symbol('[Getter]');
/** The method with which an object tells Node's `console.log` how to show it. */
const INSPECTION_HOOK = Symbol.for('nodejs.util.inspect.custom');
/** Marks funlog's temporary prototypes and `then` methods, so that every copy of funlog knows them. */
const WATCH: unique symbol = /* @__PURE__ */ Symbol.for('funlog.watch');

function isFunction(value: unknown): value is Callable {
  return typeof value === 'function';
}

function isString(value: unknown): value is string {
  return typeof value === 'string';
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

/** Returns the object or prototype that declares a property. */
function holderOf(object: object, key: PropertyKey): object | undefined {
  if (getOwnPropertyDescriptor(object, key)) return object;
  return key in object ? lineage(object).find((link) => getOwnPropertyDescriptor(link, key)) : undefined;
}

/** Lists an object and its prototypes. It leaves out `Object.prototype`, from any realm. */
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
  return isString(name) ? name : '';
}

/** Returns `holder` if it is a class. If it is a prototype, returns its class. */
function classOf(holder: object): unknown {
  return isFunction(holder) ? holder : ownValue(holder, 'constructor');
}

function classNameOf(holder: object): string {
  return nameOf(classOf(holder));
}

/** Returns the `Symbol.toStringTag` of a value, such as `Generator`. */
function tagOf(value: object): string {
  const tag = peek(value, Symbol.toStringTag);
  return isString(tag) ? tag : '';
}

/** Returns the name of a class, or of an object's class. */
function typeNameOf(target: object): string {
  return lineage(target).map(classNameOf).find(Boolean) ?? '';
}

function sourceOf(fn: unknown): string {
  return Function.prototype.toString.call(fn);
}

/** Returns true for a native function. Bound functions and proxies count too, since they look the same. */
function isNative(fn: unknown): boolean {
  return sourceOf(fn).includes('[native code]');
}

/** Tells a built-in from a bound function or a proxy. Only a built-in has its whole name in its source. */
function isBuiltIn(fn: Callable): boolean {
  const name = nameOf(fn).replace(/^[gs]et /, '');
  return name !== '' && !name.startsWith('bound ') && sourceOf(fn).includes(` ${name}(`);
}

/** Returns true for the `resolve` of one of the engine's promises, and for the callbacks of `finally` too. */
function mayBeResolver(value: unknown): value is Callable {
  return isFunction(value) && nameOf(value) === '' && isNative(value);
}

function isClass(value: unknown): boolean {
  return isFunction(value) && 'prototype' in value && /^class\b/.test(sourceOf(value));
}

function hasMethod(value: unknown, key: PropertyKey): boolean {
  return isObject(value) && !!attempt(() => key in value && isFunction(peek(value, key)));
}

/** Returns true for a page of results, such as OpenAI's: an async iterable that has its own `data` array. */
function isPage(value: object): boolean {
  return hasMethod(value, Symbol.asyncIterator) && isArray(ownValue(value, 'data'));
}

/** Fastify's `reply` has a `then`, but handlers return it only to say that they will answer by themselves. */
function isReply(value: unknown): boolean {
  return hasMethod(value, 'hijack');
}

// The next four functions each ask a different question about an object that may be promise-like.

/** Is it sure that `await` would call this value's `then`? If so, `followPromiseLike` follows it. */
function canBeAwaited(value: unknown): value is object {
  return hasMethod(value, 'then');
}

/** Does it have a `then`, or a getter that may give one, as Dexie's promise does? The getter never runs. */
function mayBeAwaited(value: object): boolean {
  return !!attempt(() => 'then' in value && (canBeAwaited(value) || descriptorOf(value, 'then')?.get));
}

/** Is work left undone until this value is awaited? If so, a time that leaves that work out is marked. */
function needsAwaiting(value: object): boolean {
  if (!mayBeAwaited(value) || isReply(value)) return false;
  // A plain object with no `catch` may only have a field called `then`.
  return hasMethod(value, 'catch') || lineage(value).length > 1;
}

/** Is this a query, an Observable or a stream, whose fields are its machinery? If so, only its name shows. */
function isWorkNotData(value: object): boolean {
  if (mayBeAwaited(value) && hasMethod(value, 'catch')) return true;
  if (hasMethod(value, 'subscribe') && hasMethod(value, 'pipe')) return true;
  if (hasMethod(value, Symbol.asyncIterator) && !isPage(value)) return true;
  // Node's streams have `unpipe` or `uncork`, and the AI SDK's `streamText` result has `consumeStream`.
  const isStream = ['unpipe', 'uncork', 'consumeStream'].some((key) => hasMethod(value, key));
  return isStream || !!attempt(() => tagOf(value).endsWith('Stream'));
}

/** Returns true for a promise from any realm. A subclass does not count, as its `then` may start work. */
function isPlainPromise(value: unknown): value is Promise<unknown> {
  // This function is small so that the engine inlines it. A primitive result then costs no call.
  return typeof value === 'object' && value !== null && hasPromisePrototype(value);
}

function hasPromisePrototype(value: object): boolean {
  try {
    // `instanceof` is by far the fastest way to rule out an ordinary object.
    if (value instanceof Object && !(value instanceof Promise) && !hasPromisePolyfill()) return false;
    const prototype = getPrototypeOf(value);
    if (prototype === NATIVE_PROMISE_PROTOTYPE || prototype === Promise.prototype) return true;
    if (!prototype) return false;
    if (WATCH in prototype) return true;
    if (value instanceof Object) return false;
    return ownValue(prototype, Symbol.toStringTag) === 'Promise' && lineage(value).length === 2;
  } catch {
    return false;
  }
}

// ─── Host ────────────────────────────────────────────────────────────────────────────────────────
// This is the only section that knows the runtime. It declares its own types, so that the file needs neither
// Node's types nor the DOM's.

declare const performance: Clock | undefined;

type Clock = { now(): number; timeOrigin?: number };
type Severity = LogEntry['level'];
type Cancel = () => void;
type DenoPermissions = { querySync(query: object): { state: string } };

interface Store<T> {
  getStore(): T | undefined;
  run(value: T, action: () => unknown): unknown;
}

/** Holds one value. An `AsyncLocalStorage` has these methods too. */
interface Slot<T> {
  getStore(): T | undefined;
  enterWith(value: T | undefined): void;
}

interface Builtins {
  fs: { writeSync(fd: number, bytes: Uint8Array): number };
  tty: { isatty(fd: number): boolean };
  buffer: { Buffer: { from(text: string): Uint8Array } };
  async_hooks: {
    AsyncLocalStorage?: new <T>() => Store<T> & Slot<T>;
    AsyncResource?: new (
      type: string,
    ) => { runInAsyncScope(action: AnyFunction, self: unknown, ...args: unknown[]): void };
  };
}

interface Process {
  pid: number;
  platform: string;
  execArgv: string[];
  env: Record<string, string | undefined>;
  stdin?: { isRaw?: boolean; setRawMode(isRaw: boolean): void };
  stderr?: {
    isTTY?: boolean;
    write(text: string, done: (error: unknown) => void): void;
    once(event: 'error', listener: AnyFunction): void;
    listenerCount(event: 'error'): number;
  };
  getBuiltinModule<Name extends keyof Builtins>(name: Name): Builtins[Name];
  on(event: string, listener: AnyFunction): void;
  off(event: string, listener: AnyFunction): void;
  prependListener(event: string, listener: AnyFunction): void;
  listeners(event: string): AnyFunction[];
  kill(pid: number, signal: string): void;
}

const host = globalThis as unknown as Builtins['async_hooks'] & {
  process?: Process;
  console: Record<Severity, (line: string) => void>;
  navigator?: { userAgent: string };
  __zone_symbol__Promise?: PromiseConstructor;
  Deno?: { noColor: boolean; permissions: DenoPermissions; unrefTimer(timer: unknown): void };
  setTimeout(action: () => void, ms: number): { unref?(): void };
  clearTimeout(timer: unknown): void;
  addEventListener(type: string, listener: (event: { defaultPrevented: boolean }) => void): void;
};

/** Tries something that the host may not support. It rethrows a stack overflow, which has another cause. */
function askHost<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof RangeError) throw error;
    return undefined;
  }
}

/** Gives safe access to `process`, which may be missing, incomplete, or throw at any use. */
function withProcess<T>(use: (process: Process) => T): T | undefined {
  return askHost(() => host.process && use(host.process));
}

function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  return withProcess((process) => process.getBuiltinModule(name));
}

function readEnv(variable: string): string | undefined {
  return withProcess((process) => {
    // Deno would stop and prompt the user for a variable that it has no permission to read.
    const permission = host.Deno?.permissions.querySync({ name: 'env', variable });
    return !permission || permission.state === 'granted' ? process.env[variable] : undefined;
  });
}

function runsUnderTsx(): boolean {
  const flags = `${withProcess((process) => process.execArgv.join(' '))} ${readEnv('NODE_OPTIONS')}`;
  return /[\s=/\\]tsx\b/.test(flags);
}

/** Creates one of the engine's own promises, even if a library such as zone.js has replaced `Promise`. */
function nativePromise(value?: unknown): Promise<unknown> {
  // Angular's builds with zone.js compile `async` away, but zone.js keeps the original class under this name.
  return host.__zone_symbol__Promise?.resolve(value) ?? (async () => value)();
}

const SETTLED_PROMISE = /* @__PURE__ */ nativePromise();
const NATIVE_PROMISE_PROTOTYPE = /* @__PURE__ */ Object.getPrototypeOf(SETTLED_PROMISE);
const NATIVE_RESOLVE = /* @__PURE__ */ resolveOf(SETTLED_PROMISE);

function resolveOf(promise: object): (value: unknown) => unknown {
  return (promise.constructor as PromiseConstructor).resolve;
}

function hasPromisePolyfill(): boolean {
  return Promise.prototype !== NATIVE_PROMISE_PROTOTYPE;
}

function isPolyfilled(promise: object): boolean {
  return hasPromisePolyfill() && Object.getPrototypeOf(promise) === Promise.prototype;
}

/**
 * Returns the clock. Each call fetches it again, so that fake timers work. A call fetches it only once,
 * because on Node `performance` is a getter.
 */
function hostClock(): Clock {
  try {
    return performance ?? Date;
  } catch (error) {
    // A stack overflow in the getter must not change the clock.
    if (error instanceof ReferenceError) return Date;
    throw error;
  }
}

/**
 * Estimates how many milliseconds `count` readings of the clock take. It uses the fastest batch of a short
 * trial, because the first batches run before the engine has optimised them.
 */
function timeClockReadings(count: number): number {
  const BATCHES = 50;
  const batchSize = clamp(Math.floor(count / BATCHES), 1, 2000);
  const clock = hostClock();
  const batchesMs = Array.from({ length: BATCHES }, () => {
    const startMs = clock.now();
    for (let reading = 1; reading < batchSize; reading++) clock.now();
    return clock.now() - startMs;
  });
  return (Math.min(...batchesMs) / batchSize) * count;
}

/** A timer with a longer delay, about 25 days, would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Runs `action` later, without keeping the process alive. Returns nothing if the host allows no timer. */
function startTimer(action: () => void, ms: number): Cancel | undefined {
  return attempt(() => {
    // Take both functions now, because fake timers may be turned on or off during the wait.
    const { setTimeout, clearTimeout } = host;
    const timer = setTimeout(action, Math.max(Math.ceil(ms), 0));
    if (timer.unref) timer.unref();
    else host.Deno?.unrefTimer(timer);
    return () => attempt(() => clearTimeout(timer));
  });
}

let clockOrigin: number | undefined;

/** Converts a clock reading to milliseconds since 1970. It follows jumps in the date, such as after sleep. */
function toEpochMs(clockMs: number): number {
  const clock = hostClock();
  const origin = Date.now() - clock.now();
  clockOrigin ??= clock.timeOrigin ?? origin;
  if (!(Math.abs(origin - clockOrigin) < 1000)) clockOrigin = origin;
  return clockOrigin + clockMs;
}

/** The default output. It is opened for the first line. `write` is missing if the host has no stderr. */
let output: { write: ((text: string) => void) | undefined; hasColour: boolean } | undefined;

function writeLine(severity: Severity, line: string): void {
  const COLOURS = { debug: 90, info: 36, warn: 33, error: 31 };
  output ??= { write: openStderr(), hasColour: wantsColour() };
  if (!output.write) host.console[severity](line);
  else output.write(output.hasColour ? `\x1b[${COLOURS[severity]}m${line}\x1b[39m\n` : `${line}\n`);
}

function openStderr(): ((text: string) => void) | undefined {
  // Cloudflare Workers only imitate stderr. Writing to it would lose the level and split a report.
  if (host.navigator?.userAgent === 'Cloudflare-Workers') return undefined;
  const fs = builtin('fs');
  const buffer = builtin('buffer');
  const isWindows = withProcess((process) => process.platform === 'win32');
  // Raw bytes are not written to a Windows console, which would read them in its own code page.
  if (fs && buffer && !(isWindows && isTerminal())) return (text) => writeAll(fs, buffer.Buffer.from(text));
  const stream = withProcess((process) => process.stderr);
  if (!stream) return undefined;
  return (text) =>
    stream.write(text, (error) => {
      // Without a listener, a closed pipe would crash the program.
      if (error && stream.listenerCount('error') === 0) stream.once('error', () => {});
    });
}

/** Writes to stderr. It waits while a pipe is full, so that no line is left in a queue at exit. */
function writeAll(fs: Builtins['fs'], bytes: Uint8Array): void {
  for (let rest = bytes; rest.length > 0; ) {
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

/** Creates a store whose value follows `await` if the host can do that, or else lasts until `run` returns. */
function createStore<T>(): Store<T> {
  const { AsyncLocalStorage } = builtin('async_hooks') ?? host;
  const storage = AsyncLocalStorage && new AsyncLocalStorage<T>();
  // Deno's own `run` would also undo each `enterWith` that the program makes inside it.
  if (storage && !host.Deno) return storage;
  let current: T | undefined;
  const slot: Slot<T> = storage ?? { getStore: () => current, enterWith: (value) => (current = value) };
  return {
    getStore: () => slot.getStore(),
    run(value, action) {
      const outer = slot.getStore();
      slot.enterWith(value);
      try {
        return action();
      } finally {
        slot.enterWith(outer);
      }
    },
  };
}

let asyncHooks: Builtins['async_hooks'] | undefined;

/** Returns a function that runs `action` in the async context of this moment. It turns no tracking on. */
function inThisContext<Args extends unknown[]>(action: (...args: Args) => void): (...args: Args) => void {
  asyncHooks ??= builtin('async_hooks') ?? {};
  const resource = asyncHooks.AsyncResource && new asyncHooks.AsyncResource('funlog');
  return resource ? (...args) => resource.runInAsyncScope(action as AnyFunction, undefined, ...args) : action;
}

/**
 * Returns the stack above `entry`. It returns text, because a live stack would keep the `this` of each frame
 * in memory. `entry` must not end in a tail call, because JavaScriptCore would then drop its frame.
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

/** Finds the first frame that is in the user's code. Returns its path, line and column. */
function positionIn(stack: string): string[] {
  // This matches what comes before the path in a frame: `at name (`, `at ` or `name@`.
  const FRAME_START = /^\s*at (?:.*? \((?=.*\)$)|async )?|^[^/]*@/;
  // A compiler may apply decorators from a helper of its own. Vite's comes from `@oxc-project`.
  const LIBRARY_PATH =
    /^node:|^bun:|^native$|@oxc-project|[\\/](funlog\.[cm]?[jt]s|tslib|reflect-metadata|@swc|@babel)\b/;
  for (const frame of stack.split('\n')) {
    const [, path, line = '', column = ''] =
      /^(.+):(\d+):(\d+)\)?$/.exec(frame.replace(FRAME_START, '')) ?? [];
    // A module that is reloaded gets a new query.
    if (path && !LIBRARY_PATH.test(path)) return [path.replace(/\?.*/, ''), line, column];
  }
  return [];
}

/** Like `positionIn`, but it returns the base name of the file, for a line to show. */
function locate(stack: string): { file: string; line: string } | undefined {
  const [path, line] = positionIn(stack);
  if (!path || !line) return undefined;
  const name = path.replace(/^.*[\\/]/, '');
  const decoded = path.includes('://') ? attempt(() => decodeURIComponent(name)) : name;
  return { file: printable(decoded ?? name), line };
}

/** Runs `action` for the first copy of funlog that asks. Every copy then gets the same result. */
function onceForProgram<T>(name: string, action: () => T): T | undefined {
  return askHost(() => {
    const shared = (host.process ?? host) as Record<symbol, T>;
    const key = Symbol.for(`funlog.${name}`);
    // It is configurable, because a sandbox such as Temporal's must delete new globals after each run.
    if (!(key in shared)) Object.defineProperty(shared, key, { value: action(), configurable: true });
    return shared[key];
  });
}

/** Returns a function that has `report` run at exit. */
function createExitHub(): (report: () => void, onSignals: boolean) => void {
  const reports = new Map<() => void, boolean>();
  const reportAll = (): void => {
    for (const report of reports.keys()) report();
  };
  withProcess((process) => process.on('exit', reportAll));
  askHost(() => host.addEventListener(host.Deno ? 'unload' : 'pagehide', reportAll));
  // When Deno stops because of an unhandled error, it sends no exit event.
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
    if (!Array.from(reports.values()).includes(true)) {
      for (const unwatch of unwatchers.splice(0)) unwatch();
    } else if (unwatchers.length === 0) {
      const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
      unwatchers =
        withProcess((process) => signals.map((signal) => watchSignal(process, signal, reportAll))) ?? [];
    }
  };
}

/** Runs `report` on a signal, without changing what the signal does. Returns a function that stops this. */
function watchSignal(process: Process, signal: string, report: () => void): () => void {
  let hasCome = false;
  let isStopped = false;
  const hasRivals = (): boolean => process.listeners(signal).some((listener) => listener !== onSignal);
  const isFirst = (): boolean => process.listeners(signal)[0] === onSignal;

  // This listener runs first and removes itself. Other listeners count how many there are before they act.
  function onSignal(): void {
    hasCome = true;
    process.off(signal, onSignal);
    report();
    if (!hasRivals()) dieOf(process, signal);
    goFirstSoon();
  }
  function goFirstSoon(): void {
    void Promise.resolve().then(() => {
      if (isStopped || isFirst() || !hasRivals()) return;
      process.off(signal, onSignal);
      process.prependListener(signal, onSignal);
    });
  }
  // After cleaning up, a handler may remove itself and raise the signal again, to end the process. This
  // listener must then be gone too, or it would catch that signal.
  function onRemoval(): void {
    if (!hasCome || !isFirst() || hasRivals()) return;
    process.off(signal, onSignal);
    report();
  }

  const listeners = { [signal]: onSignal, newListener: goFirstSoon, removeListener: onRemoval };
  for (const [event, listener] of Object.entries(listeners)) process.prependListener(event, listener);
  return () => {
    isStopped = true;
    for (const [event, listener] of Object.entries(listeners)) process.off(event, listener);
  };
}

function dieOf(process: Process, signal: string): void {
  // Node ends raw mode when it handles a signal itself. Without that, the terminal would stay without echo.
  attempt(() => builtin('tty')?.isatty(0) && process.stdin?.isRaw && process.stdin.setRawMode(false));
  process.kill(process.pid, signal);
}

// ─── Basics ──────────────────────────────────────────────────────────────────────────────────────

/** The state that every wrapped call reads first. */
const state = {
  /** Increases whenever wrappers have to choose their observers again. */
  version: 0,
  /** True while funlog itself is working. Wrapped functions then run unobserved. */
  isBusy: false,
};

/** Runs funlog's own work. No wrapper observes that work, and its errors do not reach the program. */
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

/** Runs `action`, and returns `undefined` if it throws. */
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

// The mark lets a bundler drop the patterns that a program does not use.
/* @__NO_SIDE_EFFECTS__ */
function anyOf(flags: string, patterns: RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join('|'), flags);
}

/** Returns what a sticky pattern matches at a position, or `''` if it does not match. */
function matchAt(pattern: RegExp, text: string, position: number): string {
  pattern.lastIndex = position;
  return pattern.exec(text)?.[0] ?? '';
}

/** Escapes control and bidirectional characters, so that text cannot break a line or disguise it. */
function printable(text: string): string {
  const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;
  const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
  return text.replace(UNPRINTABLE, (character) => {
    const hex = character.charCodeAt(0).toString(16);
    const long = hex.length > 2 ? `\\u${hex.padStart(4, '0')}` : `\\x${hex.padStart(2, '0')}`;
    return SHORT_ESCAPES[character] ?? long;
  });
}
