import type * as OpenTelemetry from '@opentelemetry/api';
import {
  hasTrait,
  type BaseInvocation,
  type Endpoint,
  type Handler,
  type TraceCarrier,
} from '../../core/kernel';
import type { Api } from './api';
import { IN_BACKGROUND } from './context-keys';
import { errorTypeOf, isRefusal, recordException } from './exceptions';
import { durationHistogram } from './metrics';
import { FROM_BACKGROUND, type SpanMaker } from './span-maker';

/** Gives each run of a job, and each socket message, a consumer span, and measures its duration. */
export class ConsumerSpans {
  readonly #api: Api;
  readonly #spans: SpanMaker;
  readonly #duration: OpenTelemetry.Histogram;

  constructor(api: Api, spans: SpanMaker, meter: OpenTelemetry.Meter) {
    this.#api = api;
    this.#spans = spans;
    this.#duration = durationHistogram(
      meter,
      'messaging.process.duration',
      'Duration of processing operation.',
    );
  }

  wrap(endpoint: Endpoint, next: Handler): Handler {
    const { name } = endpoint;
    const isBackground = !hasTrait(endpoint, 'caller');
    const attributes = {
      'messaging.system.name': isBackground ? 'ravel' : 'socket.io',
      'messaging.operation.name': 'process',
      'messaging.operation.type': 'process',
      'messaging.destination.name': name,
    };
    return async (invocation) => {
      const began = performance.now();
      const { parent, links } = this.#originOf((invocation as BaseInvocation).traceCarrier);
      let labels: OpenTelemetry.Attributes = attributes;
      const onError = (span: OpenTelemetry.Span, error: unknown): void => {
        // A message can be refused, as a request can. A job that throws has failed, whatever it throws.
        if (!isBackground && isRefusal(error)) return;
        labels = { ...attributes, 'error.type': errorTypeOf(error) };
        this.#spans.markFailed(span, error);
        recordException(span, error);
      };
      const options = { kind: this.#api.SpanKind.CONSUMER, attributes, links };
      try {
        await this.#spans.run(
          `process ${name}`,
          options,
          parent.setValue(IN_BACKGROUND, isBackground),
          () => next(invocation),
          onError,
        );
      } finally {
        this.#duration.record((performance.now() - began) / 1000, labels);
      }
    };
  }

  /**
   * A job continues the trace that added it. A job that another job added starts a new trace and only links to
   * the old one, since jobs that add each other would otherwise make a trace with no end.
   */
  #originOf(carrier: TraceCarrier | undefined): {
    parent: OpenTelemetry.Context;
    links: OpenTelemetry.Link[];
  } {
    const { propagation, trace, ROOT_CONTEXT } = this.#api;
    if (!carrier) return { parent: ROOT_CONTEXT, links: [] };
    const origin = propagation.extract(ROOT_CONTEXT, carrier);
    const context = trace.getSpanContext(origin);
    return {
      parent: FROM_BACKGROUND in carrier ? ROOT_CONTEXT : origin,
      links: context ? [{ context }] : [],
    };
  }
}
