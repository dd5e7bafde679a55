import { ServerResponse, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Context } from '../../decorators/context';
import { RavelError } from '../core/errors';
import { beforeResponse, responseOf, type UpgradeHost } from '../http/server';
import type { Endpoint, Handler } from '../core/kernel';
import { currentValues, type Carried } from '../core/unit-of-work';
import { setLookupEndpoint } from '../security/auth';
import type { SocketsNeeds } from './needs';

const HANDLER = Symbol('handshake handler');
type Handshake = Context & { [HANDLER]: Handler<Context> | undefined };

/** How to serve one upgrade request. */
interface Upgrade {
  /** The endpoint whose deadline and guards apply to the lookup of the user. */
  readonly endpoint?: Endpoint | undefined;
  readonly handler: Handler<Context>;
  /** Called if the handler accepts the request. It writes the 101, and returns whether it did. */
  readonly complete: (ctx: Context) => boolean;
}

/** Marks a handshake as accepted. An error on the way out, or another status, still refuses it. */
export function accept(ctx: Context): void {
  ctx.respond = false;
  responseOf(ctx).raw.statusCode = 101;
}

const isAccepted = (ctx: Context): boolean => ctx.respond === false && ctx.status === 101;

/** Ends a response that Node will never send, so that the request log and tracing see it finish. */
function finishUnsent(res: ServerResponse, status: number): void {
  if (!res.headersSent) res.writeHead(status);
  Object.assign(res, { finished: true });
  res.emit('finish');
  res.emit('close');
}

/** Runs handshakes through the layers of a request, so that they have its session, its user and the app's middleware. */
export class Handshakes {
  readonly #needs: SocketsNeeds;
  readonly #run: (ctx: Context) => void;

  constructor(needs: SocketsNeeds, host: UpgradeHost) {
    this.#needs = needs;
    this.#run = host.pipeline((ctx) => {
      const handler = (ctx as Handshake)[HANDLER];
      // The app may keep the ctx for as long as the socket is open, and this would keep more alive with it.
      (ctx as Handshake)[HANDLER] = undefined;
      return handler?.(ctx);
    });
  }

  /** Serves an upgrade request. If it is refused, the response is sent as any other, and the connection is closed. */
  upgrade(request: IncomingMessage, socket: Socket, { endpoint, handler, complete }: Upgrade): void {
    const res = new ServerResponse(request);
    res.shouldKeepAlive = false;
    try {
      res.assignSocket(socket);
    } catch {
      // The client sent the handshake behind a request that is still being answered.
      socket.destroy();
      return;
    }
    const conclude = (ctx: Context): void => {
      if (isAccepted(ctx)) {
        res.detachSocket(socket);
        return finishUnsent(res, complete(ctx) ? 101 : 400);
      }
      if (!res.headersSent) ctx.respond = true;
      socket.on('drain', () => res.emit('drain'));
      // Closing with unread input would send a reset, which can overtake the response.
      socket.resume();
      if (res.writableFinished) socket.destroySoon();
      else res.once('finish', () => socket.destroySoon());
    };
    // Queueing it twice puts it behind the saving of the session, whose cookie goes out with the 101.
    this.#start(request, res, endpoint, handler, (ctx) => beforeResponse(ctx, conclude));
  }

  /**
   * Finds out who sent a request that has been answered already. It rejects with the status, if the app's
   * middleware refuses the request. `carried` has the request's id, and the context values that middleware set.
   */
  identify(
    request: IncomingMessage,
    endpoint: Endpoint,
  ): Promise<{ request: Context; carried: Carried | undefined }> {
    const res = new ServerResponse(request);
    let carried: Carried | undefined;
    const handler = (ctx: Context): void => {
      // The connection goes on with this same work, so it keeps even the values that a job wouldn't get.
      const values = currentValues();
      carried = { ...this.#needs.work.capture(), ...(values && { values }) };
      accept(ctx);
    };
    return new Promise((resolve, reject) => {
      this.#start(request, res, endpoint, handler, (ctx) => {
        // No cookie can reach the client, so renewing the session is left to its next request.
        responseOf(ctx).finishers = undefined;
        if (isAccepted(ctx)) resolve({ request: ctx, carried });
        else reject(new RavelError(undefined, ctx.status >= 400 ? ctx.status : 403));
        ctx.respond = false;
        finishUnsent(res, ctx.status);
      });
    });
  }

  #start(
    request: IncomingMessage,
    res: ServerResponse,
    endpoint: Endpoint | undefined,
    handler: Handler<Context>,
    finish: (ctx: Context) => void,
  ): void {
    const ctx = this.#needs.http.koa.createContext(request, res) as unknown as Handshake;
    ctx[HANDLER] = handler;
    if (endpoint) setLookupEndpoint(ctx, endpoint);
    beforeResponse(ctx, finish);
    this.#run(ctx);
  }
}
