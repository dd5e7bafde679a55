import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { afterTest } from '../../support/cleanup';
import { until } from '../../support/wait';

export const TRACE_ID = '0af7651916cd43dd8448eb211c80319c';
export const PARENT_ID = 'b7ad6b7169203331';
export const traceparent = `00-${TRACE_ID}-${PARENT_ID}-01`;

class OnDemandReader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

/** Registers the real SDK until the test ends, and gives what it has recorded. */
export function registerSdk() {
  const exporter = new InMemorySpanExporter();
  const reader = new OnDemandReader();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  afterTest(() => [trace, metrics, propagation, context].forEach((api) => api.disable()));

  const spans = () => exporter.getFinishedSpans();
  const allMetrics = async () =>
    (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  return {
    spans,
    span: (name) => until(() => spans().find((span) => span.name === name)),
    allMetrics,
    points: async (name) =>
      (await allMetrics()).find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [],
    /** Everything that a collector would get of the spans, as text. */
    exported: () =>
      JSON.stringify(
        spans().map(({ name, attributes, events, status }) => [name, attributes, events, status]),
      ),
  };
}
