// The surface, and the lines of logCalls and logIfModifies. Other topics are in test/.
import assert from 'node:assert/strict';
import { IncomingMessage } from 'node:http';
import { describe, test } from 'node:test';
import * as funlog from './funlog.ts';
import { assertLines, lines, nextTurn, spend, thisLine } from './test/support/harness.ts';

const { configure, logCalls, logIfModifies, tallyCalls } = funlog;

function add(a, b) {
  spend(2);
  return a + b;
}

function work(ms, failure = undefined) {
  spend(ms);
  if (failure) throw new RangeError(failure);
  return 'ok';
}

test('the fourteen exports are all there is', () => {
  assert.equal(
    Object.keys(funlog).sort().join(' '),
    'configure formatCall formatDuration formatValue getTallies logCalls logIfModifies logNote logTallies ' +
      'logTalliesOnExit resetConfig resetTallies tallyCalls traceCalls',
  );
});

describe('logCalls', () => {
  test('prints two lines, in every plain form', () => {
    for (const wrapped of [logCalls(add), logCalls(add, {}), logCalls()(add), logCalls({})(add)]) {
      assert.equal(wrapped(5, 5), 10);
      assertLines('≫ Call: add(5, 5)', '≪ Call done: add() took 2.00ms: 10');
    }
  });

  const FAILED = '≪ Exception: work(3, bad) took 3.00ms: RangeError: bad';
  const SLOW_FAILED = '≪ Exception: work(700, bad) took 700ms: RangeError: bad';
  const cases = [
    [
      { showCallsOnly: true },
      ['≫ Call: work(2)', '≫ Call: work(3, bad)', '≫ Call: work(600)', '≫ Call: work(700, bad)'],
    ],
    [
      { showReturnsOnly: true },
      ['⏱ Call to work(2) took 2.00ms: ok', FAILED, '⏱ Call to work(600) took 600ms: ok', SLOW_FAILED],
    ],
    [
      { showTimingOnly: true },
      [
        '⏱ Call to work took 2.00ms',
        '≪ Exception: work took 3.00ms: RangeError: bad',
        '⏱ Call to work took 600ms',
        '≪ Exception: work took 700ms: RangeError: bad',
      ],
    ],
    [{ showErrorsOnly: true }, [FAILED, SLOW_FAILED]],
    [{ ifSlowerThanSec: 0.5 }, ['⏱ Call to work(600) took 600ms', SLOW_FAILED]],
    [{ ifSlowerThanSec: 0.6 }, [SLOW_FAILED]],
    [{ ifSlowerThanSec: 0.5, showReturnValue: true }, ['⏱ Call to work(600) took 600ms: ok', SLOW_FAILED]],
    [{ ifSlowerThanSec: 0.5, showReturnsOnly: true }, ['⏱ Call to work(600) took 600ms: ok', SLOW_FAILED]],
    [
      { ifSlowerThanSec: 0.5, showTimingOnly: true },
      ['⏱ Call to work took 600ms', '≪ Exception: work took 700ms: RangeError: bad'],
    ],
    [{ ifSlowerThanSec: 0.5, showErrorsOnly: true }, [SLOW_FAILED]],
    [
      { ifSlowerThanSec: 0.5, alwaysShowErrors: true },
      [FAILED, '⏱ Call to work(600) took 600ms', SLOW_FAILED],
    ],
    [{ ifSlowerThanSec: 0.5, alwaysShowErrors: true, showErrorsOnly: true }, [FAILED, SLOW_FAILED]],
  ];
  for (const [options, expected] of cases) {
    test(`under ${JSON.stringify(options)}`, () => {
      const wrapped = logCalls(work, options);
      wrapped(2);
      assert.throws(() => wrapped(3, 'bad'), RangeError);
      wrapped(600);
      assert.throws(() => wrapped(700, 'bad'), RangeError);
      assertLines(...expected);
    });
  }

  test('takes alwaysShowErrors from configure, for a class and its promises, and tells onCall', async () => {
    const onCall = ({ failed, elapsedSec }) => lines.push([failed, elapsedSec]);
    configure({ ifSlowerThanSec: 0.5, alwaysShowErrors: true, onCall });
    @logCalls
    class Job {
      async run(ms, failure) {
        await null;
        return work(ms, failure);
      }
    }
    await new Job().run(2);
    await assert.rejects(new Job().run(3, 'bad'));
    assertLines('≪ Exception: Job.run(3, bad) took 3.00ms: RangeError: bad', [true, 0.003]);
  });

  test('leaves out arguments and results when asked', () => {
    logCalls(add, { showArgs: false, showReturnValue: false })(1, 2);
    assertLines('≫ Call: add', '≪ Call done: add() took 2.00ms');
  });

  test('shows parameter names, and leaves other parameters positional', () => {
    logCalls(
      function mix(a, { b }, c = 1, ...rest) {
        return [a, b, c, rest].length;
      },
      { showArgNames: true, showCallsOnly: true },
    )(1, { b: 2 }, 3, 4, 5);
    logCalls(Math.max, { showArgNames: true, showCallsOnly: true })(1, 2);
    assertLines('≫ Call: mix(a=1, { b: 2 }, c=3, 4, 5)', '≫ Call: max(1, 2)');
  });

  test('numbers calls on both lines', () => {
    const down = logCalls((n) => n && down(n - 1), { name: 'down', showCallNumbers: true });
    down(1);
    assertLines(
      '≫ Call: down[1](1)',
      '≫ Call: down[2](0)',
      '≪ Call done: down[2]() took 0ns: 0',
      '≪ Call done: down[1]() took 0ns: 0',
    );
  });

  test('names the caller, past native frames and other wrappers', () => {
    const wrapped = tallyCalls(logCalls(add, { showCaller: true }), { periodicRatio: Infinity });
    const line = thisLine() + 1;
    [5].forEach(wrapped.bind(null, 1));
    assert.equal(lines.shift(), `≫ Call: add(1, 5, 0, [5]) from funlog.test.ts:${line}`);
    assertLines('≪ Call done: add() took 2.00ms: 6');
    logCalls(add, { showCaller: true, showTimingOnly: true })(1, 2);
    assertLines(`⏱ Call to add from funlog.test.ts:${thisLine() - 1} took 2.00ms`);
  });

  test('names a function by option, by module, or by where it was wrapped', () => {
    configure({ showCallsOnly: true });
    logCalls(add, { name: 'sum\n' })();
    logCalls(add, { includeModule: true })();
    logCalls(() => {})();
    const line = thisLine() - 1;
    assertLines(
      '≫ Call: sum\\n()',
      '≫ Call: funlog.test.add()',
      `≫ Call: anonymous@funlog.test.ts:${line}()`,
    );
  });

  test('counts anything thrown as a failure', () => {
    const fail = logCalls(
      function fail(value) {
        throw value;
      },
      { showErrorsOnly: true, showArgs: false },
    );
    for (const thrown of [undefined, null, '', new Error('')])
      assert.throws(
        () => fail(thrown),
        (caught) => caught === thrown,
      );
    assertLines(...['undefined', 'null', "''", 'Error'].map((text) => `≪ Exception: fail took 0ns: ${text}`));
  });

  test('shows arguments as they were, unless the line was in doubt', () => {
    function drain(list) {
      spend(2);
      list.length = 0;
      throw 'x';
    }
    for (const options of [{ showReturnsOnly: true }, { showErrorsOnly: true }, { ifSlowerThanSec: 0.001 }]) {
      assert.throws(() => logCalls(drain, options)([1]));
    }
    assertLines(...['[1]', '[]', '[]'].map((list) => `≪ Exception: drain(${list}) took 2.00ms: x`));
  });

  test('formats nothing for a quiet call', (t) => {
    const reprFunc = t.mock.fn();
    logCalls(add, { ifSlowerThanSec: 1, reprFunc })(1, 2);
    logCalls(add, { showErrorsOnly: true, reprFunc })(1, 2);
    assert.equal(reprFunc.mock.callCount(), 0);
  });

  test('leaves its own formatting and writing out of the duration', () => {
    const logFunc = (line) => lines.push(line) && spend(100);
    logCalls(add, { logFunc, reprFunc: () => spend(100) })(1, 2);
    assertLines('≫ Call: add(1, 2)', '≪ Call done: add() took 2.00ms: 3');
  });

  test('times a promise to settlement, and repeats the arguments', async () => {
    const fetchUser = logCalls(async function fetchUser(id) {
      await null;
      spend(51.2);
      if (!id) throw new Error('no such user');
      return { id };
    });
    await fetchUser(7);
    await assert.rejects(fetchUser(0), /no such user/);
    assertLines(
      '≫ Call: fetchUser(7)',
      '≪ Call done: fetchUser(7) took 51.20ms: { id: 7 }',
      '≫ Call: fetchUser(0)',
      '≪ Exception: fetchUser(0) took 51.20ms: Error: no such user',
    );
  });

  test("does not charge a promise that was settled on return with its caller's time", async () => {
    const pending = logCalls(
      async function cached() {
        spend(1);
      },
      { showTimingOnly: true },
    )();
    spend(500);
    await pending;
    assertLines('⏱ Call to cached took 1.00ms');
  });

  test('a promise with a property that is returned again, just after it settles, has its own timing', async () => {
    let resolve = null;
    const request = new Promise((given) => {
      resolve = given;
    });
    request.abort = () => {};
    const get = logCalls(() => request, { name: 'get', showTimingOnly: true });
    void get().then();
    await nextTurn();
    spend(20);
    resolve();
    const again = get();
    spend(500);
    await again;
    assertLines('⏱ Call to get took 520ms', '⏱ Call to get took 0ns');
  });

  test('nor does a wrapper that passes such a promise on, but it does count a real wait', async () => {
    configure({ showTimingOnly: true });
    const shared = Promise.resolve();
    for (const [load, took] of [
      [() => shared, '0ns'],
      [nextTurn, '500ms'],
    ]) {
      const get = logCalls(load, { name: 'get' });
      const find = logCalls(() => get(), { name: 'find' });
      const pending = [find(), find()];
      spend(500);
      await Promise.all(pending);
      assert.deepEqual(
        lines.splice(0).sort(),
        ['find', 'find', 'get', 'get'].map((name) => `⏱ Call to ${name} took ${took}`),
      );
    }
  });
});

describe('logIfModifies', () => {
  const printsFor = (before, change) => {
    logIfModifies(change, { name: 'f' })(before);
    return lines.splice(0).length === 1;
  };

  test('prints only a change', async () => {
    const tidy = logIfModifies(function tidy(text) {
      return text.trim();
    });
    assert.deepEqual([tidy('a'), tidy(' a ')], ['a', 'a']);
    assert.throws(() => tidy(5), TypeError);
    const later = logIfModifies(async function later(n) {
      return Math.abs(n);
    });
    assert.deepEqual([await later(1), await later(-1)], [1, 1]);
    assertLines("tidy(' a ') -> a", 'later(-1) -> 1');
  });

  test('shows the argument as it was before a change in place', () => {
    logIfModifies(function sort(list) {
      return list.sort();
    })([2, 1]);
    assertLines('sort([2, 1]) -> [1, 2]');
  });

  test('takes an equal copy for no change', () => {
    const cyclic = { list: [NaN, new Date(0), new Map([[{ k: 1 }, new Set([1])]]), new Uint8Array(2)] };
    cyclic.self = cyclic;
    const shared = {};
    assert.equal(printsFor(cyclic, structuredClone), false);
    assert.equal(
      printsFor({ a: 1, b: 2 }, () => ({ b: 2, a: 1 })),
      false,
    );
    assert.equal(
      printsFor([shared, shared], () => [{}, {}]),
      false,
    );
  });

  test('sees a change that no line would show', () => {
    let deep = [0];
    const bottom = deep;
    for (let level = 0; level < 50_000; level++) deep = [deep];
    const changes = [
      [Array(100_000).fill(0), (list) => list.fill(1, -1)],
      ['x'.repeat(5000), (text) => `${text.slice(0, -1)}y`],
      [{ password: 'a' }, () => ({ password: 'b' })],
      [new Date(0), (date) => date.setTime(1) && date],
      [Buffer.alloc(1000), (bytes) => bytes.fill(1, 999)],
      [deep, (list) => bottom.fill(1) && list],
      [{ a: 1 }, () => ({ b: 1 })],
      [{}, () => []],
    ];
    for (const [before, change] of changes) assert.equal(printsFor(before, change), true, `${change}`);
  });

  test('sees the fields of an object that lines only summarise', () => {
    const request = () => new Request('https://shop.test/');
    const values = [
      new IncomingMessage(),
      request(),
      new FormData(),
      new (class extends Promise {})(() => {}),
    ];
    for (const value of values) {
      assert.equal(
        printsFor(value, (same) => same),
        false,
      );
      assert.equal(
        printsFor(value, (same) => Object.assign(same, { user: 7 })),
        true,
      );
    }
    assert.equal(
      printsFor(new FormData(), (form) => form.append('a', '1') ?? form),
      true,
    );
    assert.equal(
      printsFor(request(), (old) => new Request(old, { method: 'PUT' })),
      true,
    );
  });

  test("sees a field that an instance's toString leaves out", () => {
    class Cart {
      id = 7;
      items = ['pen'];
      [Symbol.for('nodejs.util.inspect.custom')]() {}
      toString() {
        return `cart ${this.id}`;
      }
    }
    const change = (action) => logIfModifies(action, { name: 'f' })(new Cart());
    change(() => new Cart());
    change((cart) => cart.items.push('ink') && cart);
    change((cart) => Object.assign(cart, { items: [] }));
    assertLines(...Array(2).fill("f(Cart('cart 7')) -> Cart('cart 7')"));
  });

  test('takes the value options, and masks what is made from a secret', () => {
    logIfModifies(function trim(password) {
      return password.trim();
    })(' hunter2');
    logIfModifies(
      function grow(list) {
        return [...list, 4];
      },
      { truncateLength: 6 },
    )([1, 2, 3]);
    assert.match(lines.pop(), /^grow\(\[(1, )?…\]\) -> \[(1, )?…\]$/);
    assertLines('trim(***) -> ***');
  });
});

describe('a bad option is a TypeError where it is written', () => {
  const cases = [
    [() => logCalls({ show_args: true }), "logCalls has no option 'show_args'; did you mean 'showArgs'?"],
    [
      () => logCalls(add, { ifSlowerThan: 1 }),
      "logCalls has no option 'ifSlowerThan'; did you mean 'ifSlowerThanSec'?",
    ],
    [
      () => funlog.formatValue(1, { toString: 1 }),
      "formatValue has no option 'toString'; expected truncateLength, reprFunc, redact",
    ],
    [() => logCalls({ showArgs: 'yes' }), 'option showArgs of logCalls must be true or false, not yes'],
    [
      () => logCalls({ ifSlowerThanSec: -1 }),
      'option ifSlowerThanSec of logCalls must be a number, 0 or more, not -1',
    ],
    [
      () => tallyCalls({ periodicRatio: NaN }),
      'option periodicRatio of tallyCalls must be a number, 0 or more, not NaN',
    ],
    [
      () => tallyCalls({ sampleEvery: 0 }),
      'option sampleEvery of tallyCalls must be a whole number, 1 or more, not 0',
    ],
    [
      () => logIfModifies({ level: 'loud' }),
      "option level of logIfModifies must be 'debug', 'info', 'warn' or 'error', not loud",
    ],
    [
      () => configure({ errorLevel: 'loud' }),
      "option errorLevel of configure must be 'debug', 'info', 'warn' or 'error', or a function, not loud",
    ],
    [
      () => logCalls({ logger: {} }),
      'option logger of logCalls must be an object with level methods, not {}',
    ],
    [
      () => logCalls({ only: [1] }),
      'option only of logCalls must be a name, a RegExp or a list of them, not [1]',
    ],
    [
      () => logCalls({ redact: [''] }),
      "option redact of logCalls must be false or a list of names and argument positions, not ['']",
    ],
    [
      () => logCalls({ showCallsOnly: true, showTimingOnly: true }),
      'logCalls cannot combine showCallsOnly with showTimingOnly; choose one',
    ],
    [
      () => configure({ showCallsOnly: true, ifSlowerThanSec: 1 }),
      'configure cannot combine showCallsOnly with ifSlowerThanSec; choose one',
    ],
    [() => logCalls(add, 'warn'), 'the options of logCalls must be an object, not warn'],
    [() => logCalls({})(5), 'the target of logCalls must be a function or a class, not 5'],
    [() => funlog.logTallies({ table: 1 }), 'option table of logTallies must be true or false, not 1'],
    [() => funlog.formatCall('f'), 'the arguments of formatCall must be a list, not undefined'],
    [() => funlog.formatCall(add, []), 'the name of formatCall must be a string, not [Function add]'],
    [() => funlog.logTalliesOnExit(true), 'the options of logTalliesOnExit must be an object, not true'],
  ];
  for (const [misuse, message] of cases) {
    test(message, () => assert.throws(misuse, { name: 'TypeError', message: `funlog: ${message}` }));
  }

  test('an object of functions points to traceCalls', () => {
    for (const wrap of [logCalls, tallyCalls, logIfModifies]) {
      assert.throws(
        () => wrap({ add, work }),
        /has no option 'add'; .*functions of an object, use traceCalls/,
      );
    }
    assert.throws(() => configure({ add }), /minLevel$/);
  });

  test('an option of another function is unknown', () => {
    assert.throws(() => configure({ name: 'x' }), /configure has no option 'name'/);
    assert.throws(() => tallyCalls({ indent: true }), /tallyCalls has no option 'indent'/);
  });

  test('undefined counts as absent, and later changes to the options do not count', () => {
    const options = { level: undefined, showCallsOnly: true, showTimingOnly: undefined, redact: [0] };
    const wrapped = logCalls(add, options);
    options.redact.pop();
    options.level = 'loud';
    wrapped(1, 2);
    assertLines('≫ Call: add(***, 2)');
  });
});
