import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import esbuild from 'esbuild';
import { withoutTimes } from '../test/child.ts';
import { launchChromium } from './chromium.ts';
import { everywhereLines } from './fixtures/everywhere-lines.ts';
import { folderOf, need, read, source } from './tools.ts';

test('a bundled page logs to the console by level, and reports on pagehide', async (t) => {
  const executable = need(t, 'Chromium');
  if (!executable) return;
  const absWorkingDir = folderOf(t, { 'funlog.ts': source, 'main.js': read('fixtures/everywhere.js') });
  const { warnings, outputFiles } = esbuild.buildSync({
    absWorkingDir,
    entryPoints: ['main.js'],
    bundle: true,
    keepNames: true,
    platform: 'browser',
    write: false,
  });
  assert.deepEqual(warnings, []);
  const bundle = outputFiles[0].text;

  // The console of a page that is going away reaches no driver, so the page keeps its own record.
  const html = `<meta charset="utf-8"><script>
    for (const level of ['info', 'error']) console[level] = (line) => sessionStorage.log = JSON.stringify([...JSON.parse(sessionStorage.log ?? '[]'), [level, line]]);
    </script><script src="main.js"></script>`;
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', url === '/main.js' ? 'text/javascript' : 'text/html');
    response.end({ '/': html, '/main.js': bundle }[url] ?? 'elsewhere');
  }).listen(0, '127.0.0.1');
  t.after(() => server.close());
  await once(server, 'listening');
  const browser = await launchChromium(executable);
  t.after(() => browser.close());

  const page = await browser.newPage();
  for (const path of ['', 'elsewhere']) await page.goto(`http://127.0.0.1:${server.address().port}/${path}`);
  const log = JSON.parse(await page.evaluate('sessionStorage.log'));
  const wrapLine = bundle.split('\n').findIndex((line) => line.includes('(a, b) => a + b')) + 1;
  const expected = everywhereLines({ hasAsyncContext: false }).map((line) => [
    line.includes('Exception') ? 'error' : 'info',
    line.replace('main.js:4', `main.js:${wrapLine}`),
  ]);
  assert.deepEqual(
    log.map(([level, line]) => [level, withoutTimes(line)]),
    expected,
  );
});
