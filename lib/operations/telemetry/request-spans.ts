import type * as OpenTelemetry from '@opentelemetry/api';
import type Koa from 'koa';
import type { Context } from '../../../decorators/context';
import { responseOf } from '../../http/server';
import type { Handler } from '../../core/kernel';
import type { Api } from './api';
import { RPC_METADATA, SUPPRESS_TRACING } from './context-keys';
import { errorTypeOf, recordException } from './exceptions';
import { durationHistogram } from './metrics';
import { attributesOf, labelsOf, routeOf } from './request-attributes';

/** What the HTTP instrumentation keeps about the request. It reads `route` when the response ends. */
interface RpcMetadata {
  readonly type: string;
  readonly span: OpenTelemetry.Span;
  route?: string | undefined;
}

interface TracedRequest {
  readonly span: OpenTelemetry.Span;
  errorType?: string;
}

const TRACED = Symbol('traced request');
type Traced = Context & { [TRACED]?: TracedRequest };

/** Gives each request one server span, named by its route, and measures its duration. */
export class RequestSpans {
  readonly #api: Api;
  readonly #tracer: OpenTelemetry.Tracer;
  readonly #duration: OpenTelemetry.Histogram;

  constructor(api: Api, tracer: OpenTelemetry.Tracer, meter: OpenTelemetry.Meter, koa: Koa) {
    this.#api = api;
    this.#tracer = tracer;
    this.#duration = durationHistogram(
      meter,
      'http.server.request.duration',
      'Duration of HTTP server requests.',
    );
    koa.on('error', (error: unknown, ctx?: Traced) => {
      const traced = ctx?.[TRACED];
      if (!traced) return;
      recordException(traced.span, error);
      traced.errorType = errorTypeOf(error);
      traced.span.setAttribute('error.type', traced.errorType);
    });
  }

  wrap(next: Handler<Context>): Handler<Context> {
    return (ctx) => {
      const active = this.#api.context.active();
      // The HTTP instrumentation has been told to ignore this request.
      if (active.getValue(SUPPRESS_TRACING)) return next(ctx);
      const metadata = active.getValue(RPC_METADATA) as RpcMetadata | undefined;
      if (metadata?.type !== 'http') return this.#inOwnSpan(ctx, active, next);
      this.#adopt(ctx, metadata);
      return next(ctx);
    };
  }

  /** Leaves the span and the metric to the HTTP instrumentation, and tells it the route. */
  #adopt(ctx: Traced, metadata: RpcMetadata): void {
    ctx[TRACED] = { span: metadata.span };
    let given = metadata.route;
    Object.defineProperty(metadata, 'route', {
      configurable: true,
      enumerable: true,
      get: () => routeOf(ctx) ?? given,
      set: (route: string | undefined) => (given = route),
    });
  }

  #inOwnSpan(ctx: Traced, active: OpenTelemetry.Context, next: Handler<Context>): ReturnType<Handler> {
    const { context, propagation, trace, ROOT_CONTEXT, SpanKind, SpanStatusCode } = this.#api;
    const began = performance.now();
    // On a real server, the active context is that of whatever opened the port. A serverless adapter has no
    // server, and calls from within the function's own span.
    const isFromServer = !!(ctx.req.socket as { server?: unknown } | undefined)?.server;
    const parent = propagation.extract(isFromServer ? ROOT_CONTEXT : active, ctx.req.headers);
    const labels = labelsOf(ctx);
    const method = labels['http.request.method'] === '_OTHER' ? 'HTTP' : String(ctx.req.method);
    const options = { kind: SpanKind.SERVER, attributes: attributesOf(ctx, labels) };
    const span = this.#tracer.startSpan(method, options, parent);
    const traced: TracedRequest = { span };
    ctx[TRACED] = traced;
    const res = responseOf(ctx).raw;

    let hasEnded = false;
    const end = (): void => {
      if (hasEnded) return;
      hasEnded = true;
      const route = routeOf(ctx);
      const status = res.headersSent ? res.statusCode : undefined;
      // With no status, the client left before the answer. That is not the server's failure.
      const errorType =
        traced.errorType ?? (status !== undefined && status >= 500 ? String(status) : undefined);
      const outcome: OpenTelemetry.Attributes = {};
      if (route !== undefined) span.updateName(`${method} ${route}`);
      if (route !== undefined) outcome['http.route'] = route;
      if (status !== undefined) outcome['http.response.status_code'] = status;
      if (errorType !== undefined) span.setStatus({ code: SpanStatusCode.ERROR });
      if (errorType !== undefined) outcome['error.type'] = errorType;
      span.setAttributes(outcome).end();
      this.#duration.record((performance.now() - began) / 1000, Object.assign(outcome, labels));
    };
    // A response that is cut off never finishes, and some serverless adapters never close theirs.
    res.on('finish', end).on('close', end);
    return context.with(trace.setSpan(parent, span), next, undefined, ctx);
  }
}
