// Each call as an OpenTelemetry span and a point in a duration histogram.
// The exporters here keep what they get in memory; a service would use OTLP ones.
import { SpanStatusCode } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { type CallRecord, formatValue, logCalls } from '../../funlog.ts';

export const spans = new InMemorySpanExporter();
export const metrics = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);

const tracers = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] });
const meters = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter: metrics })] });
const tracer = tracers.getTracer('shop');
const durations = meters.getMeter('shop').createHistogram('function.duration', { unit: 's' });

function onCall({ name, failed, error, startedAt, elapsedSec }: CallRecord): void {
  const span = tracer.startSpan(name, { startTime: startedAt });
  // Records are unmasked, so the error goes through formatValue on its way out.
  if (failed) span.setStatus({ code: SpanStatusCode.ERROR, message: formatValue(error) });
  span.end(startedAt + elapsedSec * 1000);
  durations.record(elapsedSec, { 'code.function.name': name });
}

@logCalls({ showErrorsOnly: true, onCall })
class Shop {
  async reserve(quantity: number): Promise<number> {
    if (quantity > 5) throw new RangeError('out of stock');
    return quantity;
  }
}

const shop = new Shop();
await Promise.allSettled([shop.reserve(2), shop.reserve(9)]);
await Promise.all([tracers.forceFlush(), meters.shutdown()]);
