// People paste the file and then edit it.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { readBuilt } from '../support/build.ts';
import { folderOf } from '../support/folder.ts';

async function importCopy(t, text, replacement) {
  const folder = folderOf(t, { 'funlog.js': readBuilt('esm/funlog.js').replace(text, replacement) });
  return await import(pathToFileURL(join(folder, 'funlog.js')).href);
}

for (const [list, name] of Object.entries({
  SECRET_ENDINGS: 'walletIncantation',
  TEXT_SECRET_ENDINGS: 'walletIncantation',
  TEXT_SECRET_WORDS: 'walletIncantation',
  SECRET_CODES: 'incantationCode',
})) {
  test(`adding a name to ${list} is the only edit that it takes to mask it`, async (t) => {
    const { formatValue } = await importCopy(t, `const ${list} = [`, "$&'incantation', ");
    assert.equal(formatValue([{ [name]: 'a' }, `${name}=a`]), `[{ ${name}: *** }, '${name}=***']`);
  });
}
