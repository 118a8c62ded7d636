import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInThisContext } from 'node:vm';
import fc from 'fast-check';
import { formatValue, logCalls } from '../../funlog.ts';
import { lines } from '../support/harness.ts';

const settings = { seed: 20261220, numRuns: 1500 };

test('any value at any width is one well-formed line within the bound', () => {
  const unit = fc.oneof(
    fc.constantFrom(..."'\\\n\x1b\u202e😀@=", '://a:', 'token', 'Bearer '),
    fc.integer({ min: 0, max: 0xffff }).map(String.fromCharCode),
  );
  const text = fc.string({ unit, maxLength: 300, size: 'max' });
  const kinds = [
    'BigInt',
    'BoxedValues',
    'Date',
    'Map',
    'Set',
    'NullPrototype',
    'ObjectString',
    'SparseArray',
    'TypedArray',
    'UnicodeString',
  ];
  const anything = fc.anything({
    key: text,
    ...Object.fromEntries(kinds.map((kind) => [`with${kind}`, true])),
  });
  const values = fc.oneof(
    anything,
    text,
    fc.array(text),
    text.map(Symbol),
    fc.tuple(text, anything).map(([message, cause]) => new Error(message, { cause })),
  );
  fc.assert(
    fc.property(values, fc.integer({ min: 1, max: 400 }), (value, truncateLength) => {
      const line = formatValue(value, { truncateLength });
      assert.doesNotMatch(line, /[\p{Cc}\p{Cs}\p{Bidi_Control}\p{Zl}\p{Zp}]|\[Unreadable\]/u);
      if (typeof value !== 'string') return assert.ok(line.length <= truncateLength, line);
      // A string's two quotes and ellipsis are the least that can stand for it.
      assert.ok(line.replace(/(?<=…') \(\d+ chars\)$/, '').length <= Math.max(truncateLength, 3));
    }),
    settings,
  );
});

/** Puts a value somewhere inside others, among neighbours of any size. */
const word = fc.stringMatching(/^[a-y]{1,12}$/).filter((text) => !/pwd|jwt|pass/.test(text));
const filler = fc.oneof(
  fc.integer(),
  fc.nat(400).map((length) => 'x'.repeat(length)),
  fc.array(fc.nat(), { maxLength: 100, size: 'max' }),
  fc.dictionary(word, word),
  fc.constantFrom(
    function named() {},
    Symbol('tag'),
    new Date(0),
    new Set([1, 2]),
    new Uint8Array(50),
    new Blob([]),
  ),
);
const enclosures = fc.array(
  fc.tuple(
    fc.constantFrom(
      (value, other) => [other, { value }],
      (value, other, key) => ({ [key]: other, value }),
      (value, other, key) => Object.assign(new (class Box {})(), { _value: value, [key]: other }),
      (value, other, key) =>
        new Map([
          [key, value],
          [other, 1],
        ]),
      (value, other) => new Map([[[value], other]]),
      (value, other) => new Set([value, other]),
      (value, _other, key) => new Error(key.repeat(20), { cause: value }),
      (value, other) =>
        new (class Json {
          toJSON = () => ({ value, other });
        })(),
    ),
    filler,
    word,
  ),
  { maxLength: 9, size: 'max' },
);
const enclose = (value, layers) =>
  layers.reduce((inner, [wrap, other, key]) => wrap(inner, other, key), value);
const widths = fc.oneof(fc.integer({ min: 1, max: 400 }), fc.integer({ min: 1, max: 3000 }));

test('a cut value is within its bound, with its quotes and brackets closed', () => {
  fc.assert(
    fc.property(filler, enclosures, widths, (value, layers, truncateLength) => {
      const line = formatValue([enclose(value, layers)], { truncateLength });
      let brackets = line.replace(/'[^']*'|[^[\](){}']/g, '');
      while (/\[\]|\(\)|\{\}/.test(brackets)) brackets = brackets.replace(/\[\]|\(\)|\{\}/g, '');
      assert.deepEqual([brackets, line.length <= truncateLength], ['', true], line);
    }),
    { ...settings, numRuns: 5000 },
  );
});

test('a planted secret never shows, at any width and depth', () => {
  const planted = fc.constantFrom(
    (name, secret) => ({ [name]: secret }),
    (name, secret) => new Map([[name, secret]]),
    (name, secret) => [name, secret],
    (name, value) => ({ name, value }),
    (name, secret) => ['run', `--${name}`, secret, 'now'],
    (name, secret) => new Headers({ [name]: secret }),
    (name, secret) => new Request(`https://a.test/?${name}=${secret}`),
    (name, secret, padding) => `${padding} ${name}: ${secret} and so on`,
    (name, secret, padding) => new Error(JSON.stringify({ padding, [name]: secret })),
    (_name, secret, padding) => `${padding}\nCookie: a=1; sid=${secret}`,
    (_name, secret, padding) => `${padding} eyJhbGciOiJIUzI1NiJ9.eyJ${secret}.${secret}${'Q'.repeat(9)}`,
    (_name, secret, padding) => `${padding} db://app:${secret}@host`,
  );
  const name = fc.constantFrom('password', 'apiKeys', 'db_pass', 'user-jwt', 'passwordHash', 'x-signing-key');
  const lengths = fc.tuple(fc.integer({ min: 1, max: 600 }), fc.nat(400));
  fc.assert(
    fc.property(
      planted,
      name,
      lengths,
      enclosures,
      widths,
      (plant, key, [secret, padding], layers, truncateLength) => {
        const value = plant(key, 'Q'.repeat(secret), 'x'.repeat(padding));
        assert.doesNotMatch(formatValue(enclose(value, layers), { truncateLength }), /Q/);
      },
    ),
    { ...settings, numRuns: 5000 },
  );
});

test('a parameter name is right or absent, and absent only where a slash is in doubt', () => {
  // biome-ignore-start lint/suspicious/noTemplateCurlyInString: this is source text
  const clear = [
    '1',
    "'a, b)'",
    '"\\", z"',
    '`,${[1, `)${{}}`]}, y`',
    '/[/,)]\\/, x/g',
    '4 / 2',
    '(4) / 2',
    '[4][0] / 2',
    '1 /* , w) */',
    '1 // , v\n',
    'f(1, (u, t) => u)',
    '{ a: 1, b: [2, 3] }',
    '"/" / `/` / 2',
    'function (s, r) { return [s, r]; }',
  ];
  const doubtful = [
    'typeof /, q/',
    '{} / 2',
    'n++ / 2',
    '() => { if (n) /}, p/; }',
    '[.../], o/]',
    '1. / 2',
    'n.in / 2',
    '[...typeof /], m/]',
  ];
  // biome-ignore-end lint/suspicious/noTemplateCurlyInString: this is source text
  const parameter = fc.record({
    stem: fc.constantFrom('a', '$', 'é', 'async'),
    pattern: fc.constantFrom('@', '@', '/* x, */ @', '// x,\n@', '{ k: @ }', '[@]'),
    fallback: fc.option(fc.constantFrom(...clear, ...doubtful)),
  });
  const forms = [
    'function f(@) {}',
    'function /* (x) */ (@) {}',
    '(@) => (0, 1)',
    'async (@) => {}',
    'function* (@) {}',
    "Object.values({ ['(' + ((x) => x)(1)](@) {} })[0]",
    "({ '(x)'(@) {} })['(x)']",
  ];
  const shownFor = (source, count) => {
    logCalls(runInThisContext(`(${source})`), { name: 'f', showArgNames: true, showCallsOnly: true })(
      ...Array(count).fill('v'),
    );
    return lines.pop().slice('≫ Call: f('.length, -1).split(', ');
  };
  fc.assert(
    fc.property(
      fc.array(parameter, { maxLength: 5 }),
      fc.constantFrom(...forms),
      fc.constantFrom('last', 'last,', '...last'),
      (parameters, form, last) => {
        const list = parameters.map(
          ({ stem, pattern, fallback }, index) =>
            pattern.replace('@', () => stem + index) + (fallback ? ` = ${fallback}` : ''),
        );
        const shown = shownFor(
          form.replace('@', () => [...list, last].join(', ')),
          parameters.length + 1,
        );
        const right = parameters.map(({ stem, pattern }, index) =>
          pattern.endsWith('@') ? `${stem}${index}=v` : 'v',
        );
        right.push(last.startsWith('.') ? 'v' : 'last=v');
        const isClear = parameters.every(({ fallback }) => !doubtful.includes(fallback));
        assert.deepEqual(
          isClear ? shown : shown.map((text, index) => (text === 'v' ? right[index] : text)),
          right,
        );
      },
    ),
    settings,
  );
  const bare = {
    'x => (1, 2)': 'x=v',
    'async x => 1': 'x=v',
    'async => 1': 'async=v',
    'a\\u0062c => 1': 'v',
    '(a\\u0062c) => 1': 'v',
  };
  for (const [source, expected] of Object.entries(bare)) assert.deepEqual(shownFor(source, 1), [expected]);
});
