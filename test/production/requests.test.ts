// Requests and jobs under the production recipe: their fields, and the line for a failed outcome.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { linesOf, logOf, slowLinesOf } from '../support/recipe.ts';

describe('the fields of a line', { concurrency: 2 }, () => {
  test('gives a fresh id to a request whose own is missing, empty or too long', async (t) => {
    const entries = await logOf(
      t,
      "for (const id of ['Root=1-5759e988', undefined, '', 'a b', 'x'.repeat(8000)]) inRequest(id, slow);",
    );
    const [kept, ...fresh] = entries.map(({ requestId }) => requestId);
    assert.equal(kept, 'Root=1-5759e988');
    assert.equal(new Set(fresh.filter((id) => /^[\da-f-]{36}$/.test(id))).size, 4);
  });

  test("a fetch Request keeps its id, and the handler's response comes back", async (t) => {
    const program = `const sent = new Request('https://a.test/', { method: 'PUT', headers: { 'x-request-id': 'id' } });
      const response = await withRequestId(sent, null, async () => new Response(slow(), { status: 201 }));
      if (response.status !== 201) process.exit(1);`;
    const entries = await logOf(t, program);
    assert.deepEqual(
      entries.map(({ requestId, method, route }) => [requestId, method, route]),
      [['id', 'PUT', undefined]],
    );
  });

  test("gives a job's lines its id and a request's rules on repeats, and returns its result", async (t) => {
    const program = `const error = new Error('no');
      const job = (id) => recipe.withJobId(id, async () => {
        await wait('worker', 0, () => wait('store', 600));
        for (let layer = 0; layer < 2; layer++) fail(error);
        return id;
      });
      recipe.log.info({ fn: [await job('a'), await job(7), recipe.withJobId('b', () => 'now')].join() });`;
    assert.deepEqual(await slowLinesOf(t, program), [
      ...['a', '7'].flatMap((id) => [`${id} store 0.6`, `${id} fail 0`]),
      'undefined a,7,now undefined',
    ]);
  });

  test("withJobId puts a job's fields on each of its lines, and on no others", async (t) => {
    const entries = await logOf(
      t,
      `await Promise.all(['mail', 'invoices'].map((queue) => recipe.withJobId(1, async () => {
        await null;
        slow();
        recipe.log.info('sent');
      }, { queue, attempt: 2 })));
      recipe.withJobId(1, slow);`,
    );
    assert.deepEqual(
      entries.map(({ requestId, queue, attempt, fn }) => [requestId, queue, attempt, fn]),
      [
        ...['mail', 'invoices'].flatMap((queue) => ['slow', undefined].map((fn) => ['1', queue, 2, fn])),
        ['1', undefined, undefined, 'slow'],
      ],
    );
  });
});
