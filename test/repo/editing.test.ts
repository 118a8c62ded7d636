// People paste the file and then edit it.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { readBuilt } from '../support/build.ts';

async function importCopy(t, text, replacement) {
  const folder = mkdtempSync('scratch-');
  t.after(() => rmSync(folder, { recursive: true }));
  const file = resolve(folder, 'funlog.js');
  writeFileSync(file, readBuilt('esm/funlog.js').replace(text, replacement));
  return await import(pathToFileURL(file).href);
}

for (const [list, name] of Object.entries({
  SECRET_ENDINGS: 'walletMnemonic',
  TEXT_SECRET_ENDINGS: 'walletMnemonic',
  TEXT_SECRET_WORDS: 'walletMnemonic',
  SECRET_CODES: 'mnemonicCode',
})) {
  test(`adding a name to ${list} is the only edit that it takes to mask it`, async (t) => {
    const { formatValue } = await importCopy(t, `const ${list} = [`, "$&'mnemonic', ");
    assert.equal(formatValue([{ [name]: 'a' }, `${name}=a`]), `[{ ${name}: *** }, '${name}=***']`);
  });
}
