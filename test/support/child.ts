// Runs a program against the built library, in a process of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { pathToFileURL } from 'node:url';
import { builtPath } from './build.ts';

export const libraryUrl = pathToFileURL(builtPath('esm/funlog.js')).href;

/** The environment, less what would change funlog's output or a nested test runner's. */
export function cleanEnv(extra = {}) {
  const { FUNLOG, FORCE_COLOR, NO_COLOR, NODE_TEST_CONTEXT, ...env } = process.env;
  return { ...env, ...extra };
}

/** The program sees funlog's exports, and a clock that only `spend(ms)` moves. */
export function start(program, { env = {}, flags = [], cwd = undefined } = {}) {
  const preamble = `
    import { logCalls, tallyCalls, logIfModifies, logTallies, logTalliesOnExit, getTallies, resetTallies,
      traceCalls, logNote, configure, formatValue } from '${libraryUrl}';
    let now = 0;
    performance.now = () => now;
    const spend = (ms) => { now += ms; };`;
  const args = [...flags, '--input-type=module', '--eval', `${preamble}\n${program}`];
  return spawn(process.execPath, args, { env: cleanEnv(env), cwd, timeout: 60_000, killSignal: 'SIGKILL' });
}

export async function outcomeOf(child) {
  const text = { stdout: '', stderr: '' };
  for (const stream of Object.keys(text)) {
    child[stream].setEncoding('utf8').on('data', (chunk) => {
      text[stream] += chunk;
    });
  }
  const [code, signal] = await once(child, 'close');
  return { ...text, code, signal };
}

export function run(program, options = undefined) {
  return outcomeOf(start(program, options));
}

/** Real durations differ from run to run, and so does funlog's share of them. */
export function withoutTimes(text) {
  return text.replace(/\b\d+(\.\d\d)?(ns|µs|ms|s)\b/g, 'T').replaceAll(' (T in funlog)', '');
}
