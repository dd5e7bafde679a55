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

/** A feature that takes over connections, and those of them that are still open. */
interface UpgradeUser {
  readonly makeTargets: (host: UpgradeHost) => UpgradeTarget[];
  readonly sockets: Set<Socket>;
}

interface UpgradeRoute {
  readonly target: UpgradeTarget;
  readonly sockets: Set<Socket>;
}

const OFFERS_UPGRADE = Symbol('offers an upgrade');
const ignore = (): void => {};

/** A function of its own, so that the listener doesn't keep the handshake's request in memory. */
function track(socket: Socket, sockets: Set<Socket>): void {
  sockets.add(socket);
  socket.on('close', () => sockets.delete(socket));
}

/**
 * Sends the WebSocket handshakes at our paths to their targets, and leaves every other request as it would be
 * in an app with no sockets: an upgrade goes to the app's own `upgrade` listeners if it has any, and is
 * otherwise served as a plain request.
 */
export class Upgrades {
  readonly #users: UpgradeUser[] = [];
  #routes: UpgradeRoute[] = [];
  #server: Server | undefined;

  get isUsed(): boolean {
    return this.#users.length > 0;
  }

  /**
   * Adds targets, which are made when the server is. Of those that serve a URL, the first added gets it.
   * The result cuts the connections that these targets have left open, for when the app closes.
   */
  add(makeTargets: UpgradeUser['makeTargets']): () => void {
    const sockets = new Set<Socket>();
    this.#users.push({ makeTargets, sockets });
    return () => sockets.forEach((socket) => socket.destroy());
  }

  /**
   * Once a server has an `upgrade` listener, Node hands it every request with an Upgrade header, and drops
   * the body. Some HTTP clients offer h2c on every POST. Node asks the request's `upgrade`, so that decides.
   */
  requestClass(Base: typeof IncomingMessage): typeof IncomingMessage {
    const isTaken = (request: IncomingMessage): boolean =>
      request.method === 'CONNECT' ||
      (this.#server?.listeners('upgrade').some((listener) => listener !== ignore) ?? false) ||
      this.#routeOf(request) !== undefined;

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
    const take = (request: IncomingMessage, socket: Socket, head: Buffer): boolean => {
      const route = this.#routeOf(request);
      if (!route) return false;
      onTaken(socket);
      // Node has removed its own listener, and a reset during the guards would otherwise end the process.
      socket.on('error', ignore);
      track(socket, route.sockets);
      route.target.upgrade(request, socket, head);
      return true;
    };

    // Node emits no upgrade without a listener. The work is done in emit(), though, since the app's own
    // listeners must not see our handshakes: one made by `ws` answers 400 to any path but its own.
    server.on('upgrade', ignore);
    const inherited = Object.getPrototypeOf(server) as Server;
    server.emit = (event: string, ...args: unknown[]): boolean =>
      (event === 'upgrade' && take(...(args as Parameters<typeof take>))) ||
      (inherited as NodeJS.EventEmitter).emit.call(server, event, ...args);
    this.#routes = this.#users.flatMap(({ makeTargets, sockets }) =>
      makeTargets(host).map((target) => ({ target, sockets })),
    );
  }

  #routeOf({ method, headers, url = '' }: IncomingMessage): UpgradeRoute | undefined {
    if (method !== 'GET' || headers.upgrade?.toLowerCase() !== 'websocket') return undefined;
    return this.#routes.find(({ target }) => target.serves(url));
  }
}
