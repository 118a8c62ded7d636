// The production recipe's logger, and logFailure.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { buildSync } from 'esbuild';
import { cleanEnv, outcomeOf } from '../support/child.ts';
import { entriesOf, linesOf, logOf, recipeFolder } from '../support/recipe.ts';

describe('the report arrives 20 times of 20', { concurrency: 2 }, () => {
  const endings = {
    'at a natural end': ['', 0],
    'on process.exit()': ['process.exit(3);', 3],
    'after an uncaught error': ["throw new Error('no');", 1],
    'on SIGTERM': ['setInterval(() => {}, 1000); process.kill(process.pid);', 'SIGTERM'],
  };
  for (const [title, [ending, status]] of Object.entries(endings)) {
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
        assert.deepEqual([lines, code ?? signal], [['info up', 'warn tallies'], status]);
      }
    });
  }
});
