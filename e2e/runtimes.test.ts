import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { withoutTimes } from '../test/child.ts';
import { everywhereLines } from './fixtures/everywhere-lines.ts';
import { built, exec, folderOf, need, read, source, succeed } from './tools.ts';

const main = read('fixtures/everywhere.js');
const files = { 'funlog.js': built, 'main.js': main };
const EXPECTED = `${everywhereLines({ hasAsyncContext: true }).join('\n')}\n`;
const TALLY =
  "import { tallyCalls, logNote, logTalliesOnExit } from './funlog.js'; tallyCalls(Math.abs, { periodicRatio: Infinity })(1);";
const REPORT = /⏱ Function tallies:\n {4}abs\(\) was called 1 time/;

for (const name of ['Node 20.16', 'Node 22.18', 'Node 24', 'Bun', 'Deno']) {
  const args = name === 'Deno' ? ['run', 'main.js'] : ['main.js'];
  const env = { DENO_NO_UPDATE_CHECK: '1', TERM: 'xterm' };
  const runtimeTest = (title, body) =>
    test(title, async (t) => {
      const runtime = need(t, name);
      if (runtime)
        await body(
          (extra) => exec(runtime, args, { cwd: folderOf(t, { ...files, ...extra }), env }),
          t,
          runtime,
        );
    });

  describe(name, () => {
    runtimeTest('prints its lines and report on stderr', async (run) => {
      const { stdout, stderr, code } = await run();
      assert.deepEqual([stdout, withoutTimes(stderr), code], ['', EXPECTED, 0]);
    });

    if (name !== 'Node 20.16') {
      runtimeTest('runs funlog.ts as it is', async (run) => {
        const { stderr } = await run({
          'funlog.ts': source,
          'main.js': main.replace('funlog.js', 'funlog.ts'),
        });
        assert.equal(withoutTimes(stderr), EXPECTED);
      });
    }

    runtimeTest('reports on process.exit, after an uncaught error, and on a signal', async (run) => {
      const endings = [
        ['process.exit(3)', 3],
        ["setTimeout(() => { throw new Error('crash'); })", 1],
        ["Promise.reject('crash')", 1],
        [
          "logTalliesOnExit({ signals: true }); setInterval(() => {}, 1000); process.kill(process.pid, 'SIGTERM')",
          'SIGTERM',
        ],
        ['globalThis.Deno?.exit(0)', 0],
        [
          "process.on('unhandledRejection', () => {}); Promise.reject(1); setTimeout(() => logNote('alive'))",
          0,
        ],
      ];
      for (const [ending, expected] of endings) {
        const { stderr, code, signal } = await run({ 'main.js': TALLY + ending });
        assert.match(stderr, REPORT);
        assert.doesNotMatch(stderr, /tallies.*alive/s);
        assert.equal(code ?? signal, expected);
      }
    });

    runtimeTest('loses no line to a full pipe', async (run) => {
      const { stderr } = await run({
        'main.js': `${TALLY} process.stderr.write(''); for (let n = 0; n < 20000; n++) logNote('x'.repeat(99)); process.exit();`,
      });
      assert.equal(stderr.match(/^x{99}$/gm).length, 20000);
    });

    runtimeTest(
      'colours a terminal unless NO_COLOR is set, and prompts for nothing',
      async (_run, t, runtime) => {
        const script = need(t, 'script');
        if (!script) return;
        const cwd = folderOf(t, {
          ...files,
          'main.js': "import { logNote } from './funlog.js'; logNote('hi');",
        });
        for (const [extra, expected] of [
          [{}, '\x1b[36mhi\x1b[39m\r\n'],
          [{ NO_COLOR: '1' }, 'hi\r\n'],
        ]) {
          const { stdout } = await succeed(script, ['-qec', `'${runtime}' ${args.join(' ')}`, '/dev/null'], {
            cwd,
            env: { ...env, ...extra },
          });
          assert.equal(stdout, expected);
        }
      },
    );
  });
}

test('a worker thread reports when it ends', async (t) => {
  const parent =
    "import { Worker } from 'node:worker_threads'; new Worker('./main.js').on('exit', () => console.error('ended'));";
  const { stderr } = await succeed(process.execPath, ['parent.js'], {
    cwd: folderOf(t, { ...files, 'parent.js': parent }),
  });
  assert.equal(withoutTimes(stderr), `${EXPECTED}ended\n`);
});

const hosts = {
  'is missing': 'undefined',
  'has methods that throw':
    "{ env: {}, ...Object.fromEntries(['on', 'getBuiltinModule'].map((key) => [key, () => { throw new Error('unsupported'); }])) }",
  'throws at any use': "new Proxy({}, { get() { throw new Error('unsupported'); } })",
};
for (const [title, replacement] of Object.entries(hosts)) {
  test(`lines go to the console where process ${title}`, async (t) => {
    // Node loads Headers at its first use, and needs its own process to do so.
    const edge = `new Headers(); globalThis.process = ${replacement};
      console.error = console.info;
      await import('./main.js');
      setTimeout((await import('./funlog.js')).logTallies);`;
    const { stdout } = await succeed(process.execPath, ['edge.js'], {
      cwd: folderOf(t, { ...files, 'edge.js': edge }),
    });
    assert.equal(withoutTimes(stdout), `${everywhereLines({ hasAsyncContext: false }).join('\n')}\n`);
  });
}
