// The production recipe: JSON lines with request ids, for calls that fail, are slow or hang.
// Copy this folder into your service, and follow the steps in docs/production.md.
// Edit and import only this file. To upgrade, replace the others.
import pino from 'pino';
import type { Decorator, LogCallsOptions } from '../../funlog.ts'; // or 'funlog'
import { configure, formatValue, logCalls, logTalliesOnExit } from '../../funlog.ts'; // or 'funlog'
import { failSafe, HIDDEN, hideData } from './hide.ts';
import { createLevels, type Failure, hasName, statusFromOtherService } from './levels.ts';
import type { Line, Tools } from './requests.ts';
import {
  describeFailure,
  noteErrorLine,
  requestFields,
  runJob,
  runRequest,
  writeToStderr,
} from './requests.ts';

// ─── Fit these to your service ───────────────────────────────────────────────────────────────────

/** The errors that your callers handle, by the name that the line shows. They are logged at `info`. */
const EXPECTED_NAMES = ['JsonWebTokenError', 'TokenExpiredError', 'NotBeforeError'];

/** With these messages, a `JsonWebTokenError` means that our key is missing or bad, and not the token. */
const BAD_KEY_MESSAGES = [
  'secret or public key must be provided',
  'secretOrPublicKey is not valid key material',
];

/** The errors with which a job only asks to run later. These are BullMQ's. */
const RUN_LATER_NAMES = ['DelayedError', 'WaitingError', 'WaitingChildrenError'];

/** The only text that shows in arguments. It shows as data in errors too. This pattern matches a UUID. */
const SAFE_TEXT = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** After how many seconds a call is slow when it ends, or stuck while it waits, and the width of a value. */
const LIMITS: LogCallsOptions = { ifSlowerThanSec: 0.5, showRunningAfterSec: 10, truncateLength: 600 };

function isExpected(error: Failure): boolean {
  if (BAD_KEY_MESSAGES.includes(error.message ?? '')) return false;
  if (hasName(error, EXPECTED_NAMES)) return true;
  // From another service, only a 404 is expected. Any other 4xx means that our request, key or quota is bad.
  const received = statusFromOtherService(error) ?? 0;
  if (received >= 400) return received === 404;
  const statuses = [error.status, error.statusCode, error.init?.status, error.output?.statusCode];
  if (statuses.some((status = 0) => status >= 300 && status < 500)) return true;
  // GraphQL's errors have a code instead of a status.
  return !!error.extensions?.code && error.extensions.code !== 'INTERNAL_SERVER_ERROR';
}

function asksToRunLater(error: Failure): boolean {
  // OpenAI has a `RateLimitError` too, which is a real failure. So BullMQ's is known by its message.
  return hasName(error, RUN_LATER_NAMES) || error.message === 'bullmq:rateLimitExceeded';
}

/** The `reprFunc` of the wrappers. It returns nothing for a value that funlog may show as usual. */
function hideText(value: unknown, { truncateLength, redact } = LIMITS): string | undefined {
  if (value instanceof Error) return hideData(formatValue(value, { truncateLength, redact }), SAFE_TEXT);
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return '<bytes>';
  const isUnsafe = typeof value === 'string' ? !SAFE_TEXT.test(value) : value instanceof RegExp;
  return isUnsafe ? HIDDEN : undefined;
}

// ─── The logger ──────────────────────────────────────────────────────────────────────────────────

const ERROR_LEVEL = 50;

// A plain pino() writes asynchronously, and loses the report at exit.
// On a full disk, lines wait in memory. `maxLength` limits them, and has room for a large report.
const destination = pino.destination({ sync: true, maxLength: 8_000_000 });
// A full buffer drops each line without trying the disk again. An empty write makes it try.
destination.on('drop', () => destination.write(''));

// This has no `flushSync`, in which `log.fatal` would wait for ever on a full disk.
const output = {
  // This asks pino to set `lastLevel` before each write.
  [Symbol.for('pino.metadata')]: true,
  lastLevel: 0,
  write(line: string): void {
    try {
      destination.write(line);
    } catch {
      if (output.lastLevel >= ERROR_LEVEL) writeToStderr(line);
    }
  },
};

/** Your logger. It adds the request's fields, and hides the data in an `err` field, but in no other. */
export const log = pino(
  { mixin: requestFields, serializers: { err: (err) => describeFailure(err, tools) }, hooks: { logMethod } },
  output,
);

function logMethod(this: pino.Logger, args: unknown[], method: pino.LogFn, level: number): void {
  const [first, message] = args as [{ err?: Failure; msg?: string } | undefined, string?];
  const error = first instanceof Error ? first : first?.err;
  if (level >= ERROR_LEVEL) noteErrorLine(error);
  // With no message, pino would print the error's own. Fastify passes that message itself.
  const printsOwnMessage = error && (message === undefined ? !first?.msg : message === error.message);
  Reflect.apply(method, this, printsOwnMessage ? [first, tools.format(error)] : args);
}

function write({ level, message, ...fields }: Line): void {
  log[level](fields, message);
}

// `periodicRatio` turns progress lines off. `followPromiseLike` times a returned query, and sees it fail.
configure({ logEntry: write, minLevel: 'info', periodicRatio: Infinity, followPromiseLike: true });
// Read the warning on `signals` in docs/reference.md#the-report-at-exit.
logTalliesOnExit({ level: 'warn', signals: true });

// ─── Requests, jobs and error handlers ───────────────────────────────────────────────────────────

const FAILURES_ONLY = { showErrorsOnly: true, showRunningAfterSec: 0, alwaysShowErrors: true };
const tools: Tools = {
  write,
  reprFunc: failSafe(hideText),
  format: (error) => formatValue(error, { truncateLength: LIMITS.truncateLength, reprFunc: tools.reprFunc }),
  watch: (work, callbacks) => logCalls(work, { ...LIMITS, ...FAILURES_ONLY, name: 'work', ...callbacks })(),
};
const levels = createLevels(tools, (error) => asksToRunLater(error) || isExpected(error));

/** Takes a request from Express, Fastify, Koa, Hono or fetch. Returns what `next` returns. */
export function withRequestId(request: object, response: unknown, next: () => unknown): unknown {
  return runRequest(request, response, next, tools);
}

/** Gives a job's lines that `requestId`, or a new one, and these `fields`. Returns what `work` returns. */
export function withJobId<T>(id: string | number | undefined, work: () => T, fields?: object): T {
  return runJob({ id, fields, work, asksToRunLater }, tools);
}

/** Logs an error as a wrapper would, with its stack, unless a wrapper already has. */
export function logFailure(error: unknown): void {
  levels.logFailure(error);
}

// ─── The wrappers ────────────────────────────────────────────────────────────────────────────────

const OPTIONS: LogCallsOptions = { ...LIMITS, level: 'warn', alwaysShowErrors: true };

/** Like `logged`, with some options changed. A `reprFunc` among them is asked before `hideText`. */
export function loggedWith(changes: LogCallsOptions): Decorator {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const options = { ...OPTIONS, ...Object.fromEntries(given) };
  const reprFunc = failSafe(changes.reprFunc, (value) => hideText(value, options));
  return logCalls({ ...levels.callbacksFor(options, reprFunc), ...options, reprFunc });
}

/** Logs the calls that fail, are slow or hang. It shows no text or bytes from their arguments. */
export const logged = loggedWith({});

/** Logs only failures. Use it for work that is meant to last, such as an event stream or a main loop. */
export const loggedIfFails = loggedWith(FAILURES_ONLY);

/** Like `logged`, but its lines show this name. */
export const loggedAs = (name: string): Decorator => loggedWith({ name });

/** Like `logged`, but it shows text. Only masking by name protects the function's secrets. */
export const loggedWithText = logCalls({ ...levels.callbacksFor(OPTIONS, tools.reprFunc), ...OPTIONS });
