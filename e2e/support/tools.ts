// Finding programs, running them, and scratch folders to run them in.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readBuilt } from '../../test/support/build.ts';
import { cleanEnv, outcomeOf } from '../../test/support/child.ts';

export { folderOf } from '../../test/support/folder.ts';

/** Takes a path from e2e/. */
export const here = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const read = (path) => readFileSync(here(path), 'utf8');
export const source = read('../funlog.ts');
export const built = readBuilt('esm/funlog.js');

export const compilers = {
  'TypeScript 5.2': here('node_modules/typescript-5.2/bin/tsc'),
  'current TypeScript': here('../node_modules/typescript/bin/tsc'),
};

/** The code blocks under a heading of docs/recipes.md or docs/production.md. */
export function recipe(heading) {
  const section = (read('../docs/recipes.md') + read('../docs/production.md'))
    .split('\n## ')
    .find((text) => text.startsWith(heading));
  return [...section.matchAll(/```\w+\n(.*?)```/gs)].map(([, code]) => code);
}

/** Runs a program that stays up, until the test ends. `until` waits for a pattern in what it has printed. */
export function launch(t, command, args, { env = {}, cwd }) {
  const child = spawn(command, args, {
    cwd,
    env: cleanEnv(env),
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: 120_000,
  });
  t.after(() => child.kill('SIGKILL'));
  const events = new EventEmitter();
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (chunk) => {
      output += chunk;
      events.emit('change');
    });
  }
  let isClosed = false;
  child.on('close', () => {
    isClosed = true;
    events.emit('change');
  });
  async function until(pattern) {
    while (!pattern.test(output) && !isClosed) await once(events, 'change');
    assert.match(output, pattern);
    return pattern.exec(output);
  }
  return { child, until };
}

/** Listens on this machine until the test ends, and gives the address. */
export async function serve(t, server) {
  const listening = server.listen(0, '127.0.0.1');
  t.after(() => listening.close().closeAllConnections());
  await once(listening, 'listening');
  return `http://127.0.0.1:${listening.address().port}`;
}

export function exec(command, args, { env = {}, cwd = here('.') } = {}) {
  return outcomeOf(
    spawn(command, args, { cwd, env: cleanEnv(env), stdio: ['ignore', 'pipe', 'pipe'], timeout: 300_000 }),
  );
}

export async function succeed(command, args, options = undefined) {
  const outcome = await exec(command, args, options);
  assert.equal(outcome.code, 0, outcome.stdout + outcome.stderr);
  return outcome;
}

function binariesOf(scope, path) {
  const folder = here(`binaries/node_modules/${scope}`);
  try {
    return readdirSync(folder).map((name) => join(folder, name, path));
  } catch {
    return [];
  }
}

const candidates = {
  'Node 20.16': [here('binaries/node_modules/node-20/bin/node')],
  'Node 22.18': [here('binaries/node_modules/node-22/bin/node')],
  'Node 24': [here('binaries/node_modules/node-24/bin/node')],
  Bun: [...binariesOf('@oven', 'bin/bun'), 'bun'],
  Deno: [...binariesOf('@deno', 'deno'), 'deno'],
  Chromium: ['chromium', 'chromium-browser', 'google-chrome'],
  MariaDB: ['mariadbd', '/usr/sbin/mariadbd'],
  // The util-linux one, which gives a command a terminal.
  script: ['script'],
};

/** The path of a program. Without it the test is skipped, or in CI fails. */
export function need(t, name) {
  const found = candidates[name].find((command) => spawnSync(command, ['--version']).status === 0);
  if (found) return spawnSync('which', [found], { encoding: 'utf8' }).stdout.trim();
  assert.ok(!process.env.CI, `${name} is missing`);
  return t.skip(`${name} is not installed`);
}
