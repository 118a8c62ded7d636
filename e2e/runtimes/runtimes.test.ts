import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import esbuild from 'esbuild';
import { withoutTimes } from '../../test/support/child.ts';
import { SHARING_PROGRAMS } from '../../test/support/fixtures/shared-promises.ts';
import { everywhereLines, WAITING_LINES } from '../support/fixtures/everywhere-lines.ts';
import { built, exec, folderOf, here, need, read, source, succeed } from '../support/tools.ts';

const main = read('support/fixtures/everywhere.js');
const files = { 'funlog.js': built, 'main.js': main };
const EXPECTED = `${everywhereLines({ hasAsyncContext: true }).join('\n')}\n`;
const TALLY =
  "import { tallyCalls, logNote, logTalliesOnExit } from './funlog.js'; tallyCalls(Math.abs, { periodicRatio: Infinity })(1);";
const WAITING = read('support/fixtures/waiting.js');
const REPORT = /⏱ Function tallies:\n {4}abs\(\) was called 1 time/;

for (const name of ['Node 20.16', 'Node 22.18', 'Node 24', 'Bun', 'Deno']) {
  const args = name === 'Deno' ? ['run', 'main.js'] : ['main.js'];
  const lines = name === 'Bun' ? EXPECTED.replace('File {', 'Blob {') : EXPECTED;
  const env = { DENO_NO_UPDATE_CHECK: '1', TERM: 'xterm' };
  const runtimeTest = (title, body) =>
    test(title, async (t) => {
      const runtime = need(t, name);
      if (runtime)
        await body(
          (extra, denoFlags = []) =>
            exec(runtime, name === 'Deno' ? args.toSpliced(1, 0, ...denoFlags) : args, {
              cwd: folderOf(t, { ...files, ...extra }),
              env,
            }),
          t,
          runtime,
        );
    });

  describe(name, () => {
    runtimeTest('prints its lines and report on stderr', async (run) => {
      const { stdout, stderr, code } = await run();
      assert.deepEqual([stdout, withoutTimes(stderr), code], ['', lines, 0]);
    });

    if (name !== 'Node 20.16') {
      runtimeTest('runs funlog.ts as it is', async (run) => {
        const { stderr } = await run({
          'funlog.ts': source,
          'main.js': main.replace('funlog.js', 'funlog.ts'),
        });
        assert.equal(withoutTimes(stderr), lines);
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

    runtimeTest('a program that shares promises ends as it does unwrapped', async (run) => {
      for (const [title, [program, code]] of Object.entries(SHARING_PROGRAMS)) {
        const runWith = (wrapped) =>
          run(
            {
              'main.js': `import { logCalls } from './funlog.js'; const wrap = (fn) => ${wrapped}; ${program}`,
            },
            ['--allow-all'],
          );
        const [plain, wrapped] = await Promise.all([runWith('fn'), runWith('logCalls(fn)')]);
        assert.deepEqual([plain.code, wrapped.code, wrapped.stdout], [code, code, plain.stdout], title);
      }
    });

    runtimeTest("times a plain function's promise under each common use, in hot code too", async (run) => {
      const { stdout, stderr } = await run({
        'main.js': `import { getTallies, logTalliesOnExit, tallyCalls } from './funlog.js';
          logTalliesOnExit(false);
          const load = tallyCalls(() => Promise.reject(1), { periodicRatio: Infinity });
          const uses = [async () => await load(), async () => load(), () => load().then(), () => load().finally(), () => Promise.all([load()])];
          for (let n = 0; n < 20000; n++) for (const use of uses) await use().catch(() => {});
          console.log(String(getTallies()[0].errors));`,
      });
      assert.deepEqual([stdout, stderr], ['100000\n', '']);
    });

    runtimeTest('keeps a store that a traced call has entered', async (run) => {
      const { stdout } = await run({
        'main.js': `import { AsyncLocalStorage } from 'node:async_hooks';
          import { traceCalls } from './funlog.js';
          const users = new AsyncLocalStorage();
          const session = { start: (user) => users.enterWith(user) };
          traceCalls(session);
          session.start('ada');
          console.log(users.getStore(), await Promise.resolve().then(() => users.getStore()));`,
      });
      assert.equal(stdout, 'ada ada\n');
    });

    runtimeTest('tells a built-in from a function that passes its arguments on', async (run) => {
      const { stdout } = await run({
        'main.js': `import { promisify } from 'node:util';
          import { logCalls } from './funlog.js';
          function login(password) {}
          for (const fn of [encodeURI, (s) => s, login.bind(null), new Proxy(login, {}), promisify(login)])
            logCalls(fn, { showCallsOnly: true, logEntry: ({ args }) => console.log(args) })('ada');`,
      });
      assert.equal(stdout, 'ada\nada\n***\n***\n***\n');
    });

    runtimeTest('marks a child process and an iterator helper', async (run) => {
      const { stdout } = await run(
        {
          'main.js': `import { spawn } from 'node:child_process';
            import { logCalls } from './funlog.js';
            // Node 20 has no iterator helpers.
            const helper = [1].values().map?.(String) ?? (function* () {})();
            for (const result of [spawn('true'), helper]) logCalls(() => result, { name: 'f', showTimingOnly: true, logFunc: console.log })();`,
        },
        ['--allow-all'],
      );
      assert.equal(withoutTimes(stdout), '⏱ Call to f took T (not awaited)\n'.repeat(2));
    });

    runtimeTest('names the caller of a built-in that calls the function', async (run) => {
      const { stderr } = await run({
        'main.js': `import { logCalls } from './funlog.js';
          [1].map(logCalls(Math.abs, { showCaller: true, showCallsOnly: true, showArgs: false }));`,
      });
      assert.equal(stderr, '≫ Call: abs from main.js:2\n');
    });

    runtimeTest('names files as they are, and the caller, also after minifying', async (run) => {
      const program = `import { logCalls } from './funlog.js';
        logCalls(Math.abs, { includeModule: true, showCaller: true, showCallsOnly: true })(1);`;
      const names = ['[slug]', 'héllo', 'cart (1)', 'a@b'];
      const stdin = { contents: program.replace('./funlog.js', here('../funlog.ts')), resolveDir: '.' };
      const { outputFiles } = esbuild.buildSync({
        stdin,
        bundle: true,
        minify: true,
        format: 'esm',
        write: false,
      });
      const bundle = outputFiles[0].text;
      const { stderr } = await run({
        ...Object.fromEntries(names.map((name) => [`${name}.js`, program])),
        'bundle.js': bundle.replace(/[\w$]+\(Math\.abs,/, '\n$&'),
        'main.js': [...names, 'bundle'].map((name) => `import './${name}.js';`).join(''),
      });
      const lastLine = bundle.trimEnd().split('\n').length + 1;
      assert.deepEqual(stderr.trim().split('\n'), [
        ...names.map((name) => `≫ Call: ${name}.abs(1) from ${name}.js:2`),
        `≫ Call: bundle.abs(1) from bundle.js:${lastLine}`,
      ]);
    });

    runtimeTest("summarises Node's request and response, and gives an entry its stack", async (run) => {
      const { stdout } = await run(
        {
          'main.js': `import { createServer } from 'node:http';
          import { logCalls } from './funlog.js';
          const logEntry = ({ args, stack }) => console.log(args, stack.includes('main.js'));
          const fail = logCalls(() => { throw new Error('no'); }, { showErrorsOnly: true, logEntry });
          const server = createServer((request, response) => { try { fail(request, response); } catch { process.exit(); } });
          server.listen(0, '127.0.0.1', () => fetch('http://127.0.0.1:' + server.address().port + '/users/7'));`,
        },
        ['--allow-net=127.0.0.1'],
      );
      assert.equal(
        stdout,
        "IncomingMessage { method: 'GET', url: '/users/7' }, ServerResponse { statusCode: 200 } true\n",
      );
    });

    runtimeTest('logs a call that waits, and its timer keeps nothing alive', async (run) => {
      const program = `${WAITING}
        logCalls(() => new Promise(() => {}), { showErrorsOnly: true, showRunningAfterSec: 9000 })();
        const alive = setInterval(() => {}, 1000);
        console.log(await waitingLines());
        clearInterval(alive);`;
      const { stdout, stderr, code } = await run({ 'main.js': program });
      assert.deepEqual([withoutTimes(stdout), stderr, code], [`${WAITING_LINES}\n`, '', 0]);
    });

    runtimeTest('loses no line to a full pipe', async (run) => {
      const { stderr } = await run({
        'main.js': `${TALLY} process.stderr.write(''); for (let n = 0; n < 20000; n++) logNote('x'.repeat(99)); process.exit();`,
      });
      assert.equal(stderr.match(/^x{99}$/gm).length, 20000);
    });

    runtimeTest('gives a terminal in raw mode its echo back on a signal', async (_run, t, runtime) => {
      const script = need(t, 'script');
      if (!script) return;
      for (const signal of ['SIGINT', 'SIGTERM']) {
        const program = `${TALLY} logTalliesOnExit({ signals: true }); process.stdin.setRawMode(true);
          setInterval(() => {}, 1000); process.kill(process.pid, '${signal}');`;
        const cwd = folderOf(t, { ...files, 'main.js': program });
        const command = `'${runtime}' ${args.join(' ')}; stty -a`;
        const { stdout } = await succeed(script, ['-qec', command, '/dev/null'], {
          cwd,
          env: { ...env, SHELL: '/bin/sh' },
        });
        assert.match(stdout, /Function tallies.*\sicanon\s.*\secho\s/s);
      }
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
    const edge = `new Headers(); new File([], ''); AbortSignal; globalThis.process = ${replacement};
      console.error = console.info;
      await import('./main.js');
      setTimeout((await import('./funlog.js')).logTallies);`;
    const { stdout } = await succeed(process.execPath, ['edge.js'], {
      cwd: folderOf(t, { ...files, 'edge.js': edge }),
    });
    assert.equal(withoutTimes(stdout), `${everywhereLines({ hasAsyncContext: false }).join('\n')}\n`);
  });
}

/** Runs a worker's `test` handler in workerd, and returns all that it printed. */
async function runWorker(t, worker, settings = '') {
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (services = [(name = "main", worker = (
      compatibilityDate = "2026-08-04",
      modules = [(name = "main.js", esModule = embed "main.js"), (name = "funlog.js", esModule = embed "funlog.js")],
      ${settings}
    ))]);`;
  const cwd = folderOf(t, { ...files, 'main.js': worker, 'config.capnp': config });
  const { stdout, stderr } = await succeed(
    here('stacks/node_modules/.bin/workerd'),
    ['test', 'config.capnp'],
    { cwd },
  );
  return stdout + stderr;
}

test('on Cloudflare Workers each line goes to the console whole, by its level', async (t) => {
  const worker = `import { logCalls, logTallies, tallyCalls } from './funlog.js';
    export default { test() {
      const calls = [];
      const { log } = console;
      for (const method of ['log', 'info', 'warn']) console[method] = (line) => calls.push([method, line]);
      tallyCalls(logCalls(function handle() {}, { level: 'warn', showCallsOnly: true }), { periodicRatio: Infinity })(new Request('https://a.test/'));
      logTallies();
      log.call(console, JSON.stringify(calls));
    } };`;
  const output = await runWorker(t, worker);
  assert.deepEqual(JSON.parse(withoutTimes(/\[\[.*\]\]/.exec(output)[0])), [
    ['warn', "≫ Call: handle(Request { method: 'GET', url: 'https://a.test/' })"],
    ['info', '⏱ Function tallies:\n    handle() was called 1 time, total time T, avg per call T'],
  ]);
});

test("a Durable Object's stub shows its class and fields, and is not taken for pending work", async (t) => {
  const worker = `import { DurableObject } from 'cloudflare:workers';
    import { logCalls } from './funlog.js';
    export class Room extends DurableObject {}
    export default { test(_controller, env) {
      logCalls(() => env.ROOM.getByName('lobby'), { name: 'find', showReturnsOnly: true })();
    } };`;
  const settings = `durableObjectNamespaces = [(className = "Room", uniqueKey = "room")],
    durableObjectStorage = (inMemory = void), bindings = [(name = "ROOM", durableObjectNamespace = "Room")],`;
  assert.equal(
    withoutTimes(/⏱.*/.exec(await runWorker(t, worker, settings))[0]),
    "⏱ Call to find() took T: DurableObject { name: 'lobby', id: DurableObjectId { jurisdiction: undefined, name: 'lobby' } }",
  );
});

test('on Cloudflare Workers a waiting call is logged, and one in the global scope works with no timer', async (t) => {
  const worker = `${WAITING}
    const early = [];
    const options = { name: 'early', showReturnsOnly: true, showRunningAfterSec: 1, logFunc: (line) => early.push(line) };
    early.push(await logCalls(async () => 7, options)());
    export default { async test() { console.log('<' + early.join('; ') + '; ' + (await waitingLines()) + '>'); } };`;
  const [, lines] = /<(.*)>/.exec(await runWorker(t, worker));
  assert.equal(withoutTimes(lines), `⏱ Call to early() took T: 7; 7; ${WAITING_LINES}`);
});
