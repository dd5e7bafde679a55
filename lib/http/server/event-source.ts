// A browser's EventSource reconnects after a stream that ends, but gives up for good on any status but 200.
// So a failure that will pass is answered with a stream that only says when to try again.
import type { Context } from '../../../decorators/context';

/** A pause before reconnecting, in milliseconds. It varies, so that clients don't all come back at once. */
export const retryDelay = (): number => 500 + Math.random() * 1000;

/** Tells a browser how many milliseconds to wait before it reconnects. */
export const retryFrame = (ms: number): Buffer => Buffer.from(`retry: ${Math.round(ms)}\n\n`);

/** Whether the request is one that an EventSource makes. */
export const isFromEventSource = ({ req }: Context): boolean =>
  req.method === 'GET' && /^text\/event-stream\s*(?:;[^,]*)?$/i.test(req.headers.accept ?? '');

/** Gives a response the status and headers of an event stream. */
export function setStreamHeaders(ctx: Context): void {
  // A POST would imply 201.
  ctx.status = 200;
  ctx.type = 'text/event-stream';
  // `no-transform` keeps compressing middleware and proxies from holding events back. nginx needs its own header.
  ctx.set({ 'Cache-Control': 'no-store, no-transform', 'X-Accel-Buffering': 'no' });
  for (const name of ['Content-Length', 'ETag']) ctx.remove(name);
}

export function answerRetry(ctx: Context, ms = retryDelay()): void {
  ctx.body = retryFrame(ms);
  setStreamHeaders(ctx);
  ctx.set('Retry-After', String(Math.ceil(ms / 1000)));
}

/** After a failed lookup, reading `ctx.state.user` throws that failure. */
function hasUserLookupFailed(ctx: Context): boolean {
  try {
    Reflect.get(ctx.state, 'user');
    return false;
  } catch {
    return true;
  }
}

/** Whether trying again may help a request that failed with this status: a service is away or slow. */
export const isTransient = (ctx: Context, status: number): boolean =>
  (status >= 502 && status <= 504) || (status >= 500 && hasUserLookupFailed(ctx));
