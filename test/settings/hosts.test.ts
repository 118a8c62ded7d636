// Hosts that lack or replace something, made from Node. The real runtimes are in e2e/.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { outcomeOf, run, start } from '../support/child.ts';

describe('hosts', { concurrency: 2 }, () => {
  test('on Windows, only a console is written to through process.stderr', async () => {
    for (const isTerminal of [true, false]) {
      const { stdout, stderr } = await run(
        `Object.defineProperty(process, 'platform', { value: 'win32' });
        process.stderr.write = (text) => process.stdout.write(text);
        process.getBuiltinModule('tty').isatty = () => ${isTerminal};
        logNote('≫ héllo');`,
        { env: { NO_COLOR: '1' } },
      );
      assert.deepEqual([stdout, stderr], isTerminal ? ['≫ héllo\n', ''] : ['', '≫ héllo\n']);
    }
  });

  test('without getBuiltinModule, lines go to stderr', async () => {
    const outcome = await run("delete process.getBuiltinModule; logNote('hello');");
    assert.deepEqual(outcome, { stdout: '', stderr: 'hello\n', code: 0, signal: null });
  });

  test('and a closed pipe still crashes nothing', async () => {
    const child = start(`
      delete process.getBuiltinModule;
      process.stdin.on('end', () => { for (let n = 0; n < 100; n++) logNote(n); setImmediate(console.log, 'alive'); }).resume();`);
    const outcome = outcomeOf(child);
    await once(child.stderr.destroy(), 'close');
    child.stdin.end();
    assert.deepEqual(await outcome, { stdout: 'alive\n', stderr: '', code: 0, signal: null });
  });

  test('a writeSync that writes nothing is given up on', async () => {
    for (const result of ['undefined', '0']) {
      const { code } = await run(
        `process.getBuiltinModule('fs').writeSync = () => ${result}; logNote('lost');`,
      );
      assert.equal(code, 0);
    }
  });

  test('without performance, the date is the clock', async () => {
    const { stdout, stderr } = await run(`
      delete globalThis.performance;
      Date.now = () => 1e12 + now;
      const onCall = ({ startedAt }) => console.log(startedAt);
      tallyCalls(logCalls(spend, { showTimingOnly: true }), { onCall, periodicRatio: Infinity })(5);`);
    assert.equal(stdout, '1000000000000\n');
    assert.equal(
      stderr,
      '⏱ Call to spend took 5.00ms\n⏱ Function tallies:\n    spend() was called 1 time, total time 5.00ms, avg per call 5.00ms\n',
    );
  });
});

test('a stack overflow while the clock is fetched changes no clock', async () => {
  const { stdout } = await run(`
    const real = performance;
    let untilOverflow = 0;
    Object.defineProperty(globalThis, 'performance', { get() { if (--untilOverflow === 0) throw new RangeError('overflow'); return real; } });
    configure({ logFunc() {} });
    const outer = tallyCalls((nth) => { untilOverflow = nth; logNote(spend(5)); untilOverflow = 0; });
    for (const nth of [1, 2, 3]) outer(nth);
    console.log(getTallies()[0].totalSec);`);
  assert.equal(stdout, '0.015\n');
});

test('a clock that steps back gives no time below zero, and adds none to a caller', async () => {
  const { stdout } = await run(`
    const stepBack = () => spend(-1000);
    configure({ showTimingOnly: true, logFunc: console.log, onCall: ({ elapsedSec }) => console.log(elapsedSec) });
    logCalls(stepBack)();
    await logCalls(async function wait() { stepBack(await 0); })();
    configure({ logFunc: (line) => console.log(line) ?? stepBack() });
    logCalls(function outer() { logNote('note'); })();`);
  const lineOf = (name) => `⏱ Call to ${name} took 0ns\n0\n`;
  assert.equal(stdout, `${lineOf('stepBack')}${lineOf('wait')}note\n${lineOf('outer')}`);
});

test('a sandbox can delete all that funlog adds to the process', async () => {
  const { stdout } = await run(`
    configure({ logFunc() {} });
    const before = Reflect.ownKeys(process);
    tallyCalls(spend)(1);
    const added = Reflect.ownKeys(process).filter((key) => !before.includes(key));
    console.log(added.map((key) => [key.toString(), Reflect.deleteProperty(process, key)].join()).join());`);
  assert.equal(stdout, 'Symbol(funlog.exit),true\n');
});
