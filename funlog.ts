/**
 * funlog 0.9.0: logs, times and tallies function calls. One file with no dependencies.
 *
 *   const add = logCalls(function add(a: number, b: number) { return a + b; });
 *   class Cart { @tallyCalls total() {} }
 *
 * It writes to stderr, or to the console if there is no stderr. It reads the environment variables
 * FUNLOG, FORCE_COLOR, NO_COLOR and TERM. The first tallied call adds an exit listener. It listens for
 * signals, starts timers and tracks async context only if you set the options that need them. Importing
 * it does none of these things. It never uses the network, opens a file or calls `eval`.
 *
 * The file has these sections. Each one calls only the sections below it.
 *   Options and records, API          all that you need to use funlog
 *   Logging, Tallies, Accounts        log a call, or count it
 *   Decorating, Patching, Subjects    put a wrapper on functions, classes and objects
 *   The wrapper                       follows a call to its end
 *   Settings                          check options, and decide where a line goes
 *   Stacks, Values                    format stacks and values
 *   Database errors, Secrets          mask what must not show
 *   Content                           reads what objects hold
 *   Parameter names, Reflection       inspect functions and values without changing them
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
   * `reprFunc` to show those. Minified code needs positions, or `[]`, to show any string argument. Defaults
   * to `true`.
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
     * Log exceptions at this level. It can also be a function that gets what was thrown and returns a level,
     * so code that reads this option must check its type. Defaults to `level`.
     */
    // biome-ignore lint/suspicious/noExplicitAny: `error.status` should need no cast
    errorLevel: Level | ((error: any) => Level | undefined);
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
    /** Print aligned columns, with self time, percentiles and a bar for each total. Defaults to `false`. */
    table: boolean;
    /**
     * Sort the rows by `'total'`, `'self'`, `'calls'`, `'avg'` or `'max'`, largest first. By `'self'`, the
     * bars and sentences show self time, and rows that have none come last. Defaults to `'total'`.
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
   * The total, minus the time in the tallied functions that this one calls. It is `undefined` for async and
   * generator functions.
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
  return listTallies();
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
  return unobserved(() => `${printable(name)}(${showArguments(args, style, isSecret)})`) ?? UNREADABLE;
}

/** Formats a number of seconds, such as `410ns`, `12.35µs`, `310ms` or `2.07s`. */
export function formatDuration(seconds: number): string {
  return showDuration(seconds);
}

// ─── Logging ─────────────────────────────────────────────────────────────────────────────────────
// Builds the lines of logCalls, logIfModifies and logNote.

/** What is kept from the start of a logged call, for the line at its end. */
interface LoggedCall extends Call {
  args: unknown[];
  /** The formatted arguments. They are formatted before the call if a line is sure to need them. */
  argsText: string | undefined;
  /** The function's name, followed by the call's number if `showCallNumbers` is set. */
  label: string;
  callerStack: string;
  /** Where its lines stand in the tree, if they are indented. */
  place: Place | undefined;
  /** It is set when the call has printed an indented `≫` line. */
  heading?: Heading;
}

/** Returns the observer for `logCalls`, or nothing if its settings would produce no output. */
function planLogCalls(subject: Subject, settings: Settings): Observer | undefined {
  const { name } = subject;
  const { showCallsOnly, showReturnsOnly, showTimingOnly, showErrorsOnly, ifSlowerThanSec = 0 } = settings;
  const { showCallNumbers, showCaller, alwaysShowErrors, errorLevel, onCall } = settings;
  const { maxDepth = Infinity, indent = maxDepth < Infinity } = settings;
  const isInTree = indent || maxDepth < Infinity;
  const outlet = showErrorsOnly ? undefined : outletFor(settings);
  const alarmMs = (settings.showRunningAfterSec ?? 0) * 1000;
  const hasAlarm = alarmMs > 0 && alarmMs <= MAX_TIMER_MS;
  const alarmOutlet = hasAlarm ? outletFor(settings) : undefined;
  const chooseLevel = typeof errorLevel === 'function' && guard('errorLevel', errorLevel);
  // A failure must never be lost, so anything that is not a level is treated as `error`.
  const outletAt = (level: unknown): Outlet | undefined =>
    outletFor(settings, isLevel(level) ? level : 'error');
  const errorOutlet = showCallsOnly ? undefined : outletAt(errorLevel ?? settings.level ?? 'info');
  if (!outlet && !alarmOutlet && !errorOutlet && !onCall) return undefined;

  const view = viewOf(subject, settings);
  const announces = !showReturnsOnly && !showTimingOnly && !showErrorsOnly && !ifSlowerThanSec;
  const hasArgs = !showTimingOnly && settings.showArgs !== false;
  const hasResult = !showTimingOnly && (settings.showReturnValue ?? (showReturnsOnly || !ifSlowerThanSec));
  const startsWithText = !ifSlowerThanSec && (announces || hasArgs);

  function isDue(failed: boolean, elapsedSec: number): boolean {
    return !ifSlowerThanSec || elapsedSec > ifSlowerThanSec || (failed && !!alwaysShowErrors);
  }

  function describe(call: LoggedCall, withCaller: boolean): string {
    if (hasArgs) call.argsText ??= view.showArgs(call.args);
    const text = hasArgs ? `${call.label}(${call.argsText})` : call.label;
    const site = withCaller && showCaller && locate(call.callerStack);
    return site ? `${text} from ${site.file}:${site.line}` : text;
  }

  function start(call: LoggedCall): void {
    if (!outlet?.isOpen()) return;
    const text = describe(call, announces);
    if (!announces) return;
    sendAt(call.place, outlet, 'call', `≫ Call: ${text}`, { fn: name, args: call.argsText });
    if (call.place) call.heading = headingOf(call.place, text);
  }

  function sendRunning(call: LoggedCall, waitedMs: number): void {
    if (!alarmOutlet?.isOpen()) return;
    // A timer can fire a moment early by the clock, and fake timers may not move the clock at all.
    const elapsedSec = Math.max(waitedMs, alarmMs) / 1000;
    // The copy keeps this line's arguments out of the last line, which may show them as they are then.
    const copy = { ...call };
    const line = `⏱ Call to ${describe(copy, !announces)} is still running after ${showDuration(elapsedSec)}`;
    sendAt(call.place, alarmOutlet, 'progress', line, { fn: name, args: copy.argsText, elapsedSec });
  }

  function setAlarm(call: LoggedCall, clock: Clock, { startMs, elapsedMs }: Timing): Cancel | undefined {
    return startTimer(() => unobserved(() => sendRunning(call, clock.now() - startMs)), alarmMs - elapsedMs);
  }

  function sendReturn(call: LoggedCall, value: unknown, elapsedSec: number, timing: Timing): void {
    if (!outlet?.isOpen()) return;
    const { isDeferred, yielded } = timing;
    // Async calls can overlap, so their last line repeats the arguments to tell them apart.
    const isBrief = announces && !(isDeferred && hasArgs);
    const text = isBrief ? `${call.label}()` : describe(call, !announces);
    const lead = announces ? '≪ Call done: ' : '⏱ Call to ';
    const line = `${lead}${text} took ${showDuration(elapsedSec)}`;
    const mark = isObject(value) && yielded === undefined ? markOf(value, timing) : '';
    const result =
      hasResult && (yielded === undefined ? view.showResult(value) + mark : `yielded ${yielded}`);
    const fields = { fn: name, args: !isBrief && call.argsText, result, elapsedSec };
    sendAt(call.place, outlet, 'return', hasResult ? `${line}: ${result}` : line + mark, fields);
  }

  function sendException(call: LoggedCall, thrown: unknown, elapsedSec: number): void {
    const chosenOutlet = chooseLevel ? outletAt(chooseLevel(thrown)) : errorOutlet;
    if (!chosenOutlet?.isOpen()) return;
    const error = showValue(thrown, view.style);
    const line = `≪ Exception: ${describe(call, !announces)} took ${showDuration(elapsedSec)}: ${error}`;
    const stack = settings.logEntry && attempt(() => showStack(thrown, error, view.style));
    const fields = { fn: name, args: call.argsText, error, elapsedSec, stack };
    sendAt(call.place, chosenOutlet, 'exception', line, fields);
  }

  function end(this: LoggedCall, failed: boolean, outcome: unknown, timing: Timing): void {
    const elapsedSec = timing.elapsedMs / 1000;
    if (showCallsOnly || !isDue(failed, elapsedSec)) return;
    if (failed) sendException(this, outcome, elapsedSec);
    else sendReturn(this, outcome, elapsedSec, timing);
  }

  function beginLines(args: unknown[], callNumber: number): LoggedCall {
    const logged: LoggedCall = {
      end,
      onWait: undefined,
      args,
      argsText: undefined,
      label: showCallNumbers ? `${name}[${callNumber}]` : name,
      callerStack: showCaller ? captureStack(subject.wrapper) : '',
      place: indent ? placeIn(currentFrame()) : undefined,
    };
    if (alarmOutlet) logged.onWait = setAlarm.bind(undefined, logged);
    try {
      if (startsWithText) start(logged);
    } catch {
      // An error while building the line must not stop the call.
    }
    return logged;
  }

  function begin(...args: unknown[]): Call | undefined {
    const callNumber = ++subject.calls;
    const isHidden = isInTree && currentFrame().level >= maxDepth;
    const logged = isHidden ? undefined : beginLines(args, callNumber);
    const call = onCall ? withRecord(logged, { name, args, callNumber }, onCall, isDue) : logged;
    if (isInTree) return withFrame(call, indent, isHidden, logged?.heading);
    return showCallsOnly && !onCall && !alarmOutlet ? undefined : call;
  }

  // If nothing has to happen before a call, `begin` can wait until the call has been slow or has failed.
  const mustBegin = showCallNumbers || showCaller || isInTree || onCall;
  const quietMs = showErrorsOnly ? Infinity : ifSlowerThanSec * 1000;
  return { begin, quietMs: mustBegin ? 0 : quietMs };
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
    const args = view.showArgs(values);
    const before = snapshot(values[0]);
    const isSecret = view.isSecretArgument(0, values[0]);
    return {
      end(failed, value, timing) {
        if (failed || !differs(before, snapshot(value))) return;
        // A result that is made from a secret is a secret too. So is a default that replaces a missing
        // secret.
        const shown = isSecret || view.isSecretArgument(0, value) ? MASK : view.showResult(value);
        const result = shown + markOf(value, timing);
        outlet.send('modified', `${name}(${args}) -> ${result}`, { fn: name, args, result });
      },
    };
  }

  function begin(...args: unknown[]): Call | undefined {
    const call = unobserved(compare, args);
    return onCall ? withRecord(call, { name, args, callNumber: ++subject.calls }, onCall) : call;
  }
  return { begin };
}

function sendNote(values: unknown[]): void {
  const outlet = outletFor(config);
  const frame = currentFrame();
  if (config.enabled === false || frame.isHidden || !outlet?.isOpen()) return;
  const style = styleFor(config);
  const texts = values.map((value, index) => {
    if (followsSecretName(values, index, style.secrets)) return MASK;
    return isString(value) ? showBare(value, style) : showValue(value, style);
  });
  sendAt(placeIn(frame), outlet, 'note', texts.join(' '));
}

/** Marks the time of a call if its work goes on after it has ended. */
function markOf(result: unknown, { isCutShort }: Timing): string {
  return isCutShort || leavesWork(result) ? NOT_AWAITED : '';
}

/** Where a line stands in a call tree. All the lines of one call have the same place. */
interface Place {
  id: number;
  depth: number;
  /** The nearest call around it that has printed a `≫` line. */
  above?: Heading | undefined;
}

let lastPlaceId = 0;
/** For each depth, the place of the line that a reader would now take as the parent of a deeper line. */
const visibleIds: number[] = [];

function placeIn({ depth, heading }: Frame): Place {
  return { id: ++lastPlaceId, depth, above: heading };
}

/** A long path gives up its middle. It keeps its start and its last call. */
function headingOf({ id, depth, above }: Place, text: string): Heading {
  const MAX_START = 40;
  const MAX_CALL = 80;
  const last = cut(text, MAX_CALL);
  if (!above) return { id, depth, path: last };
  const fits = above.path.length + last.length <= MAX_START + MAX_CALL;
  return { id, depth, path: `${fits ? above.path : cut(above.path, MAX_START)} › ${last}` };
}

/** Sends a line at its place. If it would stand under the wrong call, it first names the true parent. */
function sendAt(
  place: Place | undefined,
  outlet: Outlet,
  event: LogEntry['event'],
  line: string,
  fields?: Fields,
): void {
  // Calls that each start the next one go deeper without end, and the list must not grow with them.
  const MAX_TRACKED_DEPTH = 1000;
  if (place && place.depth < MAX_TRACKED_DEPTH) {
    const { id, depth, above } = place;
    if (above && visibleIds[above.depth] !== above.id) sendAt(above, outlet, 'note', `… in ${above.path}`);
    if (visibleIds[depth] !== id) visibleIds.length = depth;
    visibleIds[depth] = id;
  }
  outlet.send(event, place ? indentation(place.depth) + line : line, fields);
}

function indentation(depth: number): string {
  const MAX_INDENT = 40;
  return depth > MAX_INDENT ? `${indentation(MAX_INDENT)}[${depth}] ` : '  '.repeat(depth);
}

const MINIFIED_WARNING =
  'this code is minified or keeps no source, so names cannot tell which strings are secret, and they ' +
  'show as ***. To show the others, give the positions of secret arguments, as in redact: [1], or redact: []';

/** Formats the arguments and results of one function, and masks those that names mark as secret. */
interface View {
  style: Style;
  isSecretArgument(index: number, value: unknown): boolean;
  showArgs(args: unknown[]): string;
  showResult(value: unknown): string;
}

function viewOf({ fn, name, key, role, owner }: Subject, settings: Settings): View {
  const style = styleFor(settings);
  const { secrets } = style;
  const parameters = parameterNames(sourceOf(unwrap(fn)));
  const ownName = key === undefined ? nameOf(fn) : keyText(key);
  const ofName = secrecyOf(ownName, secrets);
  // If a property is secret, so is every value that passes through its getter or setter.
  const ofAccessor = role === 'get' || role === 'set' ? ofName : false;
  const allNames = `${name} ${ownName} ${owner ? classNameOf(owner) : ''}`;
  const ofAnyArgument = ofAccessor || secrecyOfAnyArgument(allNames, secrets);
  const ofArguments: Secrecy[] = [];
  let ofResult = key === undefined && !settings.name ? secrecyIfLost(ownName, secrets) : false;
  // Only text is masked: `getToken` returns a secret, but `checkToken` or `nextToken` may return anything.
  if (ofName || secrecyOf(settings.name ?? '', secrets)) ofResult = ofAccessor || 'text';

  /** Like `isSecretUnder`, but it also warns if the value is masked only because its name is lost. */
  function isSecretWithWarning(secrecy: Secrecy, value: unknown): boolean {
    if (!isSecretUnder(secrecy, value)) return false;
    if (secrecy === 'unknown') onceForProgram('minified', () => warn(MINIFIED_WARNING));
    return true;
  }

  function isSecretArgument(index: number, value: unknown): boolean {
    if (ofArguments[index] === false) return false;
    ofArguments[index] ??= secrecyOfArgument(index, parameters, secrets) || ofAnyArgument;
    return isSecretUnder(ofAnyArgument, value) || isSecretWithWarning(ofArguments[index] as Secrecy, value);
  }

  function showResult(value: unknown): string {
    if (ofResult && isSecretWithWarning(ofResult, value)) return MASK;
    return isPlainPromise(value) ? 'Promise' : showValue(value, style);
  }

  const names = settings.showArgNames ? parameters : undefined;
  const showArgs = (args: unknown[]): string => showArguments(args, style, isSecretArgument, names);
  return { style, isSecretArgument, showArgs, showResult };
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
  const code = settings.name ? '' : codeOf(isWrappedBy(decoration, fn) ? fn : unwrap(fn), decoration);
  const opened = accountFor(name, code);
  armExitReport();

  const call: Call = {
    end(failed, outcome, timing) {
      const account = opened.latest();
      account.count(failed);
      // Looking at every result is too slow, so the first one decides whether the others are looked at.
      const isSuspect = account.calls - account.errors === 1 || account.unawaited > 0;
      if (timing.isCutShort === true || (isSuspect && !failed && leavesWork(outcome))) account.addUnawaited();
      if (timing.isDeferred) account.isDeferred = true;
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
  const begin = onCall && ((...args: unknown[]): Call => withRecord(call, startOf(args), onCall));
  const sampling = sampleEvery > 1 ? opened.sampleEvery(sampleEvery) : undefined;
  return { sampling, begin, call, getMeter: () => opened.latest().meter };
}

function sendProgress(outlet: Outlet, account: Account, ms: number): void {
  account.shownCalls = account.calls;
  account.shownMs = account.totalMs;
  offTheClock(() => {
    if (!outlet.isOpen()) return;
    const { name, calls, avgSec, totalSec, sampled } = account.toTally();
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
  const rankOf = (tally: Tally): number => (sortBy === 'calls' ? tally.calls : (tally[`${sortBy}Sec`] ?? -1));
  offTheClock(() => {
    const outlet = outletFor(overlay(config, options));
    const all = listTallies().filter(({ totalSec }) => totalSec >= ifSlowerThanSec);
    const running = noteOnCalls('still running, and not counted', countRunning);
    if (all.length + running.length === 0 || !outlet?.isOpen()) return;
    reportedCounts = currentCounts();
    const tallies = all.sort((a, b) => rankOf(b) - rankOf(a)).slice(0, top);
    const rowsOf = table && tallies[0] ? tableOf : sentencesOf;
    const rows = [...rowsOf(tallies, sortBy === 'self'), ...countRest(all, top)];
    const unawaited = noteOnCalls('not awaited, and timed only until they returned', (of) => of.unawaited);
    const notes = [...noteOnOverlap(tallies), ...unawaited, ...running, ...noteOnCost(all)];
    outlet.send('tallies', ['⏱ Function tallies:', ...rows, ...notes].join('\n    '), { tallies });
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
function noteOnCalls(what: string, countOf: (account: Account) => number): string[] {
  const found = allAccounts().filter((account) => countOf(account) > 0);
  // If some names must be left out, keep those with the most calls.
  if (found.length > MAX_NAMES) found.sort((a, b) => countOf(b) - countOf(a));
  const counts = found.map((account) => `${account.name}() × ${countOf(account)}`);
  return noteOn(what, counts);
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
function noteOnCost(tallies: Tally[]): string[] {
  const calls = sumOf((account) => account.calls);
  // An untimed call costs about one reading of the clock.
  const costSec = timeClockReadings(sumOf(({ meter }) => meter.readings) + sumOf(countUntimed)) / 1000;
  if (costSec <= 0.01 || tallies.length === 0 || costSec <= Math.max(...tallies.map(wallSecOf)) / 10)
    return [];
  const cost = showDuration(costSec);
  // A function's own time holds about a third of the cost. The rest is in its callers' times, or in no tally.
  return [`note: tallying ${calls} calls cost about ${cost}; part of that is in these times`];
}

/** A caller's self time is its total minus the times of its callees, so their estimates affect it too. */
function isSelfEstimated(): boolean {
  return sumOf(countUntimed) > 0;
}

function sentencesOf(tallies: Tally[], isBySelf: boolean): string[] {
  const isSelfRough = isSelfEstimated();
  return tallies.map(({ name, calls, errors, totalSec, selfSec, avgSec, sampled }) => {
    const spent = `total time ${estimate(totalSec, sampled)}, avg per call ${estimate(avgSec, sampled)}`;
    const self = isBySelf && selfSec !== undefined ? `, self time ${estimate(selfSec, isSelfRough)}` : '';
    return `${name}() was called ${times(calls)}, ${spent}${self}${errors > 0 ? `, ${errors} failed` : ''}`;
  });
}

function tableOf(tallies: Tally[], isBySelf: boolean): string[] {
  const TIME_COLUMNS = ['total', 'self', 'avg', 'p50', 'p95', 'p99', 'max'] as const;
  // A terminal of 120 columns, minus the report's indentation.
  const TABLE_WIDTH = 116;
  const header = ['function', 'calls', 'failed', ...TIME_COLUMNS];
  const isSelfRough = isSelfEstimated();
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
  const lengths = tallies.map((tally) => (isBySelf ? (tally.selfSec ?? 0) : wallSecOf(tally)));
  const largest = Math.max(...lengths) || 1;
  const bars = lengths.map((seconds) => bar((seconds / largest) * barWidth));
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

function listTallies(): Tally[] {
  const called = allAccounts().filter((account) => account.calls > 0);
  return called.map((account) => account.toTally()).sort((a, b) => b.totalSec - a.totalSec);
}

function sumOf(countOf: (account: Account) => number): number {
  return allAccounts().reduce((sum, account) => sum + countOf(account), 0);
}

/** Counts the calls that have started and not ended, except for generators that are between two steps. */
function countRunning({ meter }: Account): number {
  return meter.onStack + meter.waiting;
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
    account.meter.readings = 0;
    restartStretch(account.meter, 0);
    // Calls that are still running go on using the old meter.
    if (countRunning(account) > 0) account.latest().meter = account.meter;
  }
}

/** The running figures from which a `Tally` is made. */
class Account {
  readonly name: string;
  private readonly reopen: () => Account;
  meter = createMeter();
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

  toTally(): Tally {
    const { name, calls, errors, sampler } = this;
    const totalMs = sampler?.untimed ? sampler.estimateTotalMs() : this.totalMs;
    const selfMs = clamp(this.selfMs * (totalMs / this.totalMs || 1), 0, totalMs);
    // A meter misses untimed calls, and the part of a call that came before `resetTallies`.
    const wallMs = Math.max(wallMsOf(this.meter), this.maxMs);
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
    return tally;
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
    const resume = pauseTiming();
    const decorated = decorate({ by, plan, options, stack: captureStack(entry) }, args);
    resume?.();
    return decorated;
  }
  return entry as Wrapper<Options>;
}

function createDecorator(decoration: Omit<Decoration, 'stack'>): Decorator {
  function decorator(...args: unknown[]): unknown {
    const resume = pauseTiming();
    const decorated = decorate({ ...decoration, stack: captureStack(decorator) }, args);
    resume?.();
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

const TRACE_A_COPY = 'trace a copy, { ...module }, and call through that';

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
  const plan: Plan = (receiver) => observerFor(subject, receiver);
  // A funlog wrapper around an async function also returns a new promise each time.
  const isAsync = isAsyncFunction(unwrap(fn));
  const wrapper = follow(fn, isAsync, plan, (result) => warnIfPromiseLike(subject, result));
  const subject: Subject = { fn, wrapper, decoration, name: '', calls: 0, ...member };
  subjects.set(wrapper, subject);
  mimic(wrapper, fn);
  return subject;
}

function unwrap(fn: Callable): Callable {
  const inner = subjects.get(fn)?.fn;
  return inner ? unwrap(inner) : fn;
}

/** Identifies a function by its source text or, if it has none, by the place where it was wrapped. */
function codeOf(fn: Callable, decoration: Decoration): string {
  // Hermes gives this text instead of the body of every function.
  const hasNoSource = isNative(fn) || sourceOf(fn).includes('[bytecode]');
  return sourceOf(fn) + (hasNoSource ? locate(decoration.stack)?.frame : '');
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
  if (observer && tagOf(subject.fn).endsWith('GeneratorFunction')) observer = stepwise(observer);
  if (!observer || !isFunction(enabled)) return observer;
  const isEnabled = guard('enabled', enabled);
  return { ...observer, ignores: (...args) => !unobserved(() => isEnabled(...args)) };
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

function warnIfPromiseLike({ fn, name, decoration }: Subject, result: unknown): void {
  // The advice cannot help if `then` is a getter, or in traced code, which the user usually cannot change.
  if (decoration.trace || !canBeAwaited(result) || !needsAwaiting(result)) return;
  if (minimumRank() > RANKS.warn) return;
  warnOnce(
    `${name} returns a promise-like object that funlog must not start, so its time and failures are ` +
      'missed. Set followPromiseLike: true, or declare the function async if its callers only await the result',
    codeOf(unwrap(fn), decoration),
  );
}

// ─── The wrapper ─────────────────────────────────────────────────────────────────────────────────
// The wrapper looks like the original function. It follows a call until the call returns or throws, its
// promise settles, or its generator finishes. It knows nothing about logs or tallies.

/** Watches the calls of one function. The wrapper uses these fields in the order in which they are listed. */
interface Observer {
  /** Returns true if the call should run unobserved. */
  ignores?: ((...args: unknown[]) => boolean) | undefined;
  sampling?: Sampling | undefined;
  /** Gets the arguments at the start of a call. Returns how to follow the call, or nothing to ignore it. */
  begin?: ((...args: unknown[]) => Call | undefined) | undefined;
  /**
   * If this is above 0, `begin` runs after the call instead, and must return a `Call`. It does not run at all
   * for a call that returns in less than this time.
   */
  quietMs?: number;
  /** Follows each call if there is no `begin`. With `sampling`, it must not have an `around`. */
  call?: Call | undefined;
  /** It is a function, because a generator may outlive the meter that it started with. */
  getMeter?: (() => Meter) | undefined;
  followPromiseLike?: boolean | undefined;
}

/** Chooses the observer of a function, given the `this` of a call. */
type Plan = (receiver: unknown) => Observer | undefined;

/** An observer with its defaults filled in. */
type FullObserver = Observer & { quietMs: number; meter: Meter };

/** Lets some calls run without reading the clock. */
interface Sampling {
  skips(isNested: boolean): boolean;
  countSkipped(failed: boolean): void;
  /** Stops sampling, so that every later call is timed. */
  stop(): void;
}

/** A call that is running. */
interface Call {
  /** Runs once, when the call ends. Do not keep `timing`, because the next call reuses it. */
  end(failed: boolean, outcome: unknown, timing: Timing): void;
  /** Wraps the call's own code each time that it runs. For a generator, that is once for each step. */
  around?: ((body: Callable) => Callable) | undefined;
  /** Runs when the call, or a step of its generator, starts to wait. Its result runs when that wait ends. */
  onWait?: ((clock: Clock, timing: Timing) => Cancel | undefined) | undefined;
}

interface Timing {
  startMs: number;
  /** The time on the clock. */
  clockMs: number;
  /** `clockMs`, minus funlog's own work inside the call. Nothing is subtracted if the call had to wait. */
  elapsedMs: number;
  /** `elapsedMs`, minus the recursive calls inside this one. Those are the calls that use the same meter. */
  nonRecursiveMs: number;
  /** The synchronous time, minus the nested calls that use any meter. */
  selfMs: number;
  /** True if the call ended through a promise or a generator. */
  isDeferred: boolean;
  /** How many values a generator yielded. */
  yielded?: number;
  /** True if the call returned a promise-like object that was to be followed, but nothing awaited it. */
  isCutShort?: boolean;
}

/** A running total of synchronous time. Whatever it gains during a call was spent in nested calls. */
interface Meter {
  spentMs: number;
  /** How many of the calls that use this meter are on the stack. */
  onStack: number;
  /** How many of them have returned, and wait for their result to settle. */
  waiting: number;
  /** What following these calls has cost so far, in readings of the clock. */
  readings: number;
  /** The time during which a call waited and none was on the stack, without the current stretch of waits. */
  waitedMs: number;
  /**
   * The start and the end of the waits that have ended since `waiting` was last zero. Both are readings of
   * the clock, minus `spentMs` at that moment, so the stretch between them holds no synchronous time.
   */
  fromMs: number;
  toMs: number;
}

function createMeter(): Meter {
  return { spentMs: 0, onStack: 0, waiting: 0, readings: 0, waitedMs: 0, fromMs: Infinity, toMs: 0 };
}

/** Forgets the current stretch of waits, and makes `wallMsOf` count on from `wallMs`. */
function restartStretch(meter: Meter, wallMs: number): void {
  meter.waitedMs = wallMs - meter.spentMs;
  meter.fromMs = Infinity;
}

/** Returns the time during which at least one call was running. Overlapping waits count once. */
function wallMsOf({ spentMs, waitedMs, fromMs, toMs }: Meter): number {
  return spentMs + waitedMs + Math.max(toMs - fromMs, 0);
}

/**
 * funlog's work costs about as much as this many readings of the clock. Every call costs `call`, and so does
 * each step of a generator. The other costs are added to that.
 */
const READINGS = { call: 3, async: 7, promise: 13, promiseLike: 55, generator: 50 };

const allMeters = { spentMs: 0 };
/** Used by observers that have no meter. Nothing reads its times. */
const NO_METER = /* @__PURE__ */ createMeter();
/** The timing of the call that has just returned. All calls share it, which saves an allocation in each. */
const timing: Timing = {
  startMs: 0,
  clockMs: 0,
  elapsedMs: 0,
  nonRecursiveMs: 0,
  selfMs: 0,
  isDeferred: false,
};

/**
 * Returns the wrapper of `fn`. It calls `plan` to get an observer at the first call, and again whenever the
 * settings have changed. `isAsync` is true if `fn` always returns a new promise. `onFirstResult` receives the
 * first result, unless that is a promise that is followed.
 */
function follow(fn: Callable, isAsync: boolean, plan: Plan, onFirstResult?: Callable): Callable {
  const { prototype } = fn;
  let version = -1;
  let observer: FullObserver | undefined;
  let hasReturned = false;

  function chooseObserver(receiver: unknown): void {
    const planned = plan(receiver);
    const { ignores, sampling, begin, quietMs = 0, call, getMeter, followPromiseLike } = planned ?? {};
    const meter = getMeter?.() ?? NO_METER;
    // Giving every observer the same fields in the same order keeps the hot path fast.
    observer = planned && { ignores, sampling, begin, quietMs, call, meter, followPromiseLike };
    version = state.version;
  }

  function constructing(newTarget: Callable): Callable {
    // A function's `prototype` cannot be an accessor. So if the wrapper got a new one, copy it to `fn` here.
    if (wrapper.prototype !== prototype) Reflect.set(fn, 'prototype', wrapper.prototype);
    return (...args) => Reflect.construct(fn, args, newTarget === wrapper ? fn : newTarget);
  }

  // This is the hot path, and it is written for speed. It calls `body` directly, to add only one frame to the
  // stack. It only spreads or applies `args`, so the engine does not have to allocate that array. It compares
  // with `===`, because testing for truthiness costs about 10% more. It has few variables, because each
  // one makes a recursion overflow the stack sooner.
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    let body = new.target === undefined ? fn : constructing(new.target);
    if (version !== state.version && !state.isBusy) offTheClock(chooseObserver, this);
    if (observer === undefined || state.isBusy === true) return apply(body, this, args);
    // The call keeps this observer, even if the settings change while it runs.
    const own = observer;
    const { ignores, sampling, begin, quietMs, meter } = own;
    if (ignores !== undefined && apply(ignores, undefined, args)) return apply(body, this, args);

    // Begin the call, and start the clock.
    let { call } = own;
    let clock: Clock | undefined;
    let startMs = 0;
    // `pauseTiming` is written out twice below, to reuse the call's own readings of the clock. This variable
    // serves the pause before the call, and then the pause after it.
    let pausedAtMs: number | undefined;
    if (sampling?.skips(meter.onStack > 0) !== true) {
      state.isBusy = true;
      try {
        clock = hostClock();
        if (begin !== undefined && quietMs === 0) {
          if (ownWork.timedCalls > 0) pausedAtMs = clock.now() - ownWork.spentMs;
          call = begin(...args);
        }
        if (call?.around !== undefined) body = call.around(body);
        startMs = clock.now();
        if (pausedAtMs !== undefined) ownWork.spentMs = startMs - pausedAtMs;
      } finally {
        state.isBusy = false;
      }
      if (call === undefined && quietMs === 0) return apply(body, this, args);
    }

    // Run the original function.
    const meterBeforeMs = meter.spentMs;
    const allBeforeMs = allMeters.spentMs;
    // Starting again from zero keeps rounding errors from building up.
    if (ownWork.timedCalls++ === 0) ownWork.spentMs = 0;
    const ownBeforeMs = ownWork.spentMs;
    let failed = false;
    let outcome: unknown;
    meter.onStack++;
    try {
      outcome = apply(body, this, args);
    } catch (error) {
      failed = true;
      outcome = error;
    }
    meter.onStack--;
    ownWork.timedCalls--;
    if (clock === undefined) return endUntimed(own, failed, outcome);

    // Stop the clock, and end the call.
    state.isBusy = true;
    try {
      const elapsedMs = stopClock(clock, startMs, ownBeforeMs);
      if (elapsedMs < quietMs && hasReturned === true && !failed && !endsLater(own, outcome)) return outcome;
      setTiming(elapsedMs, meter, meterBeforeMs, allBeforeMs);
      pausedAtMs = undefined;
      // Measuring the steady cost of a tallied call would cost more than it takes out.
      if (ownWork.timedCalls > 0 && (meter === NO_METER || hasReturned === false)) {
        pausedAtMs = startMs + timing.clockMs - ownWork.spentMs;
      }
      outcome = endTimed(own, call ?? (begin?.(...args) as Call), clock, failed, outcome);
      if (pausedAtMs !== undefined) ownWork.spentMs = clock.now() - pausedAtMs;
    } catch {
      // An error in funlog must not replace the call's own outcome.
    } finally {
      state.isBusy = false;
    }
    if (failed) throw outcome;
    return outcome;
  }

  /** Ends a call, now or when its result settles. Returns the outcome to give to the caller. */
  function endTimed(own: FullObserver, call: Call, clock: Clock, failed: boolean, outcome: unknown): unknown {
    const isFirstResult = hasReturned === false && !failed;
    if (isFirstResult) hasReturned = true;
    // This spells out `endsLater`, so that the hot path tests a promise only once.
    const isPromise = !failed && (isAsync === true || isPlainPromise(outcome));
    if (isPromise || (own.followPromiseLike === true && !failed && canBeAwaited(outcome))) {
      own.sampling?.stop();
      const endWait = call.onWait?.(clock, timing);
      const end = deferEnd(call, clock, own.meter, endWait);
      own.meter.readings += isAsync ? READINGS.async : isPromise ? READINGS.promise : READINGS.promiseLike;
      let given = isPromise ? followPromise(outcome as Promise<unknown>, isAsync, end) : undefined;
      if (own.followPromiseLike) given ??= followThen(outcome as object, end);
      if (given !== undefined) {
        own.meter.waiting++;
        return given;
      }
      endWait?.();
    }
    call.end(failed, outcome, timing);
    if (isFirstResult) onFirstResult?.(outcome);
    return outcome;
  }
  return wrapper;
}

/** Returns true if a call goes on until this result settles. */
function endsLater({ followPromiseLike }: Observer, result: unknown): boolean {
  return isPlainPromise(result) || (followPromiseLike === true && canBeAwaited(result));
}

/** Ends a call that sampling skipped. */
function endUntimed(observer: FullObserver, failed: boolean, outcome: unknown): unknown {
  if (!failed && endsLater(observer, outcome)) return timeFromNow(observer, outcome);
  observer.sampling?.countSkipped(failed);
  if (failed) throw outcome;
  return outcome;
}

/** Times the promise of a call that sampling skipped. It starts now, because the call read no clock. */
function timeFromNow({ sampling, call, meter, followPromiseLike }: FullObserver, promise: unknown): unknown {
  sampling?.stop();
  const promised = (): unknown => promise;
  return follow(promised, false, () => ({ call, getMeter: () => meter, followPromiseLike }))();
}

/** Puts a call's time on the clock in `timing`. Returns that time without funlog's own work. */
function stopClock(clock: Clock, startMs: number, ownBeforeMs: number): number {
  timing.clockMs = clock.now() - startMs;
  timing.startMs = startMs;
  return Math.max(timing.clockMs - (ownWork.spentMs - ownBeforeMs), 0);
}

/**
 * Fills in the rest of `timing`, and adds the call to the meters. The last two arguments are the values of
 * the meters when the call started.
 */
function setTiming(ms: number, meter: Meter, meterBefore: number, allBefore: number): void {
  timing.elapsedMs = ms;
  if (meter === NO_METER) return;
  // Subtracting can leave a rounding error below zero.
  timing.nonRecursiveMs = Math.max(ms - (meter.spentMs - meterBefore), 0);
  timing.selfMs = ms - (allMeters.spentMs - allBefore);
  meter.spentMs = meterBefore + ms;
  meter.readings += READINGS.call;
  allMeters.spentMs = allBefore + ms;
}

/** Ends a call that has returned. Unless its result was `'pending'`, it is timed only until its return. */
type End = (failed: boolean, outcome: unknown, was: 'pending' | 'settled' | 'not awaited') => void;

/** Saves the current `timing`, and returns the function that ends the call later, with no self time. */
function deferEnd(call: Call, clock: Clock, meter: Meter, endWait: Cancel | undefined): End {
  const { startMs, clockMs, elapsedMs } = timing;
  const fromMs = startMs + elapsedMs - meter.spentMs;
  // This spells out `offTheClock`, because a second closure for each call is slow.
  return (failed, outcome, was) => {
    const resume = pauseTiming();
    const wasBusy = state.isBusy;
    state.isBusy = true;
    try {
      endWait?.();
      const hasWaited = was === 'pending';
      const ms = hasWaited ? clock.now() - startMs : elapsedMs;
      if (hasWaited) {
        meter.fromMs = Math.min(meter.fromMs, fromMs);
        meter.toMs = startMs + ms - meter.spentMs;
      }
      // The stretch ends with its last call. If no call had to wait, there is none, and skipping it is faster.
      if (--meter.waiting === 0 && meter.fromMs < Infinity) restartStretch(meter, wallMsOf(meter));
      call.end(failed, outcome, {
        startMs,
        clockMs: hasWaited ? ms : clockMs,
        elapsedMs: ms,
        nonRecursiveMs: ms,
        selfMs: 0,
        isDeferred: true,
        isCutShort: was === 'not awaited',
      });
    } catch {
      // An error in funlog must not replace the call's own outcome.
    }
    state.isBusy = wasBusy;
    resume?.();
  };
}

/** Whether a function's promise had already settled when it was returned. It is known a microtask later. */
interface Wait {
  wasSettled: boolean | undefined;
  /** The promise that the caller got. */
  given: Promise<unknown> | undefined;
}

/** The wait of the promise that was followed last. Each ending call clears it, to keep no result alive. */
let latestWait: Wait | undefined;

/**
 * Ends a call when its promise settles. Returns the promise to give to the caller, or nothing if `promise`
 * turns out not to be a real one. Watching a promise marks it as handled, so the caller gets a derived
 * promise, whose rejection can still be reported as unhandled. `isNew` is true for the promise of an async
 * function, which no other code can have seen.
 *
 * For a promise that has already settled, under two wrappers, the microtasks run in this order:
 *   1. The inner `settle` finds `wasSettled` unknown, and sets it to true. Its derived promise settles.
 *   2. The inner wrapper's test would set it to false, but comes too late. For a pending promise it is first.
 *   3. The outer `settle` shares the inner wait, so it reads true, although its own promise was pending.
 *   4. The caller continues.
 */
function followPromise(promise: Promise<unknown>, isNew: boolean, end: End): object | undefined {
  // An inner wrapper's promise is always pending at first, so only that wrapper knows if there was a wait.
  const innerWait = latestWait?.given === promise ? latestWait : undefined;
  const wait = innerWait ?? { wasSettled: undefined, given: undefined };
  let kept: Promise<unknown> | undefined;

  function settle(failed: boolean, outcome: unknown): unknown {
    wait.wasSettled ??= true;
    latestWait = undefined;
    // If the promise had already settled when it was returned, the time since then was spent by the caller.
    end(failed, outcome, wait.wasSettled ? 'settled' : 'pending');
    if (failed && !kept) throw outcome;
    return outcome;
  }

  // A polyfill's promises have a different `then` and a different queue from the engine's promises.
  const hasPolyfill = hasPromisePolyfill();
  const isPolyfilled = hasPolyfill && getPrototypeOf(promise) === Promise.prototype;
  const settled = isPolyfilled ? Promise.resolve() : SETTLED_PROMISE;
  let derived: Promise<unknown>;
  try {
    derived = settled.then.call(
      promise,
      (value) => settle(false, value),
      (error) => settle(true, error),
    );
  } catch {
    return undefined;
  }
  // This callback is queued second. So if the promise has already settled, `settle` runs before it.
  if (!innerWait) void settled.then(() => (wait.wasSettled ??= false));
  // zone.js and core-js change the engine's `then` to return their own promises. Convert the result back.
  if (hasPolyfill && !isPolyfilled) derived = nativePromise(derived);
  if (!isNew) kept = PromiseLink.substituteFor(promise, derived);
  // An outer wrapper can test this promise by itself. A later call that returns it must not find this wait.
  if (kept === promise) return promise;
  wait.given = kept ?? derived;
  latestWait = wait;
  return wait.given;
}

/** Its constructor returns the given object, so a subclass adds its fields to that object. */
class Extender {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: only this can give any object a private field
    return object;
  }
}

/**
 * Links a function's own promise to the one that callers got, in case it returns the same promise again.
 * `new PromiseLink(promise)` adds the private field to `promise` itself, where no other code can see it. A
 * WeakMap would do the same, but an entry for each call is slow, and slows garbage collection too.
 */
class PromiseLink extends Extender {
  #derived: Promise<unknown> | undefined;

  /** Returns the promise that the caller must get instead of `derived`. If there is none, links the two. */
  static substituteFor(promise: Promise<unknown>, derived: Promise<unknown>): Promise<unknown> | undefined {
    if (#derived in promise) return promise.#derived;
    // A promise with properties of its own is returned as it is.
    if (hasKeysBeyond(promise, derived)) return promise;
    try {
      new PromiseLink(promise).#derived = derived;
    } catch {
      if (frozenLinks.has(promise)) return frozenLinks.get(promise);
      frozenLinks.set(promise, derived);
    }
    return undefined;
  }
}

/** Some engines and compilers cannot add a private field to a frozen promise. Its link is kept here. */
const frozenLinks = new WeakMap<object, Promise<unknown>>();

/** Async hooks and polyfills put keys on every promise, so only the keys that a new promise lacks count. */
function hasKeysBeyond(promise: Promise<unknown>, newPromise: Promise<unknown>): boolean {
  for (const key of ownKeys(promise)) if (!getOwnPropertyDescriptor(newPromise, key)) return true;
  return false;
}

type Settle = (failed: boolean, outcome: unknown) => void;

/** The calls that wait for one promise-like object. */
interface Watch {
  /** True until the caller passes its callbacks or funlog gives up. Until then, more calls can join. */
  isOpen: boolean;
  ends: End[];
}

/** A temporary `then` has its watch under this key, so that an outer wrapper from any copy can find it. */
const WATCH = /* @__PURE__ */ Symbol.for('funlog.watch');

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
  const watch: Watch = { isOpen: true, ends: [end] };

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

  function endAll(...ending: Parameters<End>): void {
    for (const each of watch.ends.splice(0)) each(...ending);
  }

  function giveUp(): void {
    endAll(false, object, isReply(object) ? 'settled' : 'not awaited');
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
    const settle: Settle = (failed, outcome) => endAll(failed, outcome, 'pending');
    return listenThrough(original.bind(this), args, settle, giveUp);
  }

  const value = Object.assign(then, { [WATCH]: watch });
  // An own `then` keeps its attributes. A frozen object refuses the change, so its call ends as not awaited.
  attempt(() => (wasOwn ? defineProperty(object, 'then', { value }) : defineHidden(object, 'then', value)));
  // `await` calls `then` one microtask later, so give up after two.
  void SETTLED_PROMISE.then().then(() => {
    if (!watch.isOpen) return;
    close();
    giveUp();
  });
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
  if (!isPlainPromise(result) || hasKeysBeyond(result, Promise.resolve())) return undefined;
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

type Methods = Record<string, Callable>;
/** The timing of all the steps of a generator so far. */
type Total = Timing & { yielded: number };

const GENERATOR_METHODS = ['next', 'throw', 'return'] as const;
/** Deleting an object's newest property is fast. Deleting any other makes the engine rebuild the object. */
const METHODS_LAST_FIRST = ['return', 'throw', 'next'] as const;

/** Adapts an observer to a generator function, whose call continues after it has returned the generator. */
function stepwise(observer: Observer): Observer {
  function begin(...args: unknown[]): Call | undefined {
    const call = observer.begin?.(...args) ?? observer.call;
    if (!call) return undefined;
    if (observer.getMeter) observer.getMeter().readings += READINGS.generator;
    return {
      around: call.around,
      end(failed, outcome, { startMs, clockMs, elapsedMs, nonRecursiveMs, selfMs }) {
        // The fields are written out, because on Node 20 a spread would cost more than the rest of the call.
        const total = { startMs, clockMs, elapsedMs, nonRecursiveMs, selfMs, isDeferred: true, yielded: 0 };
        if (failed) call.end(failed, outcome, total);
        else followSteps(outcome as Methods, call, total, observer);
      },
    };
  }
  return { begin, getMeter: observer.getMeter };
}

/** Follows a generator by timing each step as a call. The generator stays the same object, and stays lazy. */
function followSteps(generator: Methods, call: Call, total: Total, observer: Observer): void {
  let lastEndMs = -Infinity;
  let hasEnded = false;
  const step: Call = {
    around: call.around,
    onWait: call.onWait,
    end(failed, outcome, { startMs, clockMs, elapsedMs, nonRecursiveMs, isDeferred }) {
      if (hasEnded) return;
      // An async generator queues its steps. Time spent waiting for an earlier step has already been counted.
      const waitMs = isDeferred ? clamp(lastEndMs - startMs, 0, elapsedMs) : 0;
      lastEndMs = startMs + clockMs;
      total.clockMs += clockMs - waitMs;
      total.elapsedMs += elapsedMs - waitMs;
      total.nonRecursiveMs += nonRecursiveMs - waitMs;
      const result = outcome as IteratorResult<unknown>;
      hasEnded = failed || !!result.done;
      if (hasEnded) {
        for (const method of METHODS_LAST_FIRST) delete generator[method];
        call.end(failed, failed ? outcome : result.value, total);
      } else {
        total.yielded++;
      }
    },
  };
  const plan = (): Observer => ({ call: step, getMeter: observer.getMeter });
  for (const key of GENERATOR_METHODS)
    defineHidden(generator, key, follow(generator[key] as Callable, false, plan));
}

/** The part of a record that is known when its call starts. */
type CallStart = Pick<CallRecord, 'name' | 'args' | 'callNumber'>;
type OnCall = (record: CallRecord) => unknown;

/** Extends a call so that it also passes its record to `onCall`, unless `isDue` refuses it. */
function withRecord(
  call: Call | undefined,
  { name, args, callNumber }: CallStart,
  onCall: OnCall,
  isDue?: (failed: boolean, elapsedSec: number) => boolean,
): Call {
  const { depth } = currentFrame();
  return {
    onWait: call?.onWait,
    end(failed, outcome, timing) {
      call?.end(failed, outcome, timing);
      if (isDue?.(failed, timing.elapsedMs / 1000) === false) return;
      const result = failed ? undefined : outcome;
      const error = failed ? outcome : undefined;
      const startedAt = toEpochMs(timing.startMs);
      const elapsedSec = timing.clockMs / 1000;
      onCall({ name, args, failed, result, error, startedAt, elapsedSec, callNumber, depth });
    },
  };
}

/** A call in a tree. After it has ended it encloses nothing, even if timers that it started still run. */
interface Frame {
  /** How many calls of the tree are running here, including this one. */
  level: number;
  /** How many of those are indented. */
  depth: number;
  /** True if the call is too deep to print. */
  isHidden?: boolean;
  parent?: Frame;
  hasEnded?: boolean;
  /** The heading of this call or, if it has none, of the nearest call around it. */
  heading?: Heading | undefined;
}

/** What is kept of a call's first line, so that a later line can name the call. */
interface Heading {
  id: number;
  depth: number;
  /** The calls from the outermost to this one, as their lines showed them. */
  path: string;
}

/** Holds the current frame. On Node it slows every promise, so only the first call in a tree creates it. */
let frames: Store<Frame> | undefined;

function currentFrame(): Frame {
  return firstOpen(frames?.getStore());
}

function firstOpen(frame: Frame = { level: 0, depth: 0 }): Frame {
  return frame.hasEnded ? firstOpen(frame.parent) : frame;
}

/** Extends a call so that everything that it calls is one level deeper in the tree. */
function withFrame(call: Call | undefined, isIndented: boolean, isHidden: boolean, heading?: Heading): Call {
  if (!frames) {
    frames = createStore();
    // A store's first run is slow, so it must not be part of a call's time.
    frames.run(currentFrame(), () => {});
  }
  const parent = currentFrame();
  const frame: Frame = {
    level: parent.level + 1,
    depth: parent.depth + Number(isIndented),
    isHidden,
    parent,
    hasEnded: false,
    heading: heading ?? parent.heading,
  };
  return {
    onWait: call?.onWait,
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
      call?.end(failed, outcome, timing);
    },
  };
}

/** The methods that `reflect-metadata` adds to `Reflect`, if the program has loaded it. */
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
const EXTRAS = { showCaller: FLAG, indent: FLAG, maxDepth: COUNT, showRunningAfterSec: AMOUNT };
const LOGGING = { ...FORMAT, ...MODES, ...DETAILS, ...FILTERS, ...EXTRAS };
const PROGRESS = { periodicRatio: AMOUNT, minTotalRuntimeSec: AMOUNT, ifSlowerThanSec: AMOUNT };
const TALLYING = { ...PROGRESS, sampleEvery: COUNT };
const REPORT = { ...OUTPUT, ifSlowerThanSec: AMOUNT, table: FLAG, sortBy: COLUMN, top: COUNT };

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

/** funlog's own set-up and lines. A synchronous call's time leaves out what `spentMs` gains during it. */
const ownWork = {
  spentMs: 0,
  /** How many observed calls are on the stack. With none, the clock need not be read for this work. */
  timedCalls: 0,
};

/** Leaves the time from now on out of the calls on the stack, until the returned function is called. */
function pauseTiming(): (() => void) | undefined {
  if (ownWork.timedCalls === 0) return undefined;
  // The program may have wrapped the clock itself.
  const now = (): number => unobserved(() => hostClock().now()) ?? 0;
  const pausedAtMs = now() - ownWork.spentMs;
  return () => {
    // This assigns instead of adding, so that a pause inside another one counts only once.
    ownWork.spentMs = now() - pausedAtMs;
  };
}

/** Like `unobserved`, but it also leaves the work out of the times of the calls on the stack. */
function offTheClock<Input>(work: (input: Input) => void, input?: Input): void {
  const resume = pauseTiming();
  unobserved(work, input);
  resume?.();
}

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
  isSecretArgument: (index: number, value: unknown) => boolean,
  names?: ParameterNames,
): string {
  const MAX_ARGUMENTS = 32;
  let text = '';
  for (let index = 0; index < args.length; index++) {
    if (index > 0) text += ', ';
    if (index === MAX_ARGUMENTS) return `${text}… ${args.length - index} more`;
    const name = names?.[index];
    if (name && !name.startsWith('...')) text += `${name}=`;
    const isSecret = isSecretArgument(index, args[index]) || followsSecretName(args, index, style.secrets);
    text += isSecret ? MASK : showValue(args[index], style);
  }
  return text;
}

function showValue(value: unknown, style: Style): string {
  const LONGEST_NUMBER = 25;
  const { width } = style;
  // Numbers are the most common arguments, so they take a shortcut. Zero does not, because it may be `-0`.
  if (typeof value === 'number' && value !== 0 && !style.repr && width >= LONGEST_NUMBER) return `${value}`;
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
  if (text.length <= room && !SPECIAL_TEXT.test(text)) return text;
  const isFinished = text === lastFormatted.text && secrets?.names.source === lastFormatted.names?.source;
  return isFinished ? text : printable(excerpt(text, room, secrets));
}

function showQuoted(text: string, room: number, { secrets }: Style): string {
  if (text.length <= room && !SPECIAL_TEXT.test(text)) return `'${text}'`;
  // Two plain replacements take a third of the time of one that uses `$&`.
  return `'${printable(excerpt(text, room, secrets).replace(/\\/g, '\\\\').replace(/'/g, "\\'"))}'`;
}

/** How many characters past the room are read, so that a secret at the cut can still be recognised. */
const LOOKAHEAD = 200;

/** Returns the start of a text, masked. It reads a little more than is needed to fill `room`. */
function excerpt(text: string, room: number, secrets: Secrets | undefined): string {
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
/** Reading this many values is cheap. */
const FEW = 16;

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
    if (typeof value === 'symbol' && (value === MASKED || value === GETTER)) return value.description;
    const custom = style.repr?.(value);
    if (isString(custom)) return showText(custom, room, style);
    if (isString(value)) return showQuoted(value, room, style);
    if (typeof value === 'symbol') return `Symbol(${showText(value.description ?? '', room, style)})`;
    if (typeof value === 'bigint') return `${value}n`;
    if (!isObject(value)) return Object.is(value, -0) ? '-0' : `${value}`;
    if (parents.includes(value)) return '[Circular]';
    return parents.length >= MAX_NESTING ? '…' : undefined;
  }

  private showObject(value: object, room: number, mustFit: boolean): string {
    this.parents.push(value);
    try {
      // A value and its separator take at least three characters, so no more than a third of the width in
      // values can show. A few more are read, because one of them may name a secret.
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
    if (layout !== 'record') return '';
    const key = keys[index] as string;
    const text = key.length <= room && PLAIN_KEY.test(key) ? key : showQuoted(key, room, this.style);
    return `${mustFit ? cutInside(text, room) : text}: `;
  }
}

/** Formats what comes before the brackets: a label, and an error's message. */
function showHead({ label, message }: Shape, room: number, style: Style): string {
  const text = label && showText(label, room, style);
  return message ? `${text}: ${showText(withoutColours(message, room), room, style)}` : text;
}

/** Returns a value of a shape, or `MASKED` if its key or a neighbour says that it is secret. */
function valueAt({ layout, keys, values }: Shape, index: number, { secrets }: Style): unknown {
  if (layout === 'list' && followsSecretName(values, index, secrets)) return MASKED;
  const beside = NAMED_BY.get(keys[index])?.flatMap((key) => values[keys.indexOf(key)]) ?? [];
  const own = typeof keys[index] === 'symbol' ? (keys[index] as symbol).description : keys[index];
  const isSecret = (name: unknown): boolean =>
    isString(name) && isSecretUnder(secrecyOf(name, secrets), values[index]);
  return isSecret(own) || (layout === 'call' ? keys : beside).some(isSecret) ? MASKED : values[index];
}

/**
 * Returns `key: ` for a short, plain key that is not a secret's name, and `''` for any other key. The result
 * is cached, because these tests would be most of the cost of formatting an object.
 */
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
  [/\nsql: /, maskWithParameters],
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
  /[[:,]"[^"\\]*(?:\\.[^"\\]*)*"(?!:)/, // A string in JSON, with the character before it.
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
  const [sql = '', parameters] = text.split(' - parameters:', 2);
  return maskStatement(sql) + (parameters ? ` - parameters:${MASK}` : '');
}

/** Masks a statement's quoted values and comments, and all that follows the `values` of an insert. */
function maskStatement(sql: string): string {
  const unquoted = sql.replace(QUOTED_SQL, (part) => {
    if (/^['-]/.test(part)) return MASK;
    return /^[[:,]/.test(part) ? part[0] + MASK : part;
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
 * - `'unknown'`: strings. A minifier has removed the name, which may have been a secret's name.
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
  ...['privateKeys', 'codeVerifier', 'masterKey'],
];
/** These mask text when `code` or `codes` follows them, as in `backupCodes`. */
const SECRET_CODES = ['otp', 'mfa', 'backup', 'recovery', 'reset', 'verification', 'auth', 'authorization'];
/** These mask text when they are the whole last word of a name: `dbPass`, but not `bypass`. */
const TEXT_SECRET_WORDS = ['pass', 'pwd', 'jwt'];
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
  };
}

/** Returns a few words, one of which is in every name. For example, a search for `key` finds `apiKey`. */
function stemsOf(names: string[]): string[] {
  // `code` finds the names from `SECRET_CODES`. `key` and `secret` find those from `SECRET_VARIABLE`.
  // `signature` only saves time, since it replaces three longer names.
  const all = ['code', 'key', 'secret', 'signature', ...names].map((name) => name.toLowerCase());
  return all.filter((name) => !all.some((other) => other !== name && name.includes(other)));
}

/** Returns a pattern for the names. It allows separators between any two letters, as in `api_key`. */
function anySpellingOf(names: string[], separator: string): string {
  return names.map((name) => name.match(LETTER_OR_DIGIT)?.join(separator)).join('|');
}

/** Returns which values are masked under a name. This is the only definition of a secret's name. */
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

function secrecyOfArgument(index: number, names: ParameterNames, secrets: Secrets | undefined): Secrecy {
  // Compilers add this to a parameter that they rename, as in `token2` and `token$1`.
  const RENAMING_SUFFIX = /\$?\d+$/;
  const last = names[names.length - 1];
  const declared = index >= names.length && last?.startsWith('...') ? last : names[index];
  const name = declared?.replace('...', '') ?? '';
  if (secrets?.marked.includes(index)) return 'always';
  const original = name.replace(RENAMING_SUFFIX, '');
  return secrecyOf(secrets?.names.test(original) ? original : name, secrets) || secrecyIfLost(name, secrets);
}

/**
 * A function such as `hashPassword(plain)` may take its secret under any name. So all its text arguments are
 * masked, unless `redact` says which arguments are secret.
 */
function secrecyOfAnyArgument(functionName: string, secrets: Secrets | undefined): Secrecy {
  return secrets && !secrets.isComplete && /password/i.test(functionName) ? 'text' : false;
}

/**
 * In minified code, a short name may once have been a secret's name. That does not matter if `redact` says
 * which arguments are secret.
 */
function secrecyIfLost(name: string, secrets: Secrets | undefined): Secrecy {
  return secrets && !secrets.isComplete && name.length <= MINIFIED_LENGTH && isMinified() ? 'unknown' : false;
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
  if (!looksLikeName(name) || !isSecretUnder(secrecyOf(name, secrets), list[index])) return false;
  const neighbours = Array.prototype.slice.call(list, Math.max(index - 3, 0), index + 3);
  const isListOfNames = neighbours.length > 2 && neighbours.every(looksLikeName);
  return name.startsWith('-') || !isListOfNames || /\d/.test(list[index] as string);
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
const PLAIN_KEY = new RegExp(`^(?!${API_KEY.source}|${KNOWN_SECRET.source})[\\w$]+$`);
/** Matches text that may need masking or escaping. Most text does not, and this one search shows that. */
const SPECIAL_TEXT = anyOf('i', [/[^\w .,@/()+-]|--|bearer|eyJ|row contains|key value| - /, API_KEY]);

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
  // The values of these headers contain spaces, so they are masked to the end of the line.
  const HEADER_LINE = /((?:authorization|cookie): *)[^\s'"].*/gi;
  // Yup, Joi and Mongoose quote the input that they reject in these ways.
  const REJECTED_INPUT = /((?:value was:|(?:the|with|for) value|Path `[^`]*`) \(?)(?:`[^`]*`?|"[^"]*"?)/g;
  const BEARER = /\b(bearer\s+)(?!(?:token|authentication|scheme)[.:;)]?(?:[\s"',]|$))[^\s"',]+/gi;
  // A URL's password cannot run past the end of a JSON string. That end is a quote, then JSON's punctuation,
  // and then another quote, with no `@` in between.
  const END_OF_JSON_STRING = /(?="[\s,:\]}][^"@]*")/;
  if (!secrets) return text;
  const urlsMasked = text.includes('@') ? text.split(END_OF_JSON_STRING).map(maskUrls).join('') : text;
  const masked = urlsMasked.replace(BEARER, `$1${MASK}`).replace(API_KEY, MASK).replace(KNOWN_SECRET, MASK);
  if (!secrets.mention.test(masked)) return masked;
  const cleared = masked.replace(HEADER_LINE, `$1${MASK}`);
  const unquoted = cleared.replace(REJECTED_INPUT, `$1${MASK}`);
  // Quoted input is masked only if the text holds a secret's name, so test the end of each word.
  const wordEnds = unquoted === cleared ? [] : Array.from(masked.matchAll(/\W|$/g));
  const quotesSecret = wordEnds.some(({ index }) => secrecyOf(masked.slice(0, index), secrets));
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
    if (index < position) continue;
    const before = flag ?? text.substring(index - MAX_NAME_LENGTH, index);
    // A name from `names` may have several words, as in `api key`. For other names, test only the last word,
    // because `password` may be anywhere in a sentence.
    const name = secrets.names.test(before) ? before : (before.split(/[^\w.%[\]-]/).pop() ?? '');
    const secrecy = secrecyOf(name, secrets);
    if (!secrecy) continue;

    const start = index + operator.length;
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

/** The content of an object. An `atom` shows only its label, and a `call` reads like `URL(…)`. */
interface Shape {
  layout: 'atom' | 'record' | 'map' | 'list' | 'set' | 'call';
  label: string;
  values: unknown[];
  /** The key of each value in a record or a map. In a call, the fields that the call's text replaces. */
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
  if (isArray(value)) return listShape('', value, ownValue(value, 'length') as number, limit);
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
function leavesWork(result: unknown): boolean {
  if (!isObject(result)) return false;
  // Node's requests are streams too, but a function that returns one leaves no work behind.
  return needsAwaiting(result) || (isWorkNotData(result) && !lineage(result).some(isPlatformPrototype));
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
  // A proxy cannot reach private fields. But if it binds methods, as Next's does, `valueOf` returns its
  // target.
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
    const { layout, keys, values, count } = shapeOf(value, limit);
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

// ─── Parameter names ─────────────────────────────────────────────────────────────────────────────
// Reads the names of a function's parameters from its source text.

/** The names by position. A name that cannot be read for sure is missing. A rest parameter keeps its dots. */
type ParameterNames = readonly (string | undefined)[];

/** The length of the longest name that a minifier gives. */
const MINIFIED_LENGTH = 2;

/** Returns true if this file has lost its names. The code that was bundled with it has then lost them too. */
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
        // In `x => …` or `async x => …`, the only parameter is the token before the arrow.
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

const { apply, defineProperty, deleteProperty, getOwnPropertyDescriptor, getPrototypeOf, ownKeys } = Reflect;
const { isArray } = Array;

const UNREADABLE = '[Unreadable]';
/** Replaces a value that could be read only by running a getter. */
const GETTER = Symbol('[Getter]');
/** The method with which an object tells Node's `console.log` how to show it. */
const INSPECTION_HOOK = Symbol.for('nodejs.util.inspect.custom');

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

/** Returns true for the `resolve` of one of the engine's promises, and for the callbacks of `finally` too. */
function mayBeResolver(value: unknown): value is Callable {
  return isFunction(value) && nameOf(value) === '' && isNative(value);
}

function isClass(value: unknown): boolean {
  return isFunction(value) && 'prototype' in value && /^class\b/.test(sourceOf(value));
}

/**
 * Returns true for a real async function, and not for one that only looks like it. The promise of a real one
 * is always new, and has no properties.
 */
function isAsyncFunction(fn: Callable): boolean {
  return tagOf(fn) === 'AsyncFunction' && /^async\b/.test(sourceOf(fn));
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
    if (!prototype || value instanceof Object) return false;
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

/** Creates one of the engine's own promises, even if a library such as zone.js has replaced `Promise`. */
function nativePromise(value?: unknown): Promise<unknown> {
  // Angular's builds with zone.js compile `async` away, but zone.js keeps the original class under this name.
  return host.__zone_symbol__Promise?.resolve(value) ?? (async () => value)();
}

const SETTLED_PROMISE = /* @__PURE__ */ nativePromise();
const NATIVE_PROMISE_PROTOTYPE = /* @__PURE__ */ Object.getPrototypeOf(SETTLED_PROMISE);

function hasPromisePolyfill(): boolean {
  return Promise.prototype !== NATIVE_PROMISE_PROTOTYPE;
}

/**
 * Returns the clock. Each call fetches it again, so that fake timers work. A call fetches it only once,
 * because on Node `performance` is a getter.
 */
function hostClock(): Clock {
  try {
    return performance ?? Date;
  } catch {
    return Date;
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
  // A pipe queues what it cannot take at once, and loses the queue at exit. So make it block during a write.
  const pipe = isWindows || stream.isTTY ? undefined : stream._handle;
  return (text) => {
    pipe?.setBlocking?.(true);
    stream.write(text, (error) => {
      // Without a listener, a closed pipe would crash the program.
      if (error && stream.listenerCount('error') === 0) stream.once('error', () => {});
    });
    pipe?.setBlocking?.(false);
  };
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

/** Finds the first frame that is in the user's code. Returns the base name of its file, and its line. */
function locate(stack: string): { file: string; line: string; frame: string } | undefined {
  // This matches what comes before the path in a frame: `at name (`, `at ` or `name@`.
  const FRAME_START = /^\s*at (?:.*? \((?=.*\)$)|async )?|^[^/]*@/;
  // A compiler may apply decorators from a helper of its own. Vite's comes from `@oxc-project`.
  const LIBRARY_PATH =
    /^node:|^bun:|@oxc-project|[\\/](funlog\.[cm]?[jt]s|tslib|reflect-metadata|@swc|@babel)\b/;
  for (const frame of stack.split('\n')) {
    const [, path, line] = /^(.+):(\d+):\d+\)?$/.exec(frame.replace(FRAME_START, '')) ?? [];
    if (!path || !line || LIBRARY_PATH.test(path)) continue;
    const name = path.replace(/\?.*/, '').replace(/^.*[\\/]/, '');
    const decoded = path.includes('://') ? attempt(() => decodeURIComponent(name)) : name;
    return { file: printable(decoded ?? name), line, frame };
  }
  return undefined;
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

// ─── Basics ──────────────────────────────────────────────────────────────────────────────────────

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
