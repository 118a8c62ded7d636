import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SpanStatusCode } from '@opentelemetry/api';
import { configure } from '../../funlog.ts';
import { succeed } from '../support/tools.ts';

test('the tallies of marked are a table with true counts', async () => {
  const { stderr } = await succeed(process.execPath, ['--import=tsx', 'examples/tally-library.ts']);
  const [title, header, ...rows] = stderr.trimEnd().split('\n');
  assert.equal(title, '⏱ Function tallies:');
  assert.equal(header.trim().split(/ +/).join(' '), 'function calls failed total self avg p50 p95 p99 max');
  assert.match(stderr, /Lexer\.blockTokens +401 +0 /);
  assert.match(rows[6], /^ {4}… \d+ more$/);
  for (const row of rows.slice(0, 6)) assert.ok(row.length <= 120 && row[header.length - 1] === 's', row);
});

test('OpenTelemetry gets spans and a histogram', async (t) => {
  let ms = performance.now();
  t.mock.method(performance, 'now', () => (ms += 2));
  configure({ logFunc() {} });
  const { spans, metrics } = await import('../examples/opentelemetry.ts');
  const finished = spans.getFinishedSpans();
  assert.deepEqual(
    finished.map(({ name, status }) => [name, status]),
    [
      ['Shop.reserve', { code: SpanStatusCode.UNSET }],
      ['Shop.reserve', { code: SpanStatusCode.ERROR, message: 'RangeError: out of stock' }],
    ],
  );
  for (const { startTime, duration } of finished) {
    assert.ok(Math.abs(startTime[0] - Date.now() / 1000) < 60);
    assert.equal(Math.round(duration[0] * 1e3 + duration[1] / 1e6), 2);
  }
  const [{ attributes, value }] = metrics.getMetrics()[0].scopeMetrics[0].metrics[0].dataPoints;
  assert.deepEqual(
    [attributes, value.count, value.sum.toFixed(4)],
    [{ 'code.function.name': 'Shop.reserve' }, 2, '0.0040'],
  );
});
