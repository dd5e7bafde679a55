import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Context } from '../../../decorators/context';
import type { Handler } from './handler';

/** What the HTTP feature gives to a feature that takes over connections. */
export interface UpgradeHost {
  readonly server: Server;
  /**
   * Composes the chain of a handshake: the session, the user and the app's Koa middleware, and then the handler.
   * Health checks and static files are left out. Errors are answered as any request's are.
   */
  pipeline(handler: Handler): (ctx: Context) => void;
}

/** Takes over the WebSocket handshakes at some paths. */
export interface UpgradeTarget {
  serves(url: string): boolean;
  upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void;
}

const OFFERS_UPGRADE = Symbol('offers an upgrade');
const ignore = (): void => {};

/**
 * Sends the WebSocket handshakes at our paths to their targets, and leaves every other request as it would be
 * in an app with no sockets: an upgrade goes to the app's own `upgrade` listeners if it has any, and is
 * otherwise served as a plain request.
 */
export class Upgrades {
  readonly #factories: ((host: UpgradeHost) => UpgradeTarget[])[] = [];
  #targets: UpgradeTarget[] = [];
  /** The connections that were taken over, and are still open. */
  readonly #sockets = new Set<Socket>();
  #server: Server | undefined;

  get isUsed(): boolean {
    return this.#factories.length > 0;
  }

  /** Adds targets, which are made when the server is. Of those that serve a URL, the first added gets it. */
  add(makeTargets: (host: UpgradeHost) => UpgradeTarget[]): void {
    this.#factories.push(makeTargets);
  }

  /**
   * Once a server has an `upgrade` listener, Node hands it every request with an Upgrade header, and drops
   * the body. Some HTTP clients offer h2c on every POST. Node asks the request's `upgrade`, so that decides.
   */
  requestClass(Base: typeof IncomingMessage): typeof IncomingMessage {
    const isTaken = (request: IncomingMessage): boolean =>
      request.method === 'CONNECT' ||
      (this.#server?.listeners('upgrade').some((listener) => listener !== ignore) ?? false) ||
      this.#targetOf(request) !== undefined;

    return class extends Base {
      declare [OFFERS_UPGRADE]: boolean | null;

      get upgrade(): boolean {
        return this[OFFERS_UPGRADE] === true && isTaken(this);
      }

      set upgrade(isOffered: boolean | null) {
        this[OFFERS_UPGRADE] = isOffered;
      }
    };
  }

  /** `onTaken` hears of each connection that a target now owns. */
  attach(host: UpgradeHost, onTaken: (socket: Socket) => void): void {
    const { server } = host;
    this.#server = server;
    const sockets = this.#sockets;
    function forget(this: Socket): void {
      sockets.delete(this);
    }
    const take = (request: IncomingMessage, socket: Socket, head: Buffer): boolean => {
      const target = this.#targetOf(request);
      if (!target) return false;
      onTaken(socket);
      // Node has removed its own listener, and a reset during the guards would otherwise end the process.
      sockets.add(socket.on('error', ignore).on('close', forget));
      target.upgrade(request, socket, head);
      return true;
    };

    // Node emits no upgrade without a listener. The work is done in emit(), though, since the app's own
    // listeners must not see our handshakes: one made by `ws` answers 400 to any path but its own.
    server.on('upgrade', ignore);
    const inherited = Object.getPrototypeOf(server) as Server;
    server.emit = (event: string, ...args: unknown[]): boolean =>
      (event === 'upgrade' && take(...(args as Parameters<typeof take>))) ||
      (inherited as NodeJS.EventEmitter).emit.call(server, event, ...args);
    this.#targets = this.#factories.flatMap((makeTargets) => makeTargets(host));
  }

  /** Cuts the connections that are left when the app has closed. */
  destroyAll(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #targetOf({ method, headers, url = '' }: IncomingMessage): UpgradeTarget | undefined {
    if (method !== 'GET' || headers.upgrade?.toLowerCase() !== 'websocket') return undefined;
    return this.#targets.find((target) => target.serves(url));
  }
}
