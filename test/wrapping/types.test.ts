// What TypeScript accepts and refuses. Older compilers get the same fixture in e2e/.
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertCompiles } from '../support/compile.ts';

test('ordinary code compiles and keeps its types, and mistakes do not compile', async (t) => {
  const folder = mkdtempSync('scratch-');
  t.after(() => rmSync(folder, { recursive: true }));
  copyFileSync('funlog.ts', join(folder, 'funlog.ts'));
  copyFileSync('test/support/fixtures/types.ts', join(folder, 'types.ts'));
  await assertCompiles(folder);
});
