import type { WebSocket } from 'ws';
import type { Context } from '../../../decorators/context';
import { abort, signalOf } from '../../core/kernel';
import { clientLeft } from '../../operations/deadlines';

const SOCKET = Symbol('websocket');
type WithSocket = Context & { [SOCKET]: WebSocket };

function follow(ctx: Context, socket: WebSocket): void {
  if (socket.readyState === socket.CLOSED) abort(ctx, clientLeft());
  else socket.once('close', () => abort(ctx, clientLeft()));
}

function set(this: WithSocket, value: unknown): void {
  Object.defineProperty(this, 'signal', { value, writable: true, configurable: true });
}

function get(this: WithSocket): AbortSignal {
  follow(this, this[SOCKET]);
  set.call(this, signalOf(this));
  return signalOf(this);
}

/** Makes `ctx.signal` abort when the socket closes. A handler that never reads it costs no listener. */
export function abortOnClose(ctx: Context, socket: WebSocket): void {
  // A guard or middleware has read the signal already.
  if (Object.hasOwn(ctx, 'signal')) return follow(ctx, socket);
  (ctx as WithSocket)[SOCKET] = socket;
  Object.defineProperty(ctx, 'signal', { get, set, configurable: true });
}
