// The production recipe's logger, and logFailure.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { buildSync } from 'esbuild';
import { cleanEnv, outcomeOf } from '../support/child.ts';
import { entriesOf, linesOf, logOf, PRODUCTION, recipeFolder } from '../support/recipe.ts';

describe('the report arrives 20 times of 20', { concurrency: 2 }, () => {
  const endings = {
    'at a natural end': ['', 0],
    'on process.exit()': ['process.exit(3);', 3],
    'after an uncaught error': ["throw new Error('no');", 1, 'error outcome'],
    'on SIGTERM': ['setInterval(() => {}, 1000); process.kill(process.pid);', 'SIGTERM'],
  };
  for (const [title, [ending, status, ...others]] of Object.entries(endings)) {
    test(title, async (t) => {
      const main = `import { tallyCalls } from './funlog.js'; import { log } from './log.js';
        log.info('up'); tallyCalls(Math.abs)(1); ${ending}`;
      const cwd = recipeFolder(t, { 'main.ts': main });
      // A bundle starts much faster than tsx does.
      buildSync({
        entryPoints: [join(cwd, 'main.ts')],
        outdir: cwd,
        bundle: true,
        format: 'esm',
        packages: 'external',
      });
      for (let run = 0; run < 20; run++) {
        const { stdout, code, signal } = await outcomeOf(
          spawn(process.execPath, ['main.js'], { cwd, env: cleanEnv() }),
        );
        const lines = entriesOf(stdout).map(({ level, event, msg }) => `${level} ${event ?? msg}`);
        assert.deepEqual([lines, code ?? signal], [['info up', ...others, 'warn tallies'], status]);
      }
    });
  }
});

const ERROR = `const make = (fields) => Object.assign(new Error('No {"to":"tulip"}'), { config: { key: 'tulip' } }, fields);`;
const TEXT = 'Error: No {"to":<text>}';

describe('logFailure', { concurrency: 2 }, () => {
  const program = `${ERROR}
    const seen = make();
    inRequest('a', () => {
      for (const error of [seen, 'tulip']) { fail(error); recipe.logFailure(error); }
      const error = make();
      for (const each of [error, error, make({ status: 404 }), 'other']) recipe.logFailure(each);
    });
    recipe.logFailure(seen);
    inRequest('b', () => recipe.logFailure(seen));`;
  const LINES = [
    `error ≪ Exception: fail() took 0ns: ${TEXT}`,
    'error ≪ Exception: fail() took 0ns: <text>',
    `error ≪ Exception: ${TEXT}`,
    `info ≪ Exception: ${TEXT} { status: 404 }`,
    'error ≪ Exception: <text>',
    `error ≪ Exception: ${TEXT}`,
  ];

  test('logs an error as a wrapper would, unless that request already has a line for it', async (t) => {
    const entries = await logOf(t, program);
    assert.deepEqual(linesOf(entries), LINES);
    const { requestId, event, error, stack } = entries[2];
    assert.deepEqual([requestId, event, error], ['a', 'exception', TEXT]);
    assert.ok(stack.startsWith(`${TEXT}\n    at make `), stack);
    assert.doesNotMatch(JSON.stringify(entries), /tulip/);
  });

  test('obeys FUNLOG', async (t) => {
    const linesWith = async (FUNLOG) => linesOf(await logOf(t, program, PRODUCTION, { env: { FUNLOG } }));
    assert.deepEqual(await linesWith('warn'), LINES.toSpliced(3, 1));
    assert.deepEqual(await linesWith('off'), []);
  });
});

describe('log', { concurrency: 2 }, () => {
  for (const FUNLOG of ['', 'off']) {
    test(`hides the data in err, and in a message from it, with FUNLOG=${FUNLOG}`, async (t) => {
      const program = `${ERROR}
        const { log } = recipe;
        const err = make();
        log.error({ err });
        log.error(err);
        log.error({ err }, err.message);
        log.warn({ err }, 'try %d', 2);
        log.warn({ err, msg: 'mine' });
        log.child({ err }).info('child');`;
      const entries = await logOf(t, program, PRODUCTION, { env: { FUNLOG } });
      assert.deepEqual(linesOf(entries), [
        ...Array(3).fill(`error ${TEXT}`),
        'warn try 2',
        'warn mine',
        'info child',
      ]);
      for (const { err } of entries) {
        assert.equal(err.message, TEXT);
        assert.equal(err.stack?.split('\n')[0], FUNLOG ? undefined : TEXT);
      }
      assert.doesNotMatch(JSON.stringify(entries), /tulip/);
    });
  }

  test('hides no other field, and not your own message', async (t) => {
    const [{ error, msg }] = await logOf(t, `${ERROR} recipe.log.error({ error: make() }, 'No tulip');`);
    assert.deepEqual([error, msg], [{ config: { key: 'tulip' } }, 'No tulip']);
  });

  test('keeps 8 MB of lines on a full disk, and writes again when there is room', async (t) => {
    const program = `import fs from 'node:fs';
      const { writeSync } = fs;
      fs.writeSync = () => { throw Object.assign(new Error('full'), { code: 'ENOSPC' }); };
      const write = (msg) => recipe.log.info({ filler: 'x'.repeat(999_000) }, msg);
      for (let n = 0; n < 20; n++) write('full');
      fs.writeSync = writeSync;
      write('dropped');
      write('room');`;
    assert.deepEqual(linesOf(await logOf(t, program)), [...Array(8).fill('info full'), 'info room']);
  });
});
