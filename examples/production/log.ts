// The production recipe: JSON lines with request ids, for calls that fail, are slow or hang.
// Copy this file into your service, and follow the steps in docs/production.md.
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import pino from 'pino';
import {
  configure,
  type Decorator,
  formatValue,
  type LogCallsOptions,
  type LogEntry,
  logCalls,
  logTalliesOnExit,
} from '../../funlog.ts'; // or 'funlog'

// ─── Fit these to your service ───────────────────────────────────────────────────────────────────

/** The errors that your callers handle, by the name that the line shows. They are logged at `info`. */
const EXPECTED_NAMES = ['JsonWebTokenError', 'TokenExpiredError', 'NotBeforeError'];

/** The only strings that show in arguments. This pattern matches a UUID. */
const SAFE_TEXT = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** After how many seconds a call counts as slow when it ends, and as stuck while it waits. */
const THRESHOLDS = { ifSlowerThanSec: 0.5, showRunningAfterSec: 10 };

interface Failure {
  name?: string;
  code?: unknown;
  status?: number;
  statusCode?: number;
  init?: Failure;
  extensions?: Failure;
}

function isExpected(error: Failure): boolean {
  if (EXPECTED_NAMES.some((name) => name === error.name || name === error.constructor?.name)) return true;
  const statuses = [error.status, error.statusCode, error.init?.status];
  if (statuses.some((status = 0) => status >= 300 && status < 500)) return true;
  // GraphQL's errors have a code instead of a status.
  return !!error.extensions?.code && error.extensions.code !== 'INTERNAL_SERVER_ERROR';
}

function hideText(value: unknown): string | undefined {
  if (value instanceof Error) return formatValue(value, { truncateLength: options.truncateLength });
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return '<bytes>';
  const isUnsafe = typeof value === 'string' ? !SAFE_TEXT.test(value) : value instanceof RegExp;
  return isUnsafe ? '<text>' : undefined;
}

// ─── Requests and jobs ───────────────────────────────────────────────────────────────────────────

/** The fields that this file reads from the requests and responses of the frameworks. */
interface Message {
  raw?: Message;
  req?: Message;
  res?: Message;
  method?: string;
  headers?: { get?: unknown; 'x-request-id'?: string };
  emit?(...args: unknown[]): unknown;
  route?: { path?: unknown };
  routeOptions?: { url?: string };
  routePath?: string;
  _matchedRoute?: unknown;
}

/** One request or job. */
interface Context {
  id: string;
  method?: string | undefined;
  /** Timers and cached promises keep their context alive, so it must hold the request only weakly. */
  request?: WeakRef<Message>;
  seenErrors: WeakSet<object>;
  lastSlow?: { startMs: number; endMs: number };
}

const contexts = new AsyncLocalStorage<Context>();

/** Takes a request from Express, Fastify, Koa, Hono or fetch. Returns what `next` returns. */
export function withRequestId(request: object, response: unknown, next: () => unknown): unknown {
  const incoming: Message = request;
  const outgoing = (response ?? incoming.res) as Message | undefined;
  const raw = incoming.raw ?? incoming.req ?? incoming;
  const context = {
    id: idOf(raw),
    method: raw.method,
    request: new WeakRef(incoming),
    seenErrors: new WeakSet(),
  };
  bindEvents(raw, context);
  if (outgoing) bindEvents(outgoing.raw ?? outgoing, context);
  return contexts.run(context, next);
}

/** Gives the lines of a queue's job that `requestId`, or a new one. Returns what `work` returns. */
export function withJobId<Result>(id: string | number | undefined, work: () => Result): Result {
  return contexts.run({ id: `${id ?? randomUUID()}`, seenErrors: new WeakSet() }, work);
}

function idOf({ headers = {} }: Message): string {
  const given = typeof headers.get === 'function' ? headers.get('x-request-id') : headers['x-request-id'];
  return /^\S{1,128}$/.test(given ?? '') ? given : randomUUID();
}

/** Body parsers and `close` listeners run from events, which would otherwise have the socket's context. */
function bindEvents(message: Message, context: Context): void {
  const emit = message.emit?.bind(message);
  if (emit) message.emit = (...args) => contexts.run(context, emit, ...args);
}

function requestFields(): object {
  const { id, method, request } = contexts.getStore() ?? {};
  const { route, routeOptions, routePath, _matchedRoute } = request?.deref() ?? {};
  const pattern = route?.path ?? routeOptions?.url ?? _matchedRoute ?? routePath;
  return { requestId: id, method, route: pattern?.toString() };
}

// ─── The logger ──────────────────────────────────────────────────────────────────────────────────

// A plain pino() writes asynchronously, and loses the report at exit.
export const log = pino({ mixin: requestFields }, pino.destination({ sync: true }));

function write({ level, message, ...fields }: LogEntry): void {
  log[level](fields, message);
}

configure({
  logEntry: write,
  minLevel: 'info',
  // Tallies log no progress lines.
  periodicRatio: Infinity,
  // A function that returns a query ends before the query runs. This times the query, and sees it fail.
  followPromiseLike: true,
});
logTalliesOnExit({ level: 'warn', signals: true });

// ─── The wrappers ────────────────────────────────────────────────────────────────────────────────

const errorsOutsideContexts = new WeakSet<object>();

/** Returns true if the current request or job has met this error before. */
function isRepeat(error: unknown): boolean {
  if (typeof error !== 'object' || !error) return false;
  const seen = contexts.getStore()?.seenErrors ?? errorsOutsideContexts;
  if (seen.has(error)) return true;
  seen.add(error);
  return false;
}

/** Returns true if the last slow line of the request or job accounts for over half of this call's time. */
function isExplained({ elapsedSec = 0 }: LogEntry): boolean {
  const context = contexts.getStore();
  const endMs = performance.now();
  const startMs = endMs - elapsedSec * 1000;
  const last = context?.lastSlow;
  if (last && last.endMs - Math.max(last.startMs, startMs) > (endMs - startMs) / 2) return true;
  if (context) context.lastSlow = { startMs, endMs };
  return false;
}

const options: LogCallsOptions = {
  ...THRESHOLDS,
  level: 'warn',
  truncateLength: 600,
  alwaysShowErrors: true,
  errorLevel(error: unknown) {
    if (isRepeat(error)) return 'debug';
    return isExpected(error ?? {}) ? 'info' : 'error';
  },
  // A 'return' entry is a slow call. No line of a stuck call is dropped: the innermost one may come last.
  logEntry: (entry) => (entry.event === 'return' && isExplained(entry)) || write(entry),
};

/** Logs the calls that fail, are slow or hang. It shows no text or bytes from their arguments. */
export const logged = logCalls({ ...options, reprFunc: hideText });

/** Like `logged`, but its lines show this name. */
export function loggedAs(name: string): Decorator {
  return logCalls({ ...options, reprFunc: hideText, name });
}

/** Like `logged`, but it shows text. Only masking by name protects the function's secrets. */
export const loggedWithText = logCalls(options);
