// Masking when parameter names are lost. The real minifiers are in e2e/.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { run } from '../support/child.ts';

test('where names are lost, strings are masked until redact says which are secret', async () => {
  const { stderr } = await run(`
    // Every long name in a function's source reads as one letter, in funlog's own functions too.
    const { toString } = Function.prototype;
    Function.prototype.toString = function () { return toString.call(this).replace(/\\w{12,}/g, 'n'); };
    configure({ showReturnsOnly: true });
    for (const redact of [true, ['ssn'], [1], []]) logCalls(function login(u, p, t) {}, { redact })('ada', 'hunter2', 3);
    logCalls(function find(user) { return user; })('ada');
    logCalls(function t() { return 'hunter2'; })();
    logCalls(function t() { return 'ada'; }, { name: 'whoami' })();`);
  const [warning, ...lines] = stderr.trim().split('\n');
  assert.match(warning, /^funlog: this code is minified or keeps no source/);
  assert.deepEqual(lines, [
    '⏱ Call to login(***, ***, 3) took 0ns: undefined',
    '⏱ Call to login(***, ***, 3) took 0ns: undefined',
    '⏱ Call to login(ada, ***, 3) took 0ns: undefined',
    '⏱ Call to login(ada, hunter2, 3) took 0ns: undefined',
    '⏱ Call to find(ada) took 0ns: ada',
    '⏱ Call to t() took 0ns: ***',
    '⏱ Call to whoami() took 0ns: ada',
  ]);
});
