import type { IncomingMessage, Server } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Context } from '../../../decorators/context';
import type { Handler } from './handler';

/** What the HTTP feature gives to the feature that takes over connections. */
export interface UpgradeHost {
  readonly server: Server;
  /**
   * Makes the way of a handshake: the session, the user and the app's Koa middleware, and then the handler.
   * Health checks and static files are left out. Errors are answered as any request's are.
   */
  pipeline(handler: Handler): (ctx: Context) => void;
  /** Leaves a connection out of those that `close()` ends, since its new owner will end it. */
  disown(socket: Duplex): void;
}

/** A feature that takes over connections. It sets `http.upgrades` before the server is made. */
export interface Upgrades {
  /** The class of the server's requests, which decides which of them count as upgrades. */
  requestClass(Base: typeof IncomingMessage): typeof IncomingMessage;
  /** Called once, when the server has been made. */
  attach(host: UpgradeHost): void;
}
