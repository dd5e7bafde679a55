import type * as OpenTelemetry from '@opentelemetry/api';
import type { TraceCarrier, Tracer } from '../../core/kernel';
import type { Api } from './api';
import { IN_BACKGROUND, SUPPRESS_TRACING } from './context-keys';
import { errorTypeOf, isRefusal } from './exceptions';

/** Marks the carrier of background work that other such work added. It is stored, so its text must not change. */
export const FROM_BACKGROUND = 'ravel-from-job';

/** The tracer that other features use, on OpenTelemetry. */
export class SpanMaker implements Tracer {
  readonly #api: Api;
  readonly #tracer: OpenTelemetry.Tracer;

  constructor(api: Api, tracer: OpenTelemetry.Tracer) {
    this.#api = api;
    this.#tracer = tracer;
  }

  span<T>(name: string, attributes: OpenTelemetry.Attributes, work: () => Promise<T>): Promise<T> {
    // The exception itself is recorded once, on the span of the request, the job or the message.
    return this.run(name, { attributes }, this.#api.context.active(), work, (span, error) => {
      if (!isRefusal(error)) this.markFailed(span, error);
    });
  }

  /** Runs the work in a new span under `parent`. `onError` describes a failure before the span ends. */
  async run<T>(
    name: string,
    options: OpenTelemetry.SpanOptions,
    parent: OpenTelemetry.Context,
    work: () => T | Promise<T>,
    onError: (span: OpenTelemetry.Span, error: unknown) => void,
  ): Promise<T> {
    const { context, trace } = this.#api;
    const span = this.#tracer.startSpan(name, options, parent);
    try {
      return await context.with(trace.setSpan(parent, span), work);
    } catch (error) {
      onError(span, error);
      throw error;
    } finally {
      span.end();
    }
  }

  markFailed(span: OpenTelemetry.Span, error: unknown): void {
    span.setAttribute('error.type', errorTypeOf(error)).setStatus({ code: this.#api.SpanStatusCode.ERROR });
  }

  carrier(): TraceCarrier | undefined {
    const { context, propagation, trace, ROOT_CONTEXT } = this.#api;
    const current = this.#current();
    if (!current) return undefined;
    const carrier: Record<string, string> = context.active().getValue(IN_BACKGROUND)
      ? { [FROM_BACKGROUND]: '1' }
      : {};
    // Baggage is left behind, since it is a client's text, and the carrier is stored.
    propagation.inject(trace.setSpanContext(ROOT_CONTEXT, current), carrier);
    return carrier;
  }

  untraced<T>(work: () => T): T {
    const { context, ROOT_CONTEXT } = this.#api;
    return context.with(ROOT_CONTEXT.setValue(SUPPRESS_TRACING, true), work);
  }

  /** The fields that OpenTelemetry's conventions give a JSON log line. */
  logFields(): { trace_id: string; span_id: string } | undefined {
    const current = this.#current();
    return current && { trace_id: current.traceId, span_id: current.spanId };
  }

  #current(): OpenTelemetry.SpanContext | undefined {
    const { context, trace } = this.#api;
    const current = trace.getSpanContext(context.active());
    return current && trace.isSpanContextValid(current) ? current : undefined;
  }
}
