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

  test('takes a client that leaves during a pipeline as expected, when edited as step 1 says', async (t) => {
    const program = `import { createServer, get } from 'node:http';
      import { PassThrough } from 'node:stream';
      import { pipeline } from 'node:stream/promises';
      const download = logged(function download(response) {
        const source = new PassThrough();
        source.write('start');
        return pipeline(source, response);
      });
      const server = createServer((_request, response) => download(response).catch(() => server.close()));
      server.listen(0, '127.0.0.1', () => get({ host: '127.0.0.1', port: server.address().port }, (answer) => answer.destroy()));`;
    const levelsWith = async (log) =>
      (await logOf(t, program, log)).map(({ level, error }) => `${level} ${error}`);
    const error = "Error: Premature close { code: 'ERR_STREAM_PREMATURE_CLOSE' }";
    assert.deepEqual(await levelsWith(PRODUCTION), [`error ${error}`]);
    assert.deepEqual(await levelsWith(WITH_TESTS_ON_CODE), [`info ${error}`]);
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
