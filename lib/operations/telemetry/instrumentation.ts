import type Koa from 'koa';
import type { Kernel } from '../../core/kernel';
import type { Api } from './api';
import { ConsumerSpans } from './consumer-spans';
import { countReports, Gauges } from './metrics';
import { RequestSpans } from './request-spans';
import { SpanMaker } from './span-maker';

/** The name of the instrumentation scope, by which a collector can tell Ravel's data from the rest. */
const SCOPE = 'ravel';

/** The parts of telemetry that the feature calls later. */
export interface Instrumentation {
  readonly requests: RequestSpans;
  readonly consumers: ConsumerSpans;
  readonly gauges: Gauges;
}

/** Connects an app's logs and diagnostics to the registered SDK. */
export function instrument(
  api: Api,
  { logs, features, diagnostics, koa }: Pick<Kernel, 'logs' | 'features' | 'diagnostics'> & { koa: Koa },
): Instrumentation {
  const tracer = api.trace.getTracer(SCOPE);
  const meter = api.metrics.getMeter(SCOPE);
  const spans = new SpanMaker(api, tracer);
  diagnostics.tracer = spans;
  logs.traceFields = () => spans.logFields();
  countReports(meter, diagnostics);
  return {
    requests: new RequestSpans(api, tracer, meter, koa),
    consumers: new ConsumerSpans(api, spans, meter),
    gauges: new Gauges(meter, features, spans, logs.root),
  };
}
