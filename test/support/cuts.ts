// The manual promises the width of a value that does not fit, but not where it is cut.
// These patterns say what must show, and accept any true cut.
import assert from 'node:assert/strict';

function sourceOf(part) {
  return part instanceof RegExp ? `(?:${part.source})` : `${part}`.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
}

/** A template tag. Its text must match exactly, and its values may be patterns. */
export function like(texts, ...parts) {
  return new RegExp(String.raw({ raw: texts.map(sourceOf) }, ...parts.map(sourceOf)));
}

/** Matches `least` or more characters from the start of a text, and then `…`. */
export function startOf(text, least) {
  const optional = [...text.slice(least, -1)].reduceRight(
    (rest, next) => `(?:${sourceOf(next)}${rest})?`,
    '',
  );
  return new RegExp(`${sourceOf(text.slice(0, least))}${optional}…`);
}

/** Matches `least` or more of the first items, and then a true count of the rest of `total`, if there are any. */
export function firstOf(items, least, total = items.length) {
  const from = (index) => {
    if (index === total) return '';
    const comma = index > 0 ? ', ' : '';
    const count = `${comma}… ${total - index} more`;
    if (index === items.length) return count;
    const item = comma + sourceOf(items[index]) + from(index + 1);
    return index < least ? item : `(?:${item}|${count})`;
  };
  return new RegExp(from(0));
}

/** Asserts that the whole text matches the pattern, and is at most `width` long. */
export function assertFits(text, width, pattern) {
  assert.match(text, new RegExp(`^${sourceOf(pattern)}$`));
  assert.ok(text.length <= width, `${text.length} characters: ${text}`);
}
