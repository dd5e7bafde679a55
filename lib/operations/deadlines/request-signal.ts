import type { Context } from '../../../decorators/context';
import { RavelError } from '../../core/errors';
import { responseOf, whenOver } from '../../http/server';
import { abort, CALLER_HAS_LEFT, signalOf } from '../../core/kernel';

/** nginx's status for a client that has left. It is below 500, so a handler that rethrows it logs nothing. */
const CLIENT_CLOSED_REQUEST = 499;

function hasLeft(ctx: Context): boolean {
  const { raw } = responseOf(ctx);
  return !raw.writableEnded && (raw.destroyed || !!ctx.req.socket?.destroyed);
}

/** The reason of a signal that aborts because the client has left. */
export const clientLeft = (): Error =>
  Object.assign(new RavelError('The client closed the connection.', CLIENT_CLOSED_REQUEST), {
    name: 'AbortError',
  });

function abortOnHangUp(ctx: Context): void {
  const { raw } = responseOf(ctx);
  whenOver(raw, () => {
    if (!raw.writableEnded) abort(ctx, clientLeft());
  });
}

function setOwn(ctx: Context, value: unknown, enumerable: boolean): void {
  Object.defineProperty(ctx, 'signal', { value, enumerable, writable: true, configurable: true });
}

/** Adds `signal` to the prototype of an app's `ctx`. A request that never reads it gets no listener. */
export function defineSignal(prototype: object): void {
  Object.defineProperty(prototype, CALLER_HAS_LEFT, {
    get(this: Context): boolean {
      return hasLeft(this);
    },
  });
  Object.defineProperty(prototype, 'signal', {
    configurable: true,
    get(this: Context): AbortSignal | undefined {
      if (this === prototype) return undefined;
      const signal = signalOf(this);
      setOwn(this, signal, false);
      abortOnHangUp(this);
      return signal;
    },
    // An app may use the name for a value of its own.
    set(this: Context, value: unknown): void {
      setOwn(this, value, true);
    },
  });
}
