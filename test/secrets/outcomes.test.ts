// A call's arguments say what is secret in its result and its error.
import assert from 'node:assert/strict';
import { beforeEach, describe, test } from 'node:test';
import { configure, formatValue, logCalls, logIfModifies } from '../../funlog.ts';
import { assertLines, lines } from '../support/harness.ts';

beforeEach(() => configure({ showReturnsOnly: true, logEntry: (entry) => lines.push(entry) }));

const resultOf = (fn, args, options) => logCalls(fn, options)(...args) && lines.pop().result;

describe("the result of a call that gets a secret's name", () => {
  test('is masked if it is text', () => {
    const names = [
      'DB_PASSWORD',
      'db.password',
      'db:password',
      'STRIPE_KEY',
      '/run/secrets/api_key',
      'password.txt',
    ];
    for (const args of [...names.map((name) => [name]), [{}, 'authorization']]) {
      for (const result of ['tulip', Buffer.from('tulip'), ['tulip']]) {
        assert.equal(
          resultOf(() => result, args),
          '***',
        );
        assert.equal(
          resultOf(() => result, args, { showArgs: false }),
          '***',
        );
      }
    }
  });

  test('shows if it is not text, or if the argument is no such name', () => {
    assert.equal(
      resultOf(() => ({ min: 8 }), ['password']),
      '{ min: 8 }',
    );
    assert.equal(
      resultOf(() => 'tulip', ['db.host', 'forgot my password', 'src/reset-password.tsx']),
      'tulip',
    );
    assert.equal(
      resultOf(() => 'tulip', ['password'], { redact: false }),
      'tulip',
    );
  });
});

describe('a copy of a masked argument', () => {
  function entryOf(fn, args, options) {
    assert.throws(() => logCalls(fn, options)(...args));
    return lines.pop();
  }
  function check(token) {
    throw new Error(`Unknown session ${token}`, { cause: [token] });
  }

  test('is masked in the error and its stack, whether or not the line shows arguments', () => {
    const modes = [{}, { showTimingOnly: true }, { showErrorsOnly: true }];
    for (const options of [...modes, { reprFunc: (value) => formatValue(value) }]) {
      const { error, stack } = entryOf(check, ['tulip42'], options);
      assert.equal(error, "Error: Unknown session *** { cause: ['***'] }");
      assert.match(stack, /^Error: Unknown session \*\*\*[^t]*\n {4}at check /);
    }
  });

  test('is masked in a field, a key and a whole result, and in no other call', () => {
    const find = logCalls((token, make) => make(token));
    for (const make of [(id) => ({ id }), (id) => ({ [id]: 1 }), (id) => id]) find('tulip42', make);
    find('other42', () => ({ tulip42: 'tulip42' }));
    assert.deepEqual(
      lines.map(({ result }) => result),
      ["{ id: '***' }", "{ '***': 1 }", "'***'", "{ tulip42: 'tulip42' }"],
    );
  });

  test('is masked wherever the argument had it, also by logIfModifies', () => {
    const places = [[{ user: { password: 'tulip42' } }], [[['cookie', 'tulip42']]], ['--token', 'tulip42']];
    for (const args of places)
      assert.equal(
        resultOf(() => ({ got: 'tulip42' }), args),
        "{ got: '***' }",
      );
    logIfModifies((user) => [user.password], { name: 'f', logFunc: (line) => lines.push(line) })({
      password: 'tulip42',
    });
    assertLines("f({ password: *** }) -> ['***']");
  });

  test('is masked if it was inside a masked object or list, or followed Bearer', () => {
    const echo = (_credentials) => ['tulip42', 'daffodil', 'Bearer rose', 'lovelace'];
    const given = [
      { user: 'lovelace', type: 'Bearer', password: 'daffodil', session: { id: 'tulip42' } },
      ['tulip42', { token: 'daffodil' }],
    ];
    for (const credentials of given) {
      assert.equal(resultOf(echo, [credentials]), "['***', '***', 'Bearer ***', 'lovelace']");
    }
    assert.equal(resultOf(echo, ['Bearer daffodil']), "['tulip42', '***', 'Bearer ***', 'lovelace']");
  });

  test('is not looked for in a masked promise, in bytes, or far inside an object', (t) => {
    const ownKeys = t.mock.fn(Reflect.ownKeys);
    const loop = { a: { b: { c: 'tulip42' } } };
    loop.self = loop;
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const bytes = Object.assign(new Uint8Array(1), { id: 'tulip42' });
    for (const cookies of [new Proxy(Promise.resolve(), { ownKeys }), bytes, loop, proxy]) {
      assert.equal(
        resultOf((_cookies) => ['tulip42'], [cookies]),
        "['tulip42']",
      );
    }
    assert.equal(ownKeys.mock.callCount(), 0);
  });

  test('is masked whole, however it is escaped or cut', () => {
    for (const token of ["it's\n\\tulip", `tulip ${'tulip'.repeat(200)}`]) {
      for (const truncateLength of [25, 200]) {
        assert.doesNotMatch(JSON.stringify(entryOf(check, [token], { truncateLength })), /tul/);
      }
    }
    assert.equal(
      resultOf((_password, token) => [token], ['tulip4', 'tulip42']),
      "['***']",
    );
  });

  test('does not hide the name of another secret, if it is such a name itself', () => {
    assert.equal(
      resultOf((_token) => ({ sent: 'password=tulip' }), ['password']),
      "{ sent: '***=***' }",
    );
  });

  test('shows if it is short, or masked only because its name is lost', () => {
    assert.equal(
      resultOf((token) => [token], ['tulip']),
      "['tulip']",
    );
    assert.equal(
      resultOf((token) => [token], ['tulip4']),
      "['***']",
    );
    assert.equal(
      resultOf((...args) => args, ['tulip42']),
      "['tulip42']",
    );
  });
});
