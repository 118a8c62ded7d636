// The frames in an entry's `stack`, and those of its causes.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { formatValue, logCalls } from '../../funlog.ts';

function stackOf(thrown, options) {
  const entries = [];
  const fail = () => {
    throw thrown;
  };
  assert.throws(logCalls(fail, { showErrorsOnly: true, logEntry: (each) => entries.push(each), ...options }));
  return entries[0].stack;
}

const frame = (name) => `\n    at ${name} (/app/${name}.js:1:2)`;

function errorAt(name, { message = 'no', type = Error, count = 1, ...fields } = {}) {
  const stack = `${type.name}: ${message}${frame(name).repeat(count)}`;
  return Object.assign(new type(message), { stack }, fields);
}

test('up to three causes follow, with their names and frames but not their messages', () => {
  const cause = ['e', 'd', 'c', 'b'].reduce(
    (inner, name) => errorAt(name, { type: TypeError, message: 'tulip', cause: inner }),
    undefined,
  );
  const causes = ['b', 'c', 'd'].map((name) => `\nCaused by: TypeError${frame(name)}`);
  assert.equal(stackOf(errorAt('a', { cause })), `Error: no${frame('a')}${causes.join('')}`);
});

test("text in a cause's message that looks like a frame is no frame", () => {
  const cause = errorAt('b', { message: `Command failed${frame('tulip')}` });
  assert.equal(stackOf(errorAt('a', { cause })), `Error: no${frame('a')}\nCaused by: Error${frame('b')}`);
});

test('a cycle of causes ends', () => {
  const error = errorAt('a', { cause: errorAt('b') });
  error.cause.cause = error;
  assert.equal(stackOf(error), `Error: no${frame('a')}\nCaused by: Error${frame('b')}`);
});

test('a cause that has no stack or cannot be read adds nothing', () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const behindGetter = Object.defineProperty(errorAt('a'), 'cause', { get: () => errorAt('b') });
  for (const error of [...['text', { id: 7 }, proxy].map((cause) => errorAt('a', { cause })), behindGetter])
    assert.equal(stackOf(error), `Error: no${frame('a')}`);
});

test('a plain object with a stack can be a cause', () => {
  const cause = { message: 'tulip', stack: `Error: tulip${frame('b')}` };
  assert.equal(stackOf(errorAt('a', { cause })), `Error: no${frame('a')}\nCaused by: Object${frame('b')}`);
});

test('every error keeps frames within 4,000 characters, however long the messages and stacks are', () => {
  const long = { message: 'x'.repeat(9000), count: 500 };
  const stack = stackOf(
    ['d', 'c', 'b', 'a'].reduce((cause, name) => errorAt(name, { ...long, cause }), null),
  );
  const parts = stack.split('\nCaused by: ');
  assert.deepEqual(
    parts.map((part) => /\n {4}at (\w) /.exec(part)[1]),
    ['a', 'b', 'c', 'd'],
  );
  assert.match(stack, /^Error: x{492}…\n/);
  assert.equal(stack.length, 4000);
});

test("if the line shows no error's message, the stack has only the name and the frames", () => {
  const error = errorAt('a', { type: TypeError, message: `tulip${frame('tulip')}` });
  const hideText = (value) => (typeof value === 'string' ? '<text>' : undefined);
  const plain = { message: error.message, stack: error.stack };
  assert.equal(stackOf(plain, { reprFunc: hideText }), frame('a').slice(1));
  assert.equal(stackOf({ stack: 'tulip' }, { reprFunc: hideText }), undefined);
  assert.equal(stackOf(error, { reprFunc: () => '<error>' }), `TypeError${frame('a')}`);
  for (const reprFunc of [hideText, String, (value) => formatValue(value)])
    assert.equal(stackOf(error, { reprFunc }), error.stack);
  const cleared = Object.assign(errorAt('a', { message: 'tulip' }), { message: '' });
  assert.equal(stackOf(cleared), `Error${frame('a')}`);
});

test('a cause gets no more than an equal share of the room, and the error gets the rest', () => {
  const lengthsOf = (counts) =>
    stackOf(counts.reduceRight((cause, count) => errorAt('a', { count, cause }), null))
      .split(/(?=\nCaused by)/)
      .map((part) => part.length);
  const oneFrame = `\nCaused by: Error${frame('a')}`.length;
  assert.deepEqual(lengthsOf([500, 500]), [2000, 2000]);
  assert.deepEqual(lengthsOf([500, 500, 500, 500]), [1000, 1000, 1000, 1000]);
  assert.deepEqual(lengthsOf([500, 1]), [4000 - oneFrame, oneFrame]);
});

test("a cause's frames are masked", () => {
  const frames = (password) => `\n    at load (https://app:${password}@cdn.test/a.js:1:2)${frame('b')}`;
  const cause = errorAt('b', { stack: `Error: no${frames('tulip')}` });
  assert.equal(stackOf(errorAt('a', { cause })), `Error: no${frame('a')}\nCaused by: Error${frames('***')}`);
});

test("a cause's name is masked and escaped", () => {
  const cause = errorAt('b', { name: 'Bad\ntoken=tulip' });
  const expected = `Error: no${frame('a')}\nCaused by: Bad\\ntoken=***${frame('b')}`;
  assert.equal(stackOf(errorAt('a', { cause })), expected);
});

describe('what reprFunc takes out of an error', () => {
  const ADDRESS = 'tulip@mail.test';
  const hide = (text) => text.replaceAll(ADDRESS, '<email>');
  const forErrors = (show) => ({ reprFunc: (value) => (value instanceof Error ? show(value) : undefined) });
  const whole = forErrors((error) => hide(String(error)));
  const formatted = forErrors((error) => hide(formatValue(error)));
  const LONG = 'x'.repeat(900);

  test('does not show, and the stack starts as the line does', () => {
    const error = errorAt('a', { message: `No account for ${ADDRESS}` });
    for (const options of [whole, formatted])
      assert.equal(stackOf(error, options), `Error: No account for <email>${frame('a')}`);
    const withoutName = forErrors(({ message }) => hide(message));
    assert.equal(stackOf(error, withoutName), `Error${frame('a')}`);
  });

  test('does not show from the end of a message, or from beyond the cut of the line', () => {
    const shortened = errorAt('a', { message: 'No account for ada' });
    const withoutEnd = forErrors((error) => String(error).slice(0, -4));
    assert.equal(stackOf(shortened, withoutEnd), `Error: No account for${frame('a')}`);
    const error = errorAt('a', { message: `${LONG} ${ADDRESS}` });
    for (const options of [whole, formatted])
      assert.equal(stackOf(error, options), `Error: ${'x'.repeat(192)}…${frame('a')}`);
  });

  test('does not show from an earlier message, or from text that follows the frames', () => {
    const changed = Object.assign(errorAt('a', { message: `for ${ADDRESS}` }), { message: 'Not found' });
    assert.equal(stackOf(changed, whole), `Error: Not found${frame('a')}`);
    const cause = errorAt('b', { type: TypeError, message: ADDRESS });
    const error = errorAt('a', { cause });
    error.stack += `\nFrom: ${cause.stack}`;
    const expected = `Error: no${frame('a')}${frame('b')}\nCaused by: TypeError${frame('b')}`;
    assert.equal(stackOf(error, whole), expected);
    assert.equal(stackOf(error, { reprFunc: (value) => (value === cause ? 'hidden' : undefined) }), expected);
  });

  test('leaves room for the frames, however wide the line is', () => {
    const error = errorAt('a', { message: `${ADDRESS} ${LONG.repeat(9)}` });
    const stack = stackOf(error, { ...whole, truncateLength: 0 });
    assert.deepEqual([stack.length, stack.endsWith(`x…${frame('a')}`)], [4000, true]);
  });

  test('leaves the stack as it is if that is nothing', () => {
    const hideText = { reprFunc: (value) => (typeof value === 'string' ? '<text>' : undefined) };
    const long = errorAt('a', { message: LONG, code: 'E_LONG' });
    for (const options of [whole, hideText]) assert.equal(stackOf(long, options), long.stack);
    const added = errorAt('a', { stack: `Error: no${frame('a')}\nCall log: waiting` });
    assert.equal(stackOf(added, hideText), added.stack);
    for (const head of ['Error', 'RangeError [ERR_RANGE]: no']) {
      const error = errorAt('a', { name: 'Refusal', stack: head + frame('a') });
      assert.equal(stackOf(error, formatted), error.stack);
    }
  });
});
