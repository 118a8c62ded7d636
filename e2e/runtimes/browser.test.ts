import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { test } from 'node:test';
import esbuild from 'esbuild';
import { withoutTimes } from '../../test/support/child.ts';
import { launchChromium } from '../support/chromium.ts';
import { everywhereLines, WAITING_LINES } from '../support/fixtures/everywhere-lines.ts';
import { built, folderOf, need, read, serve, source } from '../support/tools.ts';

test('a bundled page logs to the console by level, and reports on pagehide', async (t) => {
  const executable = need(t, 'Chromium');
  if (!executable) return;
  const absWorkingDir = folderOf(t, {
    'funlog.ts': source,
    'main.js': read('support/fixtures/everywhere.js'),
  });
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
  });
  const address = await serve(t, server);
  const browser = await launchChromium(executable);
  t.after(() => browser.close());

  const page = await browser.newPage();
  for (const path of ['', 'elsewhere']) await page.goto(`${address}/${path}`);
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

test('a function runs and is logged in an AudioWorklet, which has no performance', async (t) => {
  const executable = need(t, 'Chromium');
  if (!executable) return;
  const worklet = `${built}
    registerProcessor('probe', class extends AudioWorkletProcessor {
      constructor() {
        super();
        const lines = [typeof performance];
        lines.push(logCalls(Math.abs, { showTimingOnly: true, logFunc: (line) => lines.push(line) })(-1));
        this.port.postMessage(lines);
      }
    });`;
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', url === '/' ? 'text/html' : 'text/javascript');
    response.end(url === '/' ? '' : worklet);
  });
  const browser = await launchChromium(executable);
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(await serve(t, server));
  const [clock, line, result] = await page.evaluate(`(async () => {
    const context = new OfflineAudioContext(1, 128, 44100);
    await context.audioWorklet.addModule('worklet.js');
    const { port } = new AudioWorkletNode(context, 'probe');
    return new Promise((resolve) => { port.onmessage = ({ data }) => resolve(data); });
  })()`);
  assert.deepEqual([clock, withoutTimes(line), result], ['undefined', '⏱ Call to abs took T', 1]);
});

test('a page logs a call that waits', async (t) => {
  const executable = need(t, 'Chromium');
  if (!executable) return;
  const scripts = { '/funlog.js': built, '/waiting.js': read('support/fixtures/waiting.js') };
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', `text/${scripts[url] ? 'javascript' : 'html'}; charset=utf-8`);
    response.end(scripts[url]);
  });
  const browser = await launchChromium(executable);
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(await serve(t, server));
  const lines = await page.evaluate("import('/waiting.js').then((module) => module.waitingLines())");
  assert.equal(withoutTimes(lines), WAITING_LINES);
});
