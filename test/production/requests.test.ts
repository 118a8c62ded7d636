// Requests and jobs under the production recipe: their fields, and the line for a failed outcome.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { linesOf, logOf, PRODUCTION, slowLinesOf } from '../support/recipe.ts';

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

const MISSING = `const missing = () => Object.assign(new Error('No bucket {"name":"tulip"}'), { status: 404 });`;
const MISSING_TEXT = 'Error: No bucket {"name":<text>} { status: 404 }';
const idsAndLinesOf = (entries) => entries.map((entry) => `${entry.requestId} ${linesOf([entry])}`);

describe('the outcome of a request', { concurrency: 2 }, () => {
  /** Sends a request to each handler in turn. The answer has the status that the handler returns. */
  const serving = (handlers) => `${MISSING}
    import { once } from 'node:events';
    import { createServer, get } from 'node:http';
    const handlers = { ${handlers} };
    let closed;
    const server = createServer((request, response) => withRequestId(request, response, () => {
      closed = once(response, 'close');
      response.statusCode = handlers[request.headers['x-request-id']](request, response);
      response.end();
    }));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    for (const id in handlers) {
      await once(get({ host: '127.0.0.1', port: server.address().port, headers: { 'x-request-id': id }, agent: false }), 'response');
      await closed;
    }
    server.close();`;

  test('is one error line for a 5xx that has none', async (t) => {
    const program = serving(`
      fine: () => 499,
      bug: () => 500,
      guess: () => { fail({ status: 400 }); fail(missing()); return 503; },
      real: () => { fail(new Error('no')); return 500; },
      own: () => { recipe.log.child({}).error('mine'); return 500; },
      warned: () => { recipe.log.warn('mine'); return 500; },
      listener: (_, response) => { response.on('close', () => recipe.log.error('mine')); return 500; },
      twice: (request, response) => withRequestId(request, response, () => { fail(new Error('no')); return 500; }),`);
    const entries = await logOf(t, program);
    assert.deepEqual(idsAndLinesOf(entries), [
      'bug error ≪ Request ended with status 500',
      'guess info ≪ Exception: fail() took 0ns: { status: 400 }',
      `guess info ≪ Exception: fail() took 0ns: ${MISSING_TEXT}`,
      `guess error ≪ Request ended with status 503, after ${MISSING_TEXT}`,
      'real error ≪ Exception: fail() took 0ns: Error: no',
      'own error mine',
      'warned warn mine',
      'warned error ≪ Request ended with status 500',
      'listener error mine',
      'twice error ≪ Exception: fail() took 0ns: Error: no',
    ]);
    const { event, method, status, fn, error, stack } = entries[3];
    assert.deepEqual(
      [event, method, status, fn, error, stack],
      ['outcome', 'GET', 503, 'fail', MISSING_TEXT, entries[2].stack],
    );
    assert.deepEqual([entries[0].error, entries[0].stack], [undefined, undefined]);
  });

  test('hides what the wrapper hides, and the text that it shows, also with FUNLOG=error', async (t) => {
    const program = serving(`
      redact: () => { try { recipe.loggedWith({ redact: ['ssn'] })(() => { throw Object.assign(new Error('no'), { status: 400, ssn: 7 }); })(); } catch { return 500; } },
      text: () => { try { recipe.loggedWithText(() => { throw missing(); })(); } catch { return 500; } },`);
    assert.deepEqual(linesOf(await logOf(t, program, PRODUCTION, { env: { FUNLOG: 'error' } })), [
      'error ≪ Request ended with status 500, after Error: no { status: 400, ssn: *** }',
      `error ≪ Request ended with status 500, after ${MISSING_TEXT}`,
    ]);
  });

  test('knows of an error line that another logger has written, and survives a logger that throws', async (t) => {
    const log = PRODUCTION.replace(
      'log[level](fields, message);',
      "console.log(JSON.stringify({ level: 50, msg: message })); throw new Error('full');",
    );
    const program = serving("real: () => { fail(new Error('no')); return 500; }, bug: () => 500");
    const warnings = 'funlog: logEntry failed: Error: full\n'.repeat(2);
    assert.deepEqual(linesOf(await logOf(t, program, log, { warnings })), [
      'error ≪ Exception: fail() took 0ns: Error: no',
      'error ≪ Request ended with status 500',
    ]);
  });

  test('comes from the Response of a fetch handler, unless the client has left', async (t) => {
    const program = `${MISSING}
      const send = (id, handler, signal) => withRequestId(new Request('https://a.test/', { headers: { 'x-request-id': id }, signal }), null, handler);
      send('now', () => new Response('', { status: 500 }));
      await send('later', async () => new Response('', { status: 502 }));
      await send('fine', async () => new Response(''));
      await send('left', async () => new Response('', { status: 500 }), AbortSignal.abort());
      await send('gone', () => Promise.reject(missing()), AbortSignal.abort()).catch(() => {});
      await send('thrown', () => Promise.reject(missing())).catch(recipe.logFailure);
      const lazy = new (class extends Promise { then() { process.exit(1); } })(() => {});
      if (send('lazy', () => lazy) !== lazy) process.exit(1);`;
    assert.deepEqual(idsAndLinesOf(await logOf(t, program)), [
      'now error ≪ Request ended with status 500',
      'later error ≪ Request ended with status 502',
      `thrown error ≪ Request ended with status 500, after ${MISSING_TEXT}`,
    ]);
  });

  test("has the error that next's promise rejects with, and the caller gets that error", async (t) => {
    const program = `${MISSING}
      import { EventEmitter } from 'node:events';
      const response = Object.assign(new EventEmitter(), { statusCode: 500 });
      const error = missing();
      if (await withRequestId({}, response, () => Promise.reject(error)).catch((thrown) => thrown) !== error) process.exit(1);
      response.emit('close');`;
    assert.deepEqual(linesOf(await logOf(t, program)), [
      `error ≪ Request ended with status 500, after ${MISSING_TEXT}`,
    ]);
  });

  test('keeps no failure alive while a timer has the context of a request or a job', async (t) => {
    const program = `const errors = [];
      const timers = [];
      function work() {
        const error = { status: 404 };
        errors.push(new WeakRef(error));
        timers.push(setInterval(globalThis.Date, 1e6).unref());
        raise(error);
      }
      for (const run of [inRequest, recipe.withJobId]) await run('a', async () => work()).catch(() => {});
      await turn();
      gc();
      recipe.log.info({ alive: errors.map((error) => !!error.deref()) });`;
    assert.deepEqual((await logOf(t, program)).at(-1).alive, [false, false]);
  });
});

describe('the outcome of a job', { concurrency: 2 }, () => {
  test('is one error line if its error has none, and the caller gets the same error', async (t) => {
    const program = `${MISSING}
      const jobs = {
        throws: (error) => { throw error; },
        rejects: async (error) => { await turn(); throw error; },
        query: (error) => ({ then: (_resolve, reject) => reject(error) }),
        expected: (error) => raise(error),
        second: (error) => { fail(new Error('no')); throw error; },
      };
      for (const id in jobs) {
        const error = missing();
        try { await recipe.withJobId(id, () => jobs[id](error), { queue: 'mail' }); process.exit(1); }
        catch (thrown) { if (thrown !== error) process.exit(1); }
        recipe.logFailure(error);
      }
      await recipe.withJobId('empty', () => Promise.reject(), { queue: 'mail' }).catch(() => {});`;
    const entries = await logOf(t, program);
    assert.deepEqual(idsAndLinesOf(entries), [
      ...['throws', 'rejects', 'query'].map((id) => `${id} error ≪ Job failed: ${MISSING_TEXT}`),
      `expected info ≪ Exception: fail() took 0ns: ${MISSING_TEXT}`,
      `expected error ≪ Job failed: ${MISSING_TEXT}`,
      'second error ≪ Exception: fail() took 0ns: Error: no',
      `second error ≪ Job failed: ${MISSING_TEXT}`,
      'empty error ≪ Job failed: undefined',
    ]);
    assert.ok(entries.every(({ queue }) => queue === 'mail'));
    assert.deepEqual([entries[0].event, entries[0].fn, entries[4].fn], ['outcome', undefined, 'fail']);
    assert.ok(entries[0].stack.startsWith(`${MISSING_TEXT}\n    at `));
  });

  test('is left out only if that very error has an error line, whoever wrote it', async (t) => {
    const program = `const throwing = (error) => () => { throw error; };
      const withLevel = (errorLevel, error) => recipe.loggedWith({ errorLevel })(throwing(error))();
      const jobs = {
        wrapper: (error) => { fail(error); fail(new Error('other')); throw error; },
        handler: (error) => { recipe.logFailure(error); throw error; },
        logger: (err) => { recipe.log.error({ err }); recipe.log.error('giving up'); throw err; },
        level: (error) => withLevel('error', error),
        string: () => raise('no'),
        'lower level': (error) => withLevel('warn', error),
        'other line': (error) => { recipe.log.error('mine'); throw error; },
        'other string': () => { fail('cache'); throw 'no'; },
        'other log': (error) => recipe.loggedWith({ logEntry() {} })(throwing(error))(),
        warning: (err) => { recipe.log.warn({ err }); throw err; },
      };
      for (const id in jobs) await recipe.withJobId(id, async () => { await turn(); gc(); jobs[id](new Error('no')); }).catch(() => {});`;
    const outcomes = (await logOf(t, program)).filter(({ event }) => event === 'outcome');
    assert.deepEqual(
      outcomes.map(({ requestId }) => requestId),
      ['lower level', 'other line', 'other string', 'other log', 'warning'],
    );
  });

  test('gets no second line from its caller, if it has logged its own error', async (t) => {
    const program = `const err = new Error('no');
      await recipe.withJobId('a', async () => { recipe.log.error({ err }, 'mine'); throw err; }).catch(recipe.logFailure);`;
    assert.deepEqual(idsAndLinesOf(await logOf(t, program)), ['a error mine']);
  });

  test('names the innermost wrapper that saw its error, and no wrapper whose line was dropped', async (t) => {
    const program = `${MISSING}
      const named = (name, work) => () => recipe.loggedAs(name)(work)();
      const job = named('outer', named('inner', () => { now += ms; throw missing(); }));
      for (var ms of [0, 600]) try { recipe.withJobId(1, job); } catch {}`;
    const namesWith = async (FUNLOG) =>
      (await logOf(t, program, PRODUCTION, { env: { FUNLOG } })).map(({ event, fn }) => `${event} ${fn}`);
    const seen = ['exception inner', 'outcome inner'];
    assert.deepEqual(await namesWith('debug'), [...seen, ...seen]);
    assert.deepEqual(await namesWith('warn'), ['outcome undefined', ...seen]);
  });

  test('hides what the wrapper hides', async (t) => {
    const program = `const save = recipe.loggedWith({ reprFunc: () => 'private' })(() => { throw { status: 400, ssn: 7 }; });
      try { recipe.withJobId(1, save); } catch {}`;
    assert.equal(linesOf(await logOf(t, program))[1], 'error ≪ Job failed: private');
  });

  test('raises no alarm if the job asks to run later, even with FUNLOG=debug', async (t) => {
    const program = `class DelayedError extends Error {}
      class RateLimitError extends Error {}
      for (const run of [raise, (error) => { throw error; }])
        for (const error of [new DelayedError('a'), new RateLimitError('bullmq:rateLimitExceeded'), new RateLimitError('b')])
          try { recipe.withJobId(1, () => run(error)); } catch {}`;
    assert.deepEqual(linesOf(await logOf(t, program, PRODUCTION, { env: { FUNLOG: 'debug' } })), [
      'info ≪ Exception: fail() took 0ns: DelayedError: a',
      'info ≪ Exception: fail() took 0ns: RateLimitError: bullmq:rateLimitExceeded',
      'error ≪ Exception: fail() took 0ns: RateLimitError: b',
      'error ≪ Job failed: RateLimitError: b',
    ]);
  });

  test('starts no lazy work, and leaves it to the program whether a rejection is handled', async (t) => {
    const program = `const lazy = { then: () => recipe.log.info('started') };
      if (recipe.withJobId(1, () => lazy) !== lazy) process.exit(1);
      process.on('unhandledRejection', ({ message }) => recipe.log.info('unhandled ' + message));
      recipe.withJobId(2, async () => { throw new Error('ignored'); });
      const rich = (message) => Object.assign(Promise.reject(new Error(message)), { json() {} });
      const run = (promise) => recipe.withJobId(3, () => promise) === promise ? promise : process.exit(1);
      run(rich('caught')).catch(() => {});
      run(rich('rich'));
      const shared = Promise.reject(new Error('shared'));
      shared.catch(() => {});
      run(shared);
      await turn();`;
    assert.deepEqual(linesOf(await logOf(t, program, PRODUCTION, { env: { FUNLOG: 'error' } })).sort(), [
      'error ≪ Job failed: Error: caught',
      'error ≪ Job failed: Error: ignored',
      'info unhandled ignored',
      'info unhandled rich',
    ]);
  });
});
