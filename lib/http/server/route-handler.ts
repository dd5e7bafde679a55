import type { Duplex } from 'node:stream';
import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { STATUS } from '../../../decorators/status';
import type { Kernel } from '../../core/kernel';
import { isStream, kindOfBody } from './body-kinds';
import type { Handler } from './handler';
import { isEmptyStatus, responseOf, trackStream, type Response } from './response';
import type { Route } from './route';
import { answerStatus, settleStatus } from './status';

/** A number that changes whenever the body or the status is set, through Koa or on `res`. */
const versionOf = ({ writes, raw }: Response): number => writes * 1000 + raw.statusCode;

/**
 * Whether a returned value that isn't sent is a stream that nothing else uses. A handler may also return
 * a stream by accident, as `return upload.pipe(file)` does, and such a stream must be left running.
 */
function isAbandonedStream(ctx: Context, returned: unknown): boolean {
  if (!isStream(returned)) return kindOfBody(returned) === 'stream';
  // A deadline has answered in the handler's place, so this would have been the body.
  if (responseOf(ctx).answeredError && returned !== ctx.req) return true;
  const { readableFlowing, writable } = returned as Duplex;
  return readableFlowing === null && !writable && returned !== ctx.req;
}

/** Whether the handler set only a status, and seems to expect its value to be the body. `return (ctx.status = 202)` doesn't. */
function isMeantAsBody(ctx: Context, returned: unknown): boolean {
  const { raw, _body: body } = responseOf(ctx);
  const couldBeSent = !raw.headersSent && ctx.respond !== false && !isEmptyStatus(raw.statusCode);
  return couldBeSent && body === undefined && returned !== raw.statusCode && returned !== ctx;
}

/** The innermost handler of a route. It calls its method, and settles the body and status. */
export function handlerOf({ part, member = '', status, decorations }: Route, logs: Kernel['logs']): Handler {
  if (status !== undefined) return (ctx) => answerStatus(ctx, status);
  const instance = part.instance as Record<string | symbol, (ctx: Context) => unknown>;
  const declared = lastOf(STATUS, decorations);
  let hasWarned = false;

  function discard(ctx: Context, returned: unknown): void {
    if (isAbandonedStream(ctx, returned)) trackStream(responseOf(ctx), returned);
    if (hasWarned || !isMeantAsBody(ctx, returned)) return;
    hasWarned = true;
    logs
      .logger(part.name)
      .warn(
        '%s set ctx.status and returned a value, which is not sent. Use @status(code) on it, or set ctx.body.',
        part.label(member),
      );
  }

  /** Makes the returned value the body, unless the handler has set a body or status itself. */
  function useReturned(ctx: Context, versionBefore: number, returned: unknown): void {
    if (returned !== undefined && returned !== null) {
      const response = responseOf(ctx);
      const isUntouched = versionOf(response) === versionBefore && !response.raw.headersSent;
      if (isUntouched && ctx.respond !== false) ctx.body = returned;
      else discard(ctx, returned);
    }
    settleStatus(ctx, declared);
  }

  return (ctx) => {
    const version = versionOf(responseOf(ctx));
    // The method is looked up on each call, so that a test can stub it.
    const returned = (instance[member] as (ctx: Context) => unknown)(ctx);
    if (typeof (returned as PromiseLike<unknown> | undefined)?.then !== 'function')
      return useReturned(ctx, version, returned);
    return Promise.resolve(returned).then((value) => useReturned(ctx, version, value));
  };
}
