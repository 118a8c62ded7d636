// The production recipe: JSON lines with request ids, for calls that fail, are slow or hang.
// Copy this file into your service, and follow the steps in docs/production.md.
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import type { Writable } from 'node:stream';
import pino from 'pino';
import type { Decorator, Level, LogCallsOptions, LogEntry } from '../../funlog.ts'; // or 'funlog'
import { configure, formatValue, logCalls, logTalliesOnExit } from '../../funlog.ts'; // or 'funlog'

// ─── Fit these to your service ───────────────────────────────────────────────────────────────────

/** The errors that your callers handle, by the name that the line shows. They are logged at `info`. */
const EXPECTED_NAMES = ['JsonWebTokenError', 'TokenExpiredError', 'NotBeforeError'];

/** The only text that shows in arguments, and as data in errors. This pattern matches a UUID. */
const SAFE_TEXT = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** After how many seconds a call is slow when it ends, or stuck while it waits, and the width of a value. */
const LIMITS: LogCallsOptions = { ifSlowerThanSec: 0.5, showRunningAfterSec: 10, truncateLength: 600 };

/** The fields that this file reads from errors, and the libraries that set them. */
interface Failure extends Partial<Error> {
  code?: unknown; // Node and GraphQL
  status?: number; // http-errors, Nest, Hono, a `Response`, axios, OpenAI and Anthropic
  statusCode?: number; // Fastify, Stripe and the AI SDK
  init?: Failure; // React Router
  output?: Failure; // Boom
  extensions?: Failure; // GraphQL
  response?: Failure; // axios, got and ky
  $response?: Failure; // The AWS SDK
  headers?: HeaderFields; // Each of those responses, OpenAI, Anthropic and Stripe
  responseHeaders?: HeaderFields; // The AI SDK
}

function isExpected(error: Failure): boolean {
  if (hasName(error, EXPECTED_NAMES)) return true;
  // From another service, a 404 is expected. A 401, 403 or 429 means that our key or quota has failed.
  const received = statusFromOtherService(error) ?? 0;
  if ([401, 403, 404, 429].includes(received)) return received === 404;
  const statuses = [error.status, error.statusCode, error.init?.status, error.output?.statusCode];
  if (statuses.some((status = 0) => status >= 300 && status < 500)) return true;
  // GraphQL's errors have a code instead of a status.
  return !!error.extensions?.code && error.extensions.code !== 'INTERNAL_SERVER_ERROR';
}

/** A client's error holds the headers that it received. The headers of our own errors have no date yet. */
function statusFromOtherService(error: Failure): number | undefined {
  const { headers, responseHeaders, status, statusCode } = error.response ?? error.$response ?? error;
  // Some servers send no date. A content type tells too, except that our own `Response` has one.
  const signs = error instanceof Response ? ['date'] : ['date', 'content-type'];
  const isReceived = signs.some((name) => headerOf(headers ?? responseHeaders, name));
  return isReceived ? (statusCode ?? status) : undefined;
}

function hasName(error: Failure, names: unknown[]): boolean {
  return names.includes(error.name) || names.includes(error.constructor?.name);
}

type HeaderFields = { get?: unknown; [name: string]: unknown };
function headerOf(headers: HeaderFields | undefined, name: string): string {
  return `${(typeof headers?.get === 'function' ? headers.get(name) : headers?.[name]) ?? ''}`;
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

/** The `reprFunc` of the wrappers. It returns nothing for a value that funlog may show as usual. */
function hideText(value: unknown, { truncateLength, redact } = LIMITS): string | undefined {
  if (value instanceof Error) return hideData(formatValue(value, { truncateLength, redact }));
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return '<bytes>';
  const isUnsafe = typeof value === 'string' ? !SAFE_TEXT.test(value) : value instanceof RegExp;
  return isUnsafe ? '<text>' : undefined;
}

// ─── Requests and jobs ───────────────────────────────────────────────────────────────────────────

/** The fields that this file reads from requests and responses: Node's, fetch's, and these frameworks'. */
interface Message extends Partial<Pick<Writable, 'writableEnded' | 'errored'> & Pick<Request, 'signal'>> {
  raw?: Message; // Fastify and Hono
  req?: Message; // Koa
  res?: Message; // Koa
  method?: string;
  headers?: HeaderFields;
  emit?(...args: unknown[]): unknown;
  route?: { path?: unknown }; // Express, and the line for Hono 5
  routeOptions?: { url?: string }; // Fastify
  routePath?: string; // Hono 4
  _matchedRoute?: unknown; // Koa's router
}

/** One request or job. */
interface Context {
  fields: object;
  /** Timers and cached promises keep their context alive, so it must hold the request only weakly. */
  request?: WeakRef<Message>;
  hasClientLeft?: boolean;
  seenErrors: WeakSet<object>;
  lastSlow?: { startMs: number; endMs: number };
}

const contexts = new AsyncLocalStorage<Context>();

/** Takes a request from Express, Fastify, Koa, Hono or fetch. Returns what `next` returns. */
export function withRequestId(request: object, response: unknown, next: () => unknown): unknown {
  const incoming: Message = request;
  const outgoing = (response ?? incoming.res) as Message | undefined;
  const raw = incoming.raw ?? incoming.req ?? incoming;
  const id = headerOf(raw.headers, 'x-request-id');
  const fields = { requestId: /^\S{1,128}$/.test(id) ? id : randomUUID(), method: raw.method };
  const context = { fields, request: new WeakRef(incoming), seenErrors: new WeakSet() };
  bindEvents(raw, context);
  if (outgoing) bindEvents(outgoing.raw ?? outgoing, context);
  return contexts.run(context, next);
}

/** Gives a job's lines that `requestId`, or a new one, and these `fields`. Returns what `work` returns. */
export function withJobId<T>(id: string | number | undefined, work: () => T, fields?: object): T {
  const context = { fields: { ...fields, requestId: `${id ?? randomUUID()}` }, seenErrors: new WeakSet() };
  return contexts.run(context, work);
}

/** Body parsers and `close` listeners run from events, which would otherwise have the socket's context. */
function bindEvents(message: Message, context: Context): void {
  const emit = message.emit?.bind(message);
  if (!emit) return;
  message.emit = (...args) => {
    // If a response closes before its end, and we did not destroy it with an error, the client has left.
    if (args[0] === 'close' && message.writableEnded === false) context.hasClientLeft = !message.errored;
    return contexts.run(context, emit, ...args);
  };
}

/** Returns true if the error only says that work was stopped, after the client had left. */
function isAbortAfterLeaving(error: Failure): boolean {
  const { hasClientLeft, request } = contexts.getStore() ?? {};
  const incoming = request?.deref();
  const { emit, signal } = incoming?.raw ?? incoming ?? {};
  // A fetch request has no events, so its signal tells. Hono's signal throws a string.
  if (!hasClientLeft && (emit || !signal?.aborted)) return false;
  return hasName(error, ['AbortError', 'CanceledError', 'APIUserAbortError']) || error === signal?.reason;
}

function requestFields(): object {
  const { fields, request } = contexts.getStore() ?? {};
  const { route, routeOptions, routePath, _matchedRoute } = request?.deref() ?? {};
  const pattern = route?.path ?? routeOptions?.url ?? _matchedRoute ?? routePath;
  return { route: pattern?.toString(), ...fields };
}

// ─── The logger ──────────────────────────────────────────────────────────────────────────────────

// A plain pino() writes asynchronously, and loses the report at exit.
export const log = pino({ mixin: requestFields }, pino.destination({ sync: true }));

function write({ level, message, ...fields }: LogEntry): void {
  log[level](fields, message);
}

// `periodicRatio` turns progress lines off. `followPromiseLike` times a returned query, and sees it fail.
configure({ logEntry: write, minLevel: 'info', periodicRatio: Infinity, followPromiseLike: true });
logTalliesOnExit({ level: 'warn', signals: true });

// ─── The wrappers ────────────────────────────────────────────────────────────────────────────────

const errorsOutsideContexts = new WeakSet<object>();
/** Remembers an error, and returns its level. An outer layer's repeat gets `debug`, which does not print. */
function recordFailure(error: unknown): Level {
  const seen = contexts.getStore()?.seenErrors ?? errorsOutsideContexts;
  if (seen.has(error as object)) return 'debug';
  if (typeof error === 'object' && error) seen.add(error);
  return isExpected(error ?? {}) || isAbortAfterLeaving(error ?? {}) ? 'info' : 'error';
}

/** Writes an entry, but not a slow call's if the last slow line accounts for over half of its time. */
function writeUnlessExplained(entry: LogEntry): void {
  const context = contexts.getStore();
  if (context && entry.event === 'return') {
    const endMs = performance.now();
    const startMs = endMs - (entry.elapsedSec ?? 0) * 1000;
    const last = context.lastSlow;
    if (last && last.endMs - Math.max(last.startMs, startMs) > (endMs - startMs) / 2) return;
    context.lastSlow = { startMs, endMs };
  }
  write(entry);
}

const CALLBACKS = { errorLevel: recordFailure, logEntry: writeUnlessExplained };
const OPTIONS: LogCallsOptions = { ...LIMITS, ...CALLBACKS, level: 'warn', alwaysShowErrors: true };

/** Like `logged`, with some options changed. A `reprFunc` among them is asked before `hideText`. */
export function loggedWith(changes: LogCallsOptions): Decorator {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const options = { ...OPTIONS, ...Object.fromEntries(given) };
  return logCalls({ ...options, reprFunc: (value) => changes.reprFunc?.(value) ?? hideText(value, options) });
}

/** Logs the calls that fail, are slow or hang. It shows no text or bytes from their arguments. */
export const logged = loggedWith({});

/** Logs only failures. Use it for work that is meant to last, such as an event stream or a main loop. */
export const loggedIfFails = loggedWith({ showErrorsOnly: true, showRunningAfterSec: 0 });

/** Like `logged`, but its lines show this name. */
export const loggedAs = (name: string): Decorator => loggedWith({ name });

/** Like `logged`, but it shows text. Only masking by name protects the function's secrets. */
export const loggedWithText = logCalls(OPTIONS);
