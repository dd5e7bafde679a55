import type { Context } from '../../../decorators/context';
import type { Transport } from '../../core/kernel';
import { isJsonBody, serialise } from './body-kinds';
import { http2StreamOf } from './protocols';
import { isEmptyStatus, responseOf, restoreHeaders } from './response';

/** Throws for a body that could not be sent, while the transaction can still roll back. */
function checkBody(ctx: Context): void {
  const { _body: body, raw } = responseOf(ctx);
  if (isJsonBody(body) && ctx.respond !== false && !isEmptyStatus(raw.statusCode)) serialise(body);
}

/** Notes the response as it is. The result puts it back, or returns false if the request can't run again. */
function checkpoint(ctx: Context): () => boolean {
  const response = responseOf(ctx);
  // A body's headers may be deferred, and have to be among those noted.
  const raw = response._body === undefined ? response.raw : response.res;
  const { _body, _explicitStatus, _explicitNullBody, hasChosenStatus, writes, revive } = response;
  const fields = { _body, _explicitStatus, _explicitNullBody, hasChosenStatus, writes, revive };
  // HTTP/2 has no status messages, and Node warns when one is read.
  const status = {
    statusCode: raw.statusCode,
    ...(!http2StreamOf(raw) && { statusMessage: raw.statusMessage }),
  };
  const headers = structuredClone(raw.getHeaders());
  const { req, request, respond } = ctx;
  const respondOptions = ctx.respondOptions && { ...ctx.respondOptions };
  const { readableDidRead, readableEnded } = req;
  const parsed = request.body;

  return () => {
    const wasRead = req.readableDidRead !== readableDidRead || req.readableEnded !== readableEnded;
    // Bytes that a handler took from the stream are gone, and a second run would find an empty body.
    if (raw.headersSent || (wasRead && request.body === parsed)) return false;
    restoreHeaders(raw, headers);
    Object.assign(raw, status);
    Object.assign(response, fields);
    Object.assign(ctx, { respond, respondOptions: respondOptions && { ...respondOptions } });
    return true;
  };
}

/** Answers an error now, while the handler is still running. */
function sendFailure(ctx: Context, error: Error): void {
  const { raw } = responseOf(ctx);
  // A late write is reported as an `error` event, which would end the process if it had no listener.
  raw.on('error', () => {});
  if (!raw.writableEnded) ctx.onerror(error);
}

/** What the steps that serve any Invocation need to know of a request. */
export const ROUTE_TRANSPORT: Transport = {
  kind: 'route',
  traits: ['caller', 'request', 'response', 'result'],
  checkResult: checkBody,
  checkpoint,
  isSending: (ctx: Context) => responseOf(ctx).raw.headersSent,
  sendFailure,
};
