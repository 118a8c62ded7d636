// The production recipe: JSON lines with request ids, for calls that fail, are slow or hang.
// Copy this file into your service, and follow the steps in docs/production.md.
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import pino from 'pino';
import type { Decorator, LogCallsOptions, LogEntry } from '../../funlog.ts'; // or 'funlog'
import { configure, formatValue, logCalls, logTalliesOnExit } from '../../funlog.ts'; // or 'funlog'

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

// ─── Hiding text ─────────────────────────────────────────────────────────────────────────────────

// A text's place is the brackets and keys that lead to it, such as `{errors[{message`. In an error, text
// shows in these places. The rows match a code, a reason, where the fault is, and the rest of a finding.
const EXPLAINING_PLACES = [
  /[[{]((err|error|status|response|reason|decline|failure|raw|value)?_*(code|type)|kind|status(Text)?)\[*$/i,
  /[[{]((err|error|status)?_?(messages?|msg|reason|details?)|\w*errors?|error_?description|cause|hint)\[*$/i,
  /[[{](path|instancePath|field|param|property|table|column|constraint|request_?id)\[*$/i,
  /\{(errors|constraints)\{[^{]*$|\{errors\[\{(title|key)$/,
];
/** Matches a bracket or a quote. A quote has backslashes if it is inside other quoted text. */
const MARK = /(?<list>\[|Set\(\d+\) \{)|(?<record>\{)|(?<end>[\]}])|(?<quote>\\{0,3}["'`])/;
/** Matches brackets that hold no data, as in `expected '{'` and `env["PORT"]`. */
const NOT_A_MARK = /(["'`])[[\]{}]\1(?!\w)|(?<=\w\w|\])\[["'][\w-]+["']\]/;
/** Matches a key: `"a":`, Joi's `"a" [1]: `, `, a: ` or `, a: URL(`. A mask may have replaced the comma. */
const KEY_BEFORE = /(?:["']([^"']*?) ?["'](?: \[[\d, ]+])?|[{,*] ?([\w$()]+)) ?(:|=>) ?((new )?\w+\()?$/;
/** Matches a validator's words for its input, a `(` after a field's name, or Node's `+` in a long text. */
const VALUE_BEFORE = /\b(value|received|got|was)(:| is| type \w+| for enum \S+:)? \(?$|` \($|["'`] \+ $/i;
/** Matches quoted text that the words after it call a value. */
const VALUE_AFTER = /(["'`])[^"'`]*\1(?= is not a valid (\w+ )?value)/g;
/** Matches quoted text. If that was cut short, it ends at funlog's `…` or before the error's own fields. */
const QUOTED = /(\\*["'`])((?:\\+.|.)*?)(?:\1(?!\w)|(?<=…)(?=, |]| [{}])|(?= \{ (?:code|status|cause))|$)/sy;
/** Matches an address, also in a URL or cut short, but not `name@1.2.3`, `logo@2x.png` or `//user@host`. */
const EMAIL = /(?<![\p{L}\w.+%-]|\/\/)[\p{L}\w.+%-]+(@|%40)(?!\d+\.\d|\dx\.)[\p{L}\d.-]*(\.\p{L}{2,}|…)/gu;

/** Returns the place of the mark at `index`, inside the bracket at `parent`. A sentence has no place. */
function placeOf(text: string, index: number, parent = ''): string {
  // Reading only a little of the text keeps the time linear. Line breaks and escapes become spaces.
  const before = text.slice(Math.max(index - 100, 0), index).replace(/(\s|\\[nrt]?)+/g, ' ');
  const key = KEY_BEFORE.exec(before);
  if (key && (parent || before.endsWith('":'))) return (parent || '{') + (key[1] ?? key[2]);
  const isItem = parent.endsWith('[') && /[[{,] ?((new )?\w+\()?$/.test(before);
  if (isItem) return parent;
  return VALUE_BEFORE.test(before) ? 'value' : '';
}

/** Hides the data in a formatted error, and keeps its reason. */
function hideData(text: string): string {
  const openBrackets: string[] = [];
  let shown = '';
  let position = 0;
  for (const { index, groups } of text.matchAll(new RegExp(`${NOT_A_MARK.source}|${MARK.source}`, 'g'))) {
    if (index < position) continue;
    const { list, record, end, quote } = groups ?? {};
    const place = placeOf(text, index, openBrackets.at(-1)).slice(-100);
    if (list || record) openBrackets.push(place + (list ? '[' : '{'));
    if (end) openBrackets.pop();
    if (!quote || !place || EXPLAINING_PLACES.some((pattern) => pattern.test(place))) continue;
    QUOTED.lastIndex = index;
    const { 0: quoted = '', 2: content = '' } = QUOTED.exec(text) ?? [];
    shown += text.slice(position, index) + (SAFE_TEXT.test(content) ? quoted : '<text>');
    position = index + quoted.length;
  }
  return (shown + text.slice(position)).replace(VALUE_AFTER, '<text>').replace(EMAIL, '<text>');
}

function hideText(value: unknown): string | undefined {
  if (value instanceof Error) return hideData(formatValue(value, { truncateLength: options.truncateLength }));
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
