// Makes docs/terminal.png from real output. Run it with `npm --prefix e2e run picture`.
import { execFileSync, spawnSync } from 'node:child_process';
import { AnsiUp } from 'ansi_up';
import { launchChromium } from './chromium.ts';

function transcript(command: string, example: string): string {
  const env = { ...process.env, FORCE_COLOR: '1' };
  const { stderr, status } = spawnSync(process.execPath, ['--import=tsx', example], {
    cwd: '..',
    env,
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr);
  return `$ ${command}\n${stderr}`;
}

const converter = new AnsiUp();
converter.use_classes = true;
const text = converter.ansi_to_html(
  [
    transcript('npm start', 'examples/demo.ts'),
    transcript(
      'npx tsx e2e/examples/tally-library.ts   # needs marked: npm --prefix e2e ci',
      'e2e/examples/tally-library.ts',
    ),
  ].join('\n'),
);

const browser = await launchChromium(execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim());
const page = await browser.newPage({ deviceScaleFactor: 1.5 });
await page.setContent(`<style>
  pre { display: inline-block; margin: 0; padding: 20px; font: 14px/1.35 'DejaVu Sans Mono', monospace; }
  pre { color: #ddd; background: #1b1e24 }
  .ansi-cyan-fg { color: #6cd0dd } .ansi-yellow-fg { color: #ecc46b } .ansi-red-fg { color: #f07a7a }
</style><pre>${text}</pre>`);
await page.locator('pre').screenshot({ path: '../docs/terminal.png' });
await browser.close();
