// What TypeScript accepts and refuses. Older compilers get the same fixture in e2e/.
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { assertCompiles } from '../support/compile.ts';
import { folderOf } from '../support/folder.ts';

test('ordinary code compiles and keeps its types, and mistakes do not compile', async (t) => {
  const files = {
    'funlog.ts': readFileSync('funlog.ts'),
    'types.ts': readFileSync('test/support/fixtures/types.ts'),
  };
  await assertCompiles(folderOf(t, files, '.'));
});
