// The default output: stderr, its colours and its pipes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { outcomeOf, run, start } from '../support/child.ts';

const LEVELS =
  "for (const level of ['debug', 'info', 'warn', 'error']) { configure({ level }); logNote(level); }";
const PLAIN = 'debug\ninfo\nwarn\nerror\n';
const COLOURED = '\x1b[90mdebug\x1b[39m\n\x1b[36minfo\x1b[39m\n\x1b[33mwarn\x1b[39m\n\x1b[31merror\x1b[39m\n';

test('lines go to stderr, and into a pipe are coloured only by force', async () => {
  for (const [env, stderr] of [
    [{}, PLAIN],
    [{ FORCE_COLOR: '1' }, COLOURED],
    [{ FORCE_COLOR: '0' }, PLAIN],
  ]) {
    assert.deepEqual(await run(LEVELS, { env }), { stdout: '', stderr, code: 0, signal: null });
  }
});

test('a full pipe loses no line, even at process.exit', async () => {
  // Touching process.stderr makes the pipe non-blocking, which is when lines get lost.
  const child = start(`
    process.stderr.write('');
    configure({ truncateLength: 0 });
    for (let n = 0; n < 5000; n++) logNote(n, 'é'.repeat(n % 1000 ? 100 : 200000));
    process.exit();`);
  const outcome = outcomeOf(child);
  child.stderr.on('data', () => {
    child.stderr.pause();
    setTimeout(() => child.stderr.resume(), 2);
  });
  const expected = Array.from({ length: 5000 }, (_, n) => `${n} ${'é'.repeat(n % 1000 ? 100 : 200000)}\n`);
  assert.ok((await outcome).stderr === expected.join(''));
});

test('a closed pipe crashes nothing', async () => {
  const child = start(
    "process.stdin.on('end', () => { for (let n = 0; n < 100; n++) logNote(n); console.log('alive'); }).resume();",
  );
  const outcome = outcomeOf(child);
  await once(child.stderr.destroy(), 'close');
  child.stdin.end();
  assert.deepEqual(await outcome, { stdout: 'alive\n', stderr: '', code: 0, signal: null });
});

test('a line that the destination itself asks for goes to stderr', async () => {
  const { stdout, stderr } = await run(
    "configure({ logFunc(line) { console.log(line); logNote('sent'); } }); logNote('hello');",
  );
  assert.deepEqual([stdout, stderr], ['hello\n', 'sent\n']);
});

test('a first line in a stack overflow sends nothing to stdout', async () => {
  const { stdout, stderr } = await run(`
    const dive = tallyCalls(logCalls(() => dive() + 1, { showErrorsOnly: true }));
    try { dive(); } catch {}
    logNote('after');`);
  assert.equal(stdout, '');
  assert.match(stderr, /^after\n⏱ Function tallies:/m);
});

test('a logger without the method of a level earns a warning that says so', async () => {
  const { stderr } = await run("configure({ logger: { info() {} }, level: 'warn' }); logNote('lost');");
  assert.equal(stderr, 'funlog: logger failed: TypeError: the logger has no warn method\n');
});
