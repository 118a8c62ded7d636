// Type-checks files with the repository's own compiler and settings.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { outcomeOf } from './child.ts';

/** Asserts that the TypeScript files in a folder of the repository's root have no errors. */
export async function assertCompiles(folder, compilerOptions = {}) {
  const tsconfig = { extends: '../tsconfig.json', compilerOptions, include: ['*.ts'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(tsconfig));
  const { stdout, code } = await outcomeOf(
    spawn(process.execPath, ['node_modules/typescript/bin/tsc', '-p', folder]),
  );
  assert.deepEqual([stdout, code], ['', 0]);
}
