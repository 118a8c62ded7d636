/**
 * Finds the hot spots of a program that nobody has edited. One file with no dependencies.
 *
 *   node --import funlog/profile app.js
 *   node --import ./profile.ts app.js      (if you pasted this file)
 *
 * It starts V8's sampling profiler, and prints a table to stderr at exit. It wraps nothing and listens
 * for no signal. At exit it reads the files in the table and their source maps.
 *
 * Copyright (c) 2026 the funlog authors. MIT licence.
 */
import type { Profiler, Runtime, Session } from 'node:inspector';
import type { SourceMap, SourceMapping } from 'node:module';

// With no import left at run time, this file works as an ES module and as CommonJS.
const { readFileSync, writeSync } = process.getBuiltinModule('node:fs');
const modules = process.getBuiltinModule('node:module');
const { relative } = process.getBuiltinModule('node:path');
const { isatty } = process.getBuiltinModule('node:tty');
const { fileURLToPath, pathToFileURL } = process.getBuiltinModule('node:url');
const { isMainThread, threadId } = process.getBuiltinModule('node:worker_threads');

/** V8's default of 1 ms can slow a program by 15%. */
const INTERVAL_MS = 2;
const MAX_ROWS = 15;
const BAR_WIDTH = 20;
/** V8 records only this many frames of a stack, and drops the outer ones. */
const MAX_FRAMES = 255;
/** The time in these functions of this file is not the program's. */
const OWN_FUNCTIONS = ['startSamplingHotSpots', 'reportHotSpots'];
const startFolder = process.cwd();

type Frame = Runtime.CallFrame;

/** What the time of a sample is charged to. */
interface Owner {
  selfMs: number;
}

/** A function in one of the program's files. */
interface Spot extends Owner {
  frame: Frame;
  totalMs: number;
}

// ─── Sampling ────────────────────────────────────────────────────────────────────────────────────

function startSamplingHotSpots(): void {
  try {
    const session = new (process.getBuiltinModule('node:inspector').Session)();
    session.connect();
    ask(session, 'Profiler.enable');
    ask(session, 'Profiler.setSamplingInterval', { interval: INTERVAL_MS * 1000 });
    makeFlagAbsolute();
    ask(session, 'Profiler.start');
    process.on('exit', function reportHotSpots() {
      report(session);
    });
  } catch {
    print("⏱ Hot spots: not sampled, because this runtime does not offer Node's profiler");
  }
}

/** Only an immediate answer is of use, because no callback runs after exit. Bun and Deno answer later. */
function ask(session: Session, method: string, params: object = {}): object {
  let answer: object | undefined;
  session.post(method, params, (_error, result) => {
    answer = result;
  });
  if (!answer) throw new Error(`no answer to ${method}`);
  return answer;
}

function report(session: Session): void {
  try {
    const { profile } = ask(session, 'Profiler.stop') as Profiler.StopReturnType;
    print(linesOf(profile).join('\n    '));
  } catch (error) {
    // An error in an exit listener would change the exit code.
    print(`⏱ Hot spots: the report failed: ${error}`);
  }
}

/** A forked process inherits the flag. It would fail to find the package if it starts in another folder. */
function makeFlagAbsolute(): void {
  const pathOf = (name: string): string => modules.createRequire(`${startFolder}/`).resolve(name);
  process.execArgv = process.execArgv.map((flag, index, flags) =>
    /--import[= ]funlog\/profile$/.test(`${flags[index - 1]} ${flag}`)
      ? flag.replace('funlog/profile', (name) => pathToFileURL(pathOf(name)).href)
      : flag,
  );
}

// ─── Adding up ───────────────────────────────────────────────────────────────────────────────────

/** The owners of the time that belongs to no function. */
const garbage: Owner = { selfMs: 0 };
const loading: Owner = { selfMs: 0 };
const unknown: Owner = { selfMs: 0 };
const idle: Owner = { selfMs: 0 };
const spotsByPlace = new Map<string, Spot>();

/** Charges each sample to its owner. Returns the time of the samples whose stack V8 has cut. */
function addUp({ nodes, samples = [], timeDeltas = [] }: Profiler.Profile): number {
  const nodesById = new Map(nodes.map((node) => [node.id, { ...node, ms: 0 }]));
  for (const [index, id] of samples.entries()) {
    const node = nodesById.get(id);
    // A sample stands for the microseconds since the one before. V8 may list two in the wrong order.
    if (node) node.ms += Math.max(timeDeltas[index] ?? 0, 0) / 1000;
  }
  const topLevelIds = new Set(nodes.filter((node) => isTopLevel(node.callFrame)).map(({ id }) => id));
  const onStack = new Set<Spot>();
  let cutMs = 0;

  /** Charges the time of a node of the call tree and of all nodes below it, and returns that time. */
  function visit(id: number, caller: Owner, depth: number): number {
    const node = nodesById.get(id);
    if (!node || OWN_FUNCTIONS.includes(node.callFrame.functionName)) return 0;
    const { callFrame, children = [] } = node;
    const owner = ownerOf(callFrame, caller);
    // V8 sometimes misses the innermost frame. In the function that runs a module, that time is not loading.
    const runsModule = owner === loading && children.some((child) => topLevelIds.has(child));
    (runsModule ? unknown : owner).selfMs += node.ms;
    if (depth >= MAX_FRAMES) cutMs += node.ms;
    // Only the outermost call adds to a total, so that recursion counts once.
    const isOutermost = 'frame' in owner && !onStack.has(owner);
    if (isOutermost) onStack.add(owner);
    const ms = children.reduce((sum, child) => sum + visit(child, owner, depth + 1), node.ms);
    if (isOutermost) {
      onStack.delete(owner);
      owner.totalMs += ms;
    }
    return ms;
  }

  if (nodes[0]) visit(nodes[0].id, unknown, 0);
  return cutMs;
}

function ownerOf(frame: Frame, caller: Owner): Owner | Spot {
  const { functionName, url, lineNumber, columnNumber } = frame;
  if (functionName === '(garbage collector)') return garbage;
  if (functionName === '(idle)') return idle;
  if (url.startsWith('node:internal/modules/')) return loading;
  // Loading lasts until the module's own code runs, so it includes hooks such as those of tsx.
  if (caller === loading && !isTopLevel(frame)) return loading;
  // A user cannot open built-ins, Node's internals or the code of an `eval`.
  if (!url.startsWith('file:')) return caller;
  const place = `${url}:${lineNumber}:${columnNumber}:${functionName}`;
  const spot = spotsByPlace.get(place) ?? { frame, selfMs: 0, totalMs: 0 };
  spotsByPlace.set(place, spot);
  return spot;
}

/** V8 shows the code at the top level of a file as a function with no name, at the file's start. */
function isTopLevel({ functionName, url, lineNumber, columnNumber }: Frame): boolean {
  return url.startsWith('file:') && functionName === '' && lineNumber <= 0 && columnNumber <= 0;
}

// ─── Places ──────────────────────────────────────────────────────────────────────────────────────

/** Where a function starts in the source. Lines count from 0, as they do in a frame. */
interface Source {
  path: string;
  line: number;
  /** The text before the function, on the same line. */
  lead: string;
}

/** A source map, and the URL that its paths are relative to. */
interface FoundMap {
  map: SourceMap;
  base: string;
}

/** Many rows can share the map of a bundle, which is slow to read. */
const mapsByUrl = new Map<string, FoundMap | undefined>();

/** Returns a function's name and its place, such as `parse` and `yaml/dist/parser.js:12`. */
function describe(frame: Frame): [name: string, where: string] {
  const source = sourceOf(frame);
  const path = source?.path ?? fileURLToPath(frame.url);
  const file = /.*[\\/]node_modules[\\/](.*)/.exec(path)?.[1] ?? relative(startFolder, path);
  if (isTopLevel(frame)) return ['(top level)', `${file}:1`];
  const name = frame.functionName || (source && nameBefore(source.lead)) || '(anonymous)';
  return [name, `${file}:${(source?.line ?? frame.lineNumber) + 1}`];
}

/** tsx hides from V8 the name in `const parse = () => {}` and in `{ parse: () => {} }`, so read it here. */
function nameBefore(lead: string): string | undefined {
  const FUNCTION_START = /(async *)?(function *)?(<[^()]*>)?\(?$/;
  // This matches `name:`, `name =` and `name: Type =`, but not the `b :` in `a ? b : c`.
  const BINDING = /(?:^|[{,;.]|\w ) *([\w$]+)(?::|(?:: [\w$.]+(?:<.*>)?)? *=) *$/;
  return BINDING.exec(lead.replace(FUNCTION_START, ''))?.[1];
}

/** Follows the source map, if there is one and it leads to a file that can be read. */
function sourceOf(frame: Frame): Source | undefined {
  try {
    if (!mapsByUrl.has(frame.url)) mapsByUrl.set(frame.url, sourceMapOf(frame.url));
    const found = mapsByUrl.get(frame.url);
    const entry = found && entryOf(frame, found.map);
    if (!entry) return undefined;
    const path = fileURLToPath(new URL(entry.originalSource, found.base));
    const text = readFileSync(path, 'utf8').split('\n')[entry.originalLine] ?? '';
    return { path, line: entry.originalLine, lead: text.slice(0, entry.originalColumn).slice(-200) };
  } catch {
    return undefined;
  }
}

function entryOf(frame: Frame, map: SourceMap): SourceMapping | undefined {
  // The top level of a bundle has the code of many files, so no single source is right.
  if (isTopLevel(frame)) {
    return map.payload.sources.length === 1 ? (map.findEntry(Infinity, 0) as SourceMapping) : undefined;
  }
  const entry = map.findEntry(frame.lineNumber, frame.columnNumber) as SourceMapping;
  // Code that a compiler added has no entry, and gets the entry of an earlier line.
  return entry.generatedLine === frame.lineNumber ? entry : undefined;
}

function sourceMapOf(url: string): FoundMap | undefined {
  // Node has the map if a loader such as tsx made it. Turning maps on would change the program's stacks.
  const known = modules.findSourceMap(url);
  if (known) return { map: known, base: url };
  const [, link] = /\/\/# sourceMappingURL=(\S+)\s*$/.exec(readFileSync(new URL(url), 'utf8')) ?? [];
  if (!link) return undefined;
  const inline = /^data:.*?;base64,(.*)/.exec(link)?.[1];
  const base = inline ? url : new URL(link, url).href;
  const json = inline ? Buffer.from(inline, 'base64') : readFileSync(new URL(base));
  return { map: new modules.SourceMap(JSON.parse(json.toString())), base };
}

// ─── Printing ────────────────────────────────────────────────────────────────────────────────────

function linesOf(profile: Profiler.Profile): string[] {
  const cutMs = addUp(profile);
  const spots = [...spotsByPlace.values()]
    .filter(({ selfMs }) => selfMs > 0)
    .sort((a, b) => b.selfMs - a.selfMs);
  const rest = {
    'in garbage collection': garbage,
    'loading modules': loading,
    'with no known caller': unknown,
    idle,
  };
  const others = Object.entries(rest)
    .filter(([, { selfMs }]) => selfMs > 0)
    .map(([words, { selfMs }]) => `${showMs(selfMs)} ${words}`);
  const lines = [`⏱ Hot spots (sampled${whichThread()}):`];
  if (spots.length > 0) lines.push(...tableOf(spots.slice(0, MAX_ROWS)));
  else lines.push("the program's own code ran too briefly for a sample");
  if (spots.length > MAX_ROWS) lines.push(`… ${spots.length - MAX_ROWS} more`);
  if (others.length > 0) lines.push(`note: ${others.join(', ')}`);
  if (cutMs > 0) lines.push(`note: totals may lack up to ${showMs(cutMs)}, spent in very deep stacks`);
  return lines;
}

/** Workers and forked processes inherit the flag, and each prints a table of its own. */
function whichThread(): string {
  return (process.send ? `, process ${process.pid}` : '') + (isMainThread ? '' : `, worker ${threadId}`);
}

function tableOf(spots: Spot[]): string[] {
  const header = ['function', 'where', 'self', 'total'];
  const rows = spots.map(({ frame, selfMs, totalMs }) => [
    ...describe(frame),
    showMs(selfMs),
    showMs(totalMs),
  ]);
  const widths = header.map((_, column) =>
    Math.max(...[header, ...rows].map((row) => row[column]?.length ?? 0)),
  );
  const align = (row: string[]): string =>
    widths.map((width, column) => row[column]?.[column < 2 ? 'padEnd' : 'padStart'](width)).join('  ');
  const largest = Math.max(...spots.map(({ selfMs }) => selfMs));
  const bars = spots.map(({ selfMs }) => bar(selfMs / largest));
  return [align(header), ...rows.map((row, index) => `${align(row)}  ${bars[index]}`)];
}

function bar(share: number): string {
  const eighths = Math.max(Math.round(share * BAR_WIDTH * 8), 1);
  return '█'.repeat(Math.floor(eighths / 8)) + '▏▎▍▌▋▊▉'.charAt((eighths % 8) - 1);
}

/** Samples are milliseconds apart, so finer digits would mean nothing. */
function showMs(ms: number): string {
  if (ms < 0.5) return '<1ms';
  return ms < 999.5 ? `${Math.round(ms)}ms` : `${(ms / 1000).toFixed(2)}s`;
}

/** Writes at once, because text that is queued at exit is lost. It waits while a pipe is full. */
function print(text: string): void {
  // A Windows console would read raw bytes in its own code page.
  if (isMainThread && isatty(2)) return void process.stderr.write(`${text}\n`);
  for (let rest = Buffer.from(`${text}\n`); rest.length > 0; ) {
    try {
      rest = rest.subarray(writeSync(2, rest));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

startSamplingHotSpots();
