// Builds the source as it stands, so that no test can pass against an old `dist/`.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
const cache = join(root, 'node_modules/.cache/builds');
const inputs = ['funlog.ts', 'tsconfig.json', 'tsconfig.build.json'].map((name) =>
  readFileSync(join(root, name)),
);
const folder = join(cache, createHash('sha1').update(Buffer.concat(inputs)).digest('hex'));

const FORMATS = { esm: ['module', []], cjs: ['commonjs', ['--module', 'commonjs']] };

function build() {
  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(join(cache, 'draft-'));
  for (const [format, [type, flags]] of Object.entries(FORMATS)) {
    const outDir = join(draft, format);
    const args = [
      'node_modules/typescript/bin/tsc',
      '-p',
      'tsconfig.build.json',
      '--outDir',
      outDir,
      ...flags,
    ];
    execFileSync(process.execPath, args, { cwd: root, stdio: 'inherit' });
    writeFileSync(join(outDir, 'package.json'), JSON.stringify({ type }));
  }
  try {
    renameSync(draft, folder);
  } catch {
    // Test files run in parallel, and another has finished the same build first.
    rmSync(draft, { recursive: true });
  }
}

if (!existsSync(folder)) build();

/** Takes a path such as `esm/funlog.js`, as it is in `dist/`. */
export const builtPath = (path) => join(folder, path);
export const readBuilt = (path) => readFileSync(builtPath(path), 'utf8');
