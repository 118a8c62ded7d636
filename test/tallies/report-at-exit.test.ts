// The report at exit, and signals.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { libraryUrl, outcomeOf, run, start } from '../support/child.ts';

const WORK = "const work = tallyCalls(spend, { name: 'work', periodicRatio: Infinity }); work(5);";
const ONCE = '⏱ Function tallies:\n    work() was called 1 time, total time 5.00ms, avg per call 5.00ms\n';
const TWICE = '⏱ Function tallies:\n    work() was called 2 times, total time 10.00ms, avg per call 5.00ms\n';

describe('the report at exit', { concurrency: 2 }, () => {
  const cases = [
    ['prints at a natural end', 'process.exitCode = 4', ONCE, 4],
    ['prints on process.exit', 'setInterval(() => {}, 1000); process.exit(3)', ONCE, 3],
    ['is skipped after logTallies', 'logTallies()', ONCE, 0],
    ['prints after a logTallies that hid every row', 'logTallies({ ifSlowerThanSec: 5 })', ONCE, 0],
    [
      'prints after a logTallies below the minimum level',
      "configure({ minLevel: 'info' }); logTallies({ level: 'debug' })",
      ONCE,
      0,
    ],
    ['prints what came after logTallies', 'logTallies(); work(5)', ONCE + TWICE, 0],
    ['prints what came after a reset', 'logTallies(); resetTallies(); work(5)', ONCE + ONCE, 0],
    ['is skipped after a reset', 'resetTallies()', '', 0],
    ['can be switched off', 'logTalliesOnExit(false)', '', 0],
    [
      'takes its last options only',
      'logTalliesOnExit({ ifSlowerThanSec: 1 }); logTalliesOnExit(false); logTalliesOnExit()',
      ONCE,
      0,
    ],
    [
      'takes options',
      'logTalliesOnExit({ logFunc: (text) => console.error(text.length) })',
      `${ONCE.length - 1}\n`,
      0,
    ],
    [
      'keeps the exit code when its logFunc throws',
      "logTalliesOnExit({ logFunc() { throw 'x'; } })",
      'funlog: logFunc failed: x\n',
      0,
    ],
  ];
  for (const [title, program, stderr, code] of cases) {
    test(title, async () =>
      assert.deepEqual(await run(`${WORK} ${program}`), { stdout: '', stderr, code, signal: null }),
    );
  }

  test('prints after an uncaught error', async () => {
    const { stderr, code } = await run(`${WORK} setImmediate(() => { throw new Error('crash'); });`);
    assert.deepEqual([stderr.includes(ONCE), stderr.includes('Error: crash'), code], [true, true, 1]);
  });

  test('has one listener for twenty copies, which all report', async () => {
    const { stdout, stderr } = await run(`
      const before = process.listenerCount('exit');
      for (let copy = 0; copy < 20; copy++) {
        const { tallyCalls, logTalliesOnExit } = await import('${libraryUrl}?' + copy);
        logTalliesOnExit({ signals: true });
        ${WORK}
      }
      console.log(process.listenerCount('exit') - before, process.listenerCount('SIGINT'));`);
    assert.deepEqual([stdout, stderr], ['1 1\n', ONCE.repeat(20)]);
  });
});

test('importing does nothing', async () => {
  const { stdout } = await run(`
    const real = process;
    const before = Reflect.ownKeys(globalThis).length;
    const touched = [];
    for (const name of ['process', 'performance', 'setTimeout', 'setInterval']) {
      Object.defineProperty(globalThis, name, { get: () => void touched.push(name) });
    }
    await import('${libraryUrl}?fresh');
    real.stdout.write(JSON.stringify([touched, Reflect.ownKeys(globalThis).length - before]));`);
  assert.equal(stdout, '[[],0]');
});

describe('signals', { concurrency: 2 }, () => {
  /** Sends the next signal each time that the program prints. */
  async function signalled(program, ...signals) {
    const child = start(`${WORK} const timer = setInterval(() => {}, 1000); ${program}`);
    const outcome = outcomeOf(child);
    for (const signal of signals) {
      await once(child.stdout, 'data');
      child.kill(signal);
    }
    const { stderr, code, signal } = await outcome;
    return [stderr, code ?? signal];
  }
  const ASK = 'logTalliesOnExit({ signals: true });';
  const READY = "console.log('ready');";

  test('are left alone, so that Ctrl-C ends a busy loop', async () => {
    assert.deepEqual(await signalled(`${READY} for (;;) work(5);`, 'SIGINT'), ['', 'SIGINT']);
  });

  test('are left alone again once the option is replaced', async () => {
    assert.deepEqual(await signalled(`${ASK} logTalliesOnExit(); ${READY} for (;;);`, 'SIGINT'), [
      '',
      'SIGINT',
    ]);
  });

  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    test(`${signal} prints the report when asked, and then kills`, async () => {
      assert.deepEqual(await signalled(ASK + READY, signal), [ONCE, signal]);
    });
  }

  test("print each time, and the program's handler decides", async () => {
    const handler = `let count = 0; process.on('SIGINT', () => { if (++count === 2) process.exit(7); work(5); setImmediate(() => { ${READY} }); });`;
    assert.deepEqual(await signalled(handler + ASK + READY, 'SIGINT', 'SIGINT'), [ONCE + TWICE, 7]);
  });

  test('leave the decision to a handler that was put ahead and runs once', async () => {
    const handler = "process.prependOnceListener('SIGTERM', () => setImmediate(() => process.exit(7)));";
    assert.deepEqual(await signalled(ASK + handler + READY, 'SIGTERM'), [ONCE, 7]);
  });

  test('let a handler clean up and then die of the signal', async () => {
    const handler = `process.on('SIGTERM', function onTerm() {
      setImmediate(() => { work(5); clearInterval(timer); process.off('SIGTERM', onTerm); process.kill(process.pid, 'SIGTERM'); });
    });`;
    assert.deepEqual(await signalled(ASK + handler + READY, 'SIGTERM'), [ONCE + TWICE, 'SIGTERM']);
  });
});
