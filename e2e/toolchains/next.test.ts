// A real production build of a Next app, set up as docs/recipes.md says, pasted and installed.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { readBuilt } from '../../test/support/build.ts';
import { withoutTimes } from '../../test/support/child.ts';
import { NEXT_OPTIONS } from '../support/fixtures/next-options.ts';
import { built, folderOf, here, launch, need, read, recipe, source, succeed } from '../support/tools.ts';

const next = here('stacks/node_modules/next/dist/bin/next');
const env = { NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' };
const [logModule, externalConfig] = recipe('Configure it in Next');

const routeWith = (from) => `
  import { logCalls } from '${from}';
  class Users {
    @logCalls({}) check(user: string, password: string) { return user !== password; }
  }
  export const POST = logCalls(async (request: Request) => {
    const { user, password } = await request.json();
    return Response.json(new Users().check(user, password));
  }, { name: 'POST' });`;

async function build(t, files) {
  const common = {
    'tsconfig.json': JSON.stringify({ compilerOptions: { ...NEXT_OPTIONS, experimentalDecorators: true } }),
    'funlog.ts': source,
    'node_modules/funlog/package.json': read('../package.json'),
    'node_modules/funlog/dist/esm/funlog.js': built,
    'node_modules/funlog/dist/esm/funlog.d.ts': readBuilt('esm/funlog.d.ts'),
  };
  const cwd = folderOf(t, { ...common, ...files }, here('stacks'));
  await succeed(process.execPath, [next, 'build'], { cwd, env });
  return cwd;
}

async function start(t, node, cwd, moreEnv = {}) {
  const args = [next, 'start', '--hostname=127.0.0.1', '--port=0'];
  const { until } = launch(t, node, args, { cwd, env: { ...env, ...moreEnv } });
  const [, address] = await until(/(http:\/\/127\.0\.0\.1:\d+)\n.*Ready/s);
  return { until, address };
}

/** Signs in at each path, and gives funlog's lines, less the names that the minifier chose. */
async function linesOf(t, node, cwd, paths) {
  const { until, address } = await start(t, node, cwd);
  for (const path of paths) {
    const body = JSON.stringify({ user: 'ada', password: 'hunter2' });
    assert.equal(await (await fetch(`${address}/${path}?token=abc`, { method: 'POST', body })).json(), true);
  }
  const { input } = await until(new RegExp(`/${paths.at(-1)}\\?.* took .*\\n`));
  const lines = withoutTimes(input).match(/^(≫|≪|⏱|funlog:).*/gm);
  return lines.map((line) =>
    line.replace(/(has lost its parameter names).*|\S*(?=check)|http:\/\/[^/]+|Next(?=Request)/g, '$1'),
  );
}

const WARNING = 'funlog: check has lost its parameter names';
const handled = (path) =>
  `⏱ Call to POST(Request { method: 'POST', url: '/${path}?token=***' }, { params: undefined }) took T: Response { status: 200 }`;

test('through a module of its own, funlog is configured, and masks what the minifier hides', async (t) => {
  const node24 = need(t, 'Node 24');
  if (!node24) return;
  const cwd = await build(t, {
    'log.ts': logModule,
    'installed.ts': logModule.replaceAll("'./funlog'", "'funlog'"),
    'app/pasted/route.ts': routeWith('../../log'),
    'app/installed/route.ts': routeWith('../../installed'),
    'app/fail/route.ts': `import { notFound, redirect } from 'next/navigation'; import { logCalls } from '../../log';
      export const POST = logCalls(async ({ url }: Request) => {
        if (url.includes('away')) redirect('/');
        if (url.includes('gone')) notFound();
        throw new Error('real');
      }, { name: 'POST', showTimingOnly: true });`,
    'app/layout.tsx':
      "export default function Layout({ children }: { children: React.ReactNode }) { return <html lang='en'><body>{children}</body></html>; }",
    'app/page.tsx':
      "import { logCalls } from '../log'; export default logCalls(function Page() { return <p>shop</p>; });",
  });
  assert.ok(existsSync(join(cwd, '.next/server/app/index.html')), 'a wrapped page is still static');
  const checked = '⏱ Call to check(***, ***) took T: true';
  // On newer Nodes a request keeps its fields private, and Next hands over a proxy of it.
  for (const node of [process.execPath, node24]) {
    assert.deepEqual(await linesOf(t, node, cwd, ['pasted', 'installed']), [
      WARNING,
      checked,
      handled('pasted'),
      checked,
      handled('installed'),
    ]);
  }

  const { until, address } = await start(t, process.execPath, cwd, { FUNLOG: 'error' });
  for (const [query, status] of Object.entries({ away: 307, gone: 404, real: 500 })) {
    const response = await fetch(`${address}/fail?${query}`, { method: 'POST', redirect: 'manual' });
    assert.equal(response.status, status);
  }
  const { input } = await until(/≪.*real\n/);
  assert.deepEqual(withoutTimes(input).match(/≪.*/g), ['≪ Exception: POST took T: Error: real']);
});

test('as an external package, it is reached from instrumentation.ts, and still masks', async (t) => {
  const cwd = await build(t, {
    'next.config.ts': externalConfig,
    'instrumentation.ts':
      "import { configure } from 'funlog'; export function register() { configure({ showReturnsOnly: true }); }",
    'app/login/route.ts': routeWith('funlog'),
  });
  assert.deepEqual(await linesOf(t, process.execPath, cwd, ['login']), [
    WARNING,
    '⏱ Call to check(***, ***) took T: true',
    handled('login'),
  ]);
});
