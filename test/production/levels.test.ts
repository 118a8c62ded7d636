// Under the production recipe, which calls get a line, and at which level.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { assertCompiles } from '../support/compile.ts';
import { codeInDocs, linesOf, logOf, PRODUCTION, recipeFolder, slowLinesOf } from '../support/recipe.ts';

const WITH_TESTS_ON_CODE = PRODUCTION.replace(/function isExpected.*\n/, `$&${codeInDocs('ParseError')}`);

describe('the level of a failure', { concurrency: 2 }, () => {
  test('takes the name that the line shows as expected, and a test on the code', async (t) => {
    const program = `class ParseError extends Error { constructor(code) { super('no'); this.code = code; } }
      class Refusal {}
      const renamed = Object.assign(new Error('no'), { name: 'Renamed', extensions: { code: 'INTERNAL_SERVER_ERROR' } });
      for (const error of [new ParseError(101), new ParseError(1), new Refusal(), renamed, Object.create(null)]) fail(error);`;
    const levelsWith = async (log) =>
      (await logOf(t, program, log)).map(({ level, error }) => `${level} ${error}`);
    assert.deepEqual(
      await levelsWith(PRODUCTION.replace('EXPECTED_NAMES = [', "$&'ParseError', 'Refusal', 'Renamed', ")),
      [
        'info ParseError: no { code: 101 }',
        'info ParseError: no { code: 1 }',
        'info Refusal {}',
        'info Renamed: no',
        'error {}',
      ],
    );
    await assertCompiles(recipeFolder(t, {}, WITH_TESTS_ON_CODE));
    assert.deepEqual((await levelsWith(WITH_TESTS_ON_CODE)).slice(0, 2), [
      'info ParseError: no { code: 101 }',
      'error ParseError: no { code: 1 }',
    ]);
  });

  test('loses no failure to an earlier one, or to a slow line', async (t) => {
    const entries = await logOf(
      t,
      `inRequest('a', () => {
        slow();
        fail('cache miss');
        fail('card declined');
        try { logged(function pay() { now += 600; throw new Error('late'); })(); } catch {}
      });
      slow();
      slow();`,
    );
    assert.deepEqual(linesOf(entries), [
      'warn ⏱ Call to slow() took 600ms',
      ...Array(2).fill('error ≪ Exception: fail() took 0ns: <text>'),
      'error ≪ Exception: pay() took 600ms: Error: late',
      ...Array(2).fill('warn ⏱ Call to slow() took 600ms'),
    ]);
  });

  test("takes no abort as expected for the signal of Node's request, which may abort after any response", async (t) => {
    const program = `import { IncomingMessage } from 'node:http';
      const request = Object.defineProperty(new IncomingMessage(), 'signal', { value: AbortSignal.abort() });
      withRequestId(request, null, () => fail(request.signal.reason));`;
    assert.deepEqual(
      (await logOf(t, program)).map(({ level }) => level),
      ['error'],
    );
  });
});

describe('a slow call', { concurrency: 2 }, () => {
  test("skips a slow call only if the request's last slow line accounts for over half of it", async (t) => {
    const program = `
      await inRequest('nested', () => wait('route', 200, () => wait('service', 200, () => wait('store', 600))));
      await inRequest('later', () => wait('first', 550).then(() => wait('second', 4000)));
      await inRequest('outer', () => wait('route', 601, () => wait('store', 600)));
      await inRequest('two', () => wait('route', 0, () => wait('a', 600).then(() => wait('b', 900))));
      await inRequest('staggered', async () => {
        const first = wait('first', 100, () => { now += 500; second = wait('second', 500); });
        var second;
        await first;
        await second;
      });`;
    assert.deepEqual(await slowLinesOf(t, program), [
      'nested store 0.6',
      'later first 0.55',
      'later second 4',
      'outer store 0.6',
      'outer route 1.201',
      'two a 0.6',
      'two b 0.9',
      'staggered first 0.6',
      'staggered second 0.6',
    ]);
  });

  test('logs every slow call of a poller that a request started', async (t) => {
    const program =
      "await inRequest('a', async () => { for (let n = 0; n < 20; n++) await wait('poll', 600); });";
    assert.deepEqual(await slowLinesOf(t, program), Array(20).fill('a poll 0.6'));
  });
});

describe('a failure with a status', { concurrency: 2 }, () => {
  test("is expected if it is our own 3xx or 4xx, or another service's 404", async (t) => {
    const program = `for (const status of [299, 302, 400, 402, 404, 422, 499, 500]) {
        fail({ status });
        fail({ status, headers: { date: 'today' } });
      }`;
    const levels = (await logOf(t, program)).map(({ level }) => level);
    assert.deepEqual(levels.join(' ').match(/\w+ \w+/g), [
      'error error',
      'info info',
      'info error',
      'info error',
      'info info',
      'info error',
      'info error',
      'error error',
    ]);
  });

  test('is logged once, at error, if isExpected throws', async (t) => {
    const log = PRODUCTION.replace(/function isExpected.*\n/, "$&throw new Error('bug');");
    const program = 'try { logged(() => raise({ status: 404 }))(); } catch {}';
    const entries = await logOf(t, program, log, { warnings: 'funlog: errorLevel failed: Error: bug\n' });
    assert.deepEqual(linesOf(entries), ['error ≪ Exception: fail() took 0ns: { status: 404 }']);
  });
});

describe('a slow call that fails in an expected way', { concurrency: 2 }, () => {
  const FIND = `const gone = () => Object.assign(new Error('gone'), { status: 404 });
    const find = (name, ms, wrap = recipe.loggedAs(name), inner = () => { throw gone(); }) =>
      wrap(async () => { now += ms; await inner(); })();
    const around = (name, ms, inner) => find(name, ms, undefined, inner);
    const ignore = () => {};`;
  const levelsOf = async (t, program, FUNLOG = '') =>
    (await logOf(t, FIND + program, PRODUCTION, { env: { FUNLOG } })).map(
      ({ fn, level }) => `${fn} ${level}`,
    );

  const FATES = ['fast info', 'slow warn', 'late info', 'lasting info', 'patient info'];
  for (const [FUNLOG, expected] of [
    ['', FATES],
    ['warn', ['slow warn']],
    ['error', []],
  ]) {
    test(`is logged at warn, in a request or not, with FUNLOG=${FUNLOG}`, async (t) => {
      const program = `async function calls() {
          await find('fast', 500).catch(ignore);
          await find('slow', 501).catch(ignore);
          await find('late', 1).catch(ignore);
          await find('lasting', 9000, (fn) => recipe.loggedIfFails(Object.defineProperty(fn, 'name', { value: 'lasting' }))).catch(ignore);
          await find('patient', 9000, recipe.loggedWith({ name: 'patient', ifSlowerThanSec: 90 })).catch(ignore);
        }
        await inRequest('a', calls);
        await calls();`;
      assert.deepEqual(await levelsOf(t, program, FUNLOG), [...expected, ...expected]);
    });
  }

  test('gets its line from the layer that was slow, and a real failure gets no second one', async (t) => {
    const program = `for (const work of [
        () => around('route', 0, () => around('service', 0, () => find('slow', 600))),
        () => around('route', 0, () => around('slow', 600, () => find('fast', 0))),
        () => around('route', 600, () => raise(new Error('no'))),
        () => around('first', 0, () => wait('store', 600).then(() => { throw gone(); })),
      ]) await inRequest('a', work).catch(ignore);
      await around('route', 0, () => find('outside', 600)).catch(ignore);`;
    assert.deepEqual(await levelsOf(t, program), [
      'slow warn',
      ...['fast info', 'slow warn'],
      'fail error',
      ...['store warn', 'first warn'],
      'outside warn',
    ]);
  });

  test("keeps the level from a wrapper's own errorLevel, and gives its own logEntry the usual levels", async (t) => {
    const program = `await find('', 1, recipe.loggedWith({ name: 'own', errorLevel: 'warn' })).catch(ignore);
      const logEntry = ({ level }) => recipe.log[level]({ fn: 'sent' });
      for (const ms of [1, 600]) await find('', ms, recipe.loggedWith({ logEntry })).catch(ignore);`;
    assert.deepEqual(await levelsOf(t, program), ['own warn', 'sent info', 'sent warn']);
  });

  test('does not lower the next failure of the same function', async (t) => {
    const program = `for (const error of [gone(), new Error('no')])
      await find('', 1, logged, () => { throw error; }).catch(ignore);`;
    const entries = await logOf(t, FIND + program);
    assert.deepEqual(
      entries.map(({ level }) => level),
      ['info', 'error'],
    );
  });

  test('is not formatted if it is fast and its line is dropped, even late in a request', async (t) => {
    const program = `let count = 0;
      const wrap = recipe.loggedWith({ reprFunc: () => void count++ });
      await inRequest('a', () => { now += 600; return find('', 1, wrap, () => find('', 1, wrap)); }).catch(ignore);
      recipe.log.info({ fn: count });`;
    assert.deepEqual(await levelsOf(t, program, 'warn'), ['0 info']);
  });
});
