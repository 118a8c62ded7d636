// Values that stand for work: funlog neither runs them nor pretends to have timed them.
// biome-ignore-all lint/suspicious/noThenProperty: these objects are meant to be awaited
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough, Readable, Writable } from 'node:stream';
import { describe, test } from 'node:test';
import {
  configure,
  formatValue,
  logCalls,
  logIfModifies,
  logNote,
  logTallies,
  resetTallies,
  tallyCalls,
  traceCalls,
} from '../../funlog.ts';
import { run } from '../support/child.ts';
import { Query } from '../support/fixtures/query.ts';
import { assertLines, lines, nextTurn, spend } from '../support/harness.ts';
import { silently } from '../support/tallying.ts';

test('neither toJSON nor toString runs on an iterator, an Observable or a promise-like object', (t) => {
  const describeIt = t.mock.fn(() => 'ran');
  const make = (name, methods, describer) => {
    const type = { [name]: class {} }[name];
    for (const method of methods) type.prototype[method] = () => {};
    type.prototype[describer] = describeIt;
    return new type();
  };
  for (const describer of ['toJSON', 'toString']) {
    const values = [
      make('Cursor', ['next'], describer),
      make('Stream', ['subscribe', 'pipe'], describer),
      make('Query', ['then', 'catch'], describer),
    ];
    assert.equal(formatValue([...values, Promise.resolve()]), '[Cursor {}, Stream, Query, Promise {}]');
    logIfModifies((same) => same)(values);
  }
  assert.equal(describeIt.mock.callCount(), 0);
  assert.equal(formatValue(make('Reply', ['then'], 'toJSON')), "Reply('ran')");
});

test('a stream or another async iterable is marked, and nothing is read from it', async (t) => {
  const read = t.mock.fn();
  class Pages {
    [Symbol.asyncIterator] = read;
    toJSON = read;
  }
  const streams = {
    ReadableStream: new ReadableStream({ pull: read }, { highWaterMark: 0 }),
    WritableStream: new WritableStream(),
    TransformStream: new TransformStream(),
    Readable: new Readable({ read }),
    Writable: new Writable(),
    PassThrough: new PassThrough(),
    AsyncGenerator: (async function* () {
      yield read();
    })(),
    Pages: new Pages(),
  };
  for (const [label, stream] of Object.entries(streams)) {
    for (const open of [() => stream, async () => stream]) {
      assert.equal(await logCalls(open, { name: 'open', showReturnsOnly: true })(), stream);
      assertLines(`⏱ Call to open() took 0ns: ${label} (not awaited)`);
    }
  }
  await nextTurn();
  assert.deepEqual([read.mock.callCount(), streams.ReadableStream.locked], [0, false]);
});

test('an async iterable that has its own data array is a result, unless it is a real stream', () => {
  class Page {
    request = { signature: 'tulip42' };
    async *[Symbol.asyncIterator]() {}
  }
  const open = logCalls((result) => result, { name: 'open', showReturnsOnly: true, showArgs: false });
  open(Object.assign(new Page(), { data: [{ id: 1 }] }));
  open(Object.assign(new Page(), { data: [] }));
  open({ data: [1], next: 'p2', async *[Symbol.asyncIterator]() {} });
  open(Object.assign(new Page(), { data: 'text' }));
  open(Object.assign(new Readable(), { data: [1] }));
  const results = [
    'Page { data: [{ id: 1 }] }',
    'Page { data: [] }',
    "{ data: [1], next: 'p2' }",
    'Page (not awaited)',
    'Readable (not awaited)',
  ];
  assertLines(...results.map((result) => `⏱ Call to open took 0ns: ${result}`));
});

test("logIfModifies sees a change in a page's other fields, and does not show them", () => {
  class Page {
    data = [1];
    cursor = 'tulip42';
    async *[Symbol.asyncIterator]() {}
  }
  const turn = logIfModifies((page, cursor) => Object.assign(page, cursor), { name: 'turn' });
  turn(new Page(), {});
  turn(new Page(), { cursor: 2 });
  assertLines('turn(Page { data: [1] }, { cursor: 2 }) -> Page { data: [1] }');
});

test('an instance that only reads and writes is no stream', () => {
  class Store {
    size = 1;
    write() {}
    _write() {}
    pipe() {}
  }
  logCalls(() => new Store(), { name: 'open', showReturnsOnly: true })();
  assertLines('⏱ Call to open() took 0ns: Store { size: 1 }');
});

test('a child process, a generator and a list of promises are marked, in lines and in the report', async () => {
  const child = spawn(process.execPath, ['--version']);
  const results = [
    child,
    (function* () {})(),
    [Promise.resolve()],
    [1, Promise.resolve()],
    [new Query(assert.fail)],
  ];
  const open = logCalls(
    silently('open', (result) => result),
    { name: 'open', showTimingOnly: true },
  );
  for (const result of results) open(result);
  assertLines(...results.map(() => '⏱ Call to open took 0ns (not awaited)'));
  for (const result of [[], [{ then: 1 }], [1].values(), new Map()]) open(result);
  assertLines(...Array(4).fill('⏱ Call to open took 0ns'));
  logTallies();
  assert.match(lines[0], /not awaited, and timed only until they returned: open\(\) × 5$/);
  await once(child, 'close');
});

describe('a function that takes a callback', () => {
  const [MARKED, PLAIN] = ['⏱ Call to read took 0ns (not awaited)', '⏱ Call to read took 0ns'];
  const timed = (fn) => logCalls(silently('read', fn), { name: 'read', showTimingOnly: true });

  test('is marked, and gets that very callback', () => {
    for (const name of ['callback', 'cb', 'done', 'next', 'done2']) {
      const read = timed(new Function('path', 'options', name, `return ${name} ?? options`));
      assert.deepEqual([read('a', {}, spend), read('a', spend)], [spend, spend]);
      assertLines(MARKED, MARKED);
    }
    logTallies();
    assert.match(lines[0], /not awaited, and timed only until they returned: read\(\) × 10$/);
  });

  test('is marked if a comma follows it, as Prettier writes a long list', () => {
    timed(new Function('path', 'callback,', ''))('a', spend);
    assertLines(MARKED);
  });

  test('is marked on a slow line too, and keeps its place in a tree', () => {
    const read = (cb) => spend(2000) ?? logNote(typeof cb);
    logCalls(read, { ifSlowerThanSec: 1, showArgs: false })(spend);
    logCalls(read, { indent: true, showTimingOnly: true })(spend);
    const line = '⏱ Call to read took 2.00s (not awaited)';
    assertLines('function', line, '  function', line);
  });

  test('is not marked if it gets no function, returns a promise or throws, or for another name', async () => {
    timed((_path, cb) => cb)('a');
    await timed(async (next) => next)(spend);
    timed((cb, last) => cb === last)(spend, spend);
    timed((nextStep) => nextStep)(spend);
    assertLines(PLAIN, PLAIN, PLAIN, PLAIN);
    assert.throws(() => timed((done) => done())(assert.fail));
    logTallies();
    assert.doesNotMatch(lines.join(), /not awaited/);
  });
});

test('a proxied promise is marked', () => {
  logCalls(() => new Proxy(Promise.resolve(), {}), { name: 'f', showReturnsOnly: true })();
  assertLines('⏱ Call to f() took 0ns: Promise (not awaited)');
});

describe('unfinished work is marked', () => {
  class Job {
    id = 7;
    then() {}
  }
  const options = { name: 'open', level: 'error', showArgs: false };
  const open = (result, mode) => {
    configure({ minLevel: 'error' });
    return logCalls(() => spend(200) ?? result, { ...options, ...mode })();
  };

  test('on a line that shows no result', () => {
    for (const result of [new Job(), new PassThrough()]) {
      open(result, { showTimingOnly: true });
      open(result, { ifSlowerThanSec: 0.1 });
      open(result, { showReturnValue: false });
      const marked = '⏱ Call to open took 200ms (not awaited)';
      assertLines(marked, marked, '≫ Call: open', '≪ Call done: open() took 200ms (not awaited)');
    }
  });

  test('after a result that is masked', () => {
    const token = Object.defineProperty({}, 'token', { get: () => new Job(), configurable: true });
    traceCalls(token, logCalls({ showReturnsOnly: true }));
    assert.equal(token.token.id, 7);
    assertLines('⏱ Call to get token() took 0ns: *** (not awaited)');
  });

  test('for an instance that has only then, which still shows its fields, but not for a plain object', () => {
    open(new Job(), { showReturnsOnly: true });
    open(Object.fromEntries([['then', Job.prototype.then]]), { showReturnsOnly: true });
    assertLines(
      '⏱ Call to open took 200ms: Job { id: 7 } (not awaited)',
      '⏱ Call to open took 200ms: { then: [Function then] }',
    );
  });

  test('and the object is never touched', () => {
    const changes = [];
    const note = (_target, key) => changes.push(key);
    open(new Proxy(new Job(), { defineProperty: note, set: note, deleteProperty: note }), {});
    assert.deepEqual([changes, lines.length], [[], 2]);
  });
});

describe('a function that returns something promise-like', { concurrency: 2 }, () => {
  const WARNING =
    'funlog: load returns a promise-like object that funlog must not start, so its time and failures are missed. ' +
    'Set followPromiseLike: true, or declare the function async if its callers only await the result\n';
  const PREAMBLE = `
    configure({ logFunc() {} });
    class Query { then() { console.log('started'); } catch() {} }
    const load = () => new Query();
    const twice = (fn) => [fn(), fn()];`;
  const cases = [
    ['earns one warning', 'twice(logCalls(load))', WARNING],
    ['also when it is quick', 'twice(logCalls(load, { ifSlowerThanSec: 1 }))', WARNING],
    ['also under a tally', 'twice(tallyCalls(load, { sampleEvery: 100 }))', WARNING],
    [
      'also through a proxy',
      "twice(tallyCalls(() => new Proxy(Promise.resolve(), {}), { name: 'load' }))",
      WARNING,
    ],
    [
      'however often it is wrapped',
      "twice(tallyCalls(logCalls(load))); configure({ level: 'warn' }); twice(logCalls(load))",
      WARNING,
    ],
    [
      'also when its first call throws',
      "const f = logCalls((fails) => { if (fails) throw 1; return load(); }, { name: 'load', showErrorsOnly: true }); try { f(true); } catch {} f()",
      WARNING,
    ],
    [
      'under however many names',
      "for (let id = 0; id < 2000; id++) logCalls(() => load(), { name: id ? 'load ' + id : 'load' })()",
      WARNING,
    ],
    [
      'and other code earns its own',
      "logCalls(load)(); logCalls(() => load(), { name: 'load' })(); logCalls(load.bind(), { name: 'load' })()",
      WARNING.repeat(3),
    ],
    ['is judged by its first result', 'const f = logCalls((result) => result); f(1); f(load())', ''],
    ['earns none below minLevel', "configure({ minLevel: 'error' }); twice(tallyCalls(load))", ''],
    ['nor under traceCalls', 'const api = { load }; traceCalls(api); twice(api.load)', ''],
    ['also with no catch', 'delete Query.prototype.catch; twice(logCalls(load))', WARNING],
    ['but a plain object with only a then earns none', 'twice(logCalls(() => ({ then() {} })))', ''],
    ['nor does a followed one', 'twice(logCalls(load, { followPromiseLike: true }))', ''],
    ['nor with a plain promise', 'await Promise.all(twice(logCalls(() => Promise.resolve())))', ''],
  ];
  for (const [title, program, stderr] of cases) {
    test(title, async () =>
      assert.deepEqual(await run(`${PREAMBLE} ${program}`), { stdout: '', stderr, code: 0, signal: null }),
    );
  }
});

describe('a tally of calls that leave work behind', () => {
  const NOTE = '    note: not awaited, and timed only until they returned: ';
  function assertNote(names) {
    logTallies();
    const [rows, note] = lines.pop().split(NOTE);
    assert.deepEqual([rows.split('\n')[0], note], ['⏱ Function tallies:', names]);
  }

  test('marks its progress lines, and gets a note in the report', () => {
    const open = tallyCalls((result) => spend(2) ?? result, { name: 'open' });
    open(new ReadableStream());
    assertLines(
      '⏱ open() took 2.00ms, now called 1 time, 2.00ms avg per call, total time 2.00ms (not awaited)',
    );
    open(null);
    open(new ReadableStream());
    assertNote('open() × 2');
    resetTallies();
    open(null);
    assertNote(undefined);
  });

  test('marks work that comes after a cached value', () => {
    const later = [
      new Query(assert.fail),
      { then() {}, catch() {} },
      { async *[Symbol.asyncIterator]() {} },
      new PassThrough(),
      [Promise.resolve()],
    ];
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    for (const work of later) {
      resetTallies();
      const find = silently('find', (result) => result);
      for (const result of [7, { id: 7 }, new Date(), new Date(), [7], proxy, work, work]) find(result);
      assertNote('find() × 2');
    }
  });

  test('marks a list whose promises come after cached items, and a late list that starts with one', () => {
    const [mixed, late] = ['mixed', 'late'].map((name) => silently(name, (list) => list));
    for (let call = 0; call < 100; call++) {
      mixed(call < 99 ? [7] : [7, Promise.resolve()]);
      late([7]);
    }
    late([Promise.resolve()]);
    assertNote('mixed() × 1, late() × 1');
  });

  test('counts the time of a call whose result cannot be read', () => {
    const { proxy, revoke } = Proxy.revocable([], {});
    revoke();
    const find = silently('find', () => spend(100) ?? proxy);
    find();
    find();
    logTallies();
    assert.match(lines[0], /find\(\) was called 2 times, total time 200ms/);
  });

  test('looks closely at the first result', () => {
    silently('watch', () => ({ subscribe() {}, pipe() {} }))();
    assertNote('watch() × 1');
  });

  test('counts each such call after a failure, and with sampling', () => {
    const open = silently('open', (make) => make(), { sampleEvery: 100 });
    const stream = new ReadableStream();
    assert.throws(open);
    for (let n = 0; n < 2000; n++) open(() => stream);
    assertNote('open() × 2000');
  });

  test('with followPromiseLike, counts only the queries that were not awaited', async () => {
    const load = silently('load', () => new Query(() => 1), { followPromiseLike: true });
    await load();
    assertNote(undefined);
    load();
    await nextTurn();
    await load();
    assertNote('load() × 1');
  });
});
