import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { WebSocketServer } from 'ws';
import type { Context } from '../../../decorators/context';
import type { DisconnectReason } from '../../core/kernel';
import type { Part } from '../../core/container';
import type { Faults } from '../../core/errors';
import { readable, Router, RouteTree } from '../../http/server';
import { composeSteps, type AppDescription, type Measurement } from '../../core/kernel';
import { CLOSE_GRACE, closingError, GOING_AWAY, repeatUntil } from '../closing';
import { accept, type Handshakes } from '../handshakes';
import { detached, type SocketsNeeds } from '../needs';
import { loadPeer } from '../peers';
import type { UpgradeTarget } from '../upgrade-routing';
import { webSocketsOf, type WebSocketEndpoint } from './endpoints';
import { abortOnClose } from './signal';
import { end, expel, holdMessages, OWN, releaseHeld, socketClass, type PlainSocket } from './socket';

/** A peer that hasn't answered one ping by the next is cut, so a dead one lasts 50 seconds at most. */
const PING_EVERY = 25_000;
const [POLICY_VIOLATION, INTERNAL_ERROR, TRY_AGAIN_LATER] = [1008, 1011, 1013];

const ENDPOINT = Symbol('websocket endpoint');
type Routed = Context & { [ENDPOINT]?: WebSocketEndpoint };

function onReaderEnd(this: PlainSocket, why: DisconnectReason): void {
  expel(this, why === 'unavailable' ? TRY_AGAIN_LATER : POLICY_VIOLATION, why);
}

/** Serves the app's `@websocket` methods. */
export class PlainServer {
  readonly #needs: SocketsNeeds;
  readonly #ws: WebSocketServer;
  readonly #router = new Router();
  readonly #paths = new RouteTree<WebSocketEndpoint>();
  readonly #endpoints: WebSocketEndpoint[] = [];
  readonly #sockets = new Set<PlainSocket>();
  /** The header lines for the 101 that is being written. */
  #headers: string[] = [];
  #heartbeat: NodeJS.Timeout | undefined;
  #isClosing = false;

  /** `first` is the class to name if `ws` is missing. */
  constructor(needs: SocketsNeeds, first: Part) {
    this.#needs = needs;
    const { WebSocket, WebSocketServer } = loadPeer('ws', needs.app.cwd, `@websocket on ${first.where()}`);
    this.#ws = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      // To `ws`, 0 means no limit.
      maxPayload: Math.min(Math.max(needs.parameters.get<number>('body limit'), 1), 2 ** 31 - 1),
      WebSocket: socketClass(WebSocket, {
        fail: (socket, error) => this.#fail(socket, error),
        onClose: (socket) => this.#forget(socket),
      }),
    });
    this.#ws.on('headers', (lines) => lines.push(...this.#headers));
  }

  async wire(parts: readonly Part[], faults: Faults): Promise<void> {
    for (const endpoint of parts.flatMap((part) => faults.attempt(() => webSocketsOf(part)) ?? [])) {
      const { verb, path, part, member } = endpoint;
      try {
        const handler = await composeSteps<Routed>(this.#needs.features, endpoint, (ctx) => {
          // This throws if looking the user up failed, and a socket must not take that user for a stranger.
          void ctx.state.user;
          ctx[ENDPOINT] = endpoint;
          accept(ctx);
        });
        this.#router.add({ verb, path, handler, where: part.where(member) });
        this.#paths.add(verb, path, endpoint);
        this.#endpoints.push(endpoint);
      } catch (error) {
        faults.add(error);
      }
    }
  }

  attach(handshakes: Handshakes): UpgradeTarget {
    const dispatch = this.#router.dispatcher(() => {});
    const handler = (ctx: Context): ReturnType<typeof dispatch> => {
      if (this.#isClosing) throw closingError();
      this.#needs.sessions.refuseCrossSiteHandshake(ctx);
      return dispatch(ctx);
    };
    return {
      serves: (url) => this.#serves(url),
      upgrade: (request, socket, head) =>
        handshakes.upgrade(request, socket, handler, (ctx) => this.#complete(ctx, request, socket, head)),
    };
  }

  describe(): NonNullable<AppDescription['websockets']> {
    return this.#endpoints.map(({ path, part, member, steps }) => ({
      path,
      handler: part.label(member),
      steps: [...steps],
    }));
  }

  measure(): Measurement[] {
    const counts = new Map(this.#endpoints.map((endpoint) => [endpoint, 0]));
    for (const { [OWN]: state } of this.#sockets)
      counts.set(state.endpoint, (counts.get(state.endpoint) ?? 0) + 1);
    return [...counts].map(([{ path }, value]) => ({
      value,
      labels: { 'ravel.socket.kind': 'websocket', 'ravel.route': path },
    }));
  }

  async close(timeout: number): Promise<void> {
    this.#isClosing = true;
    // From here on `ws` answers 503 to a handshake whose guards were still running.
    this.#ws.close();
    for (const socket of this.#sockets) end(socket, GOING_AWAY);
    await repeatUntil(() => this.#sockets.size === 0, Math.min(timeout, 2 * CLOSE_GRACE));
  }

  #serves(url: string): boolean {
    try {
      const path = readable(url.split('?', 1)[0] ?? '').replace(/\/$/, '');
      return url.startsWith('/') && this.#paths.find('GET', path, []) !== undefined;
    } catch {
      // The path has a broken escape. As a plain request, it gets its 400.
      return false;
    }
  }

  /** Writes the 101, and returns false if `ws` refused the handshake or the client has left. */
  #complete(ctx: Routed, request: IncomingMessage, socket: Socket, head: Buffer): boolean {
    this.#headers = Object.entries(ctx.res.getHeaders()).flatMap(([name, value = []]) =>
      /^(?:content-(?:type|length)|connection|upgrade|transfer-encoding|sec-websocket-.*)$/.test(name)
        ? []
        : [value].flat().map((each) => `${name}: ${each}`),
    );
    let opened: PlainSocket | undefined;
    this.#ws.handleUpgrade(request, socket, head, (each) => (opened = each as PlainSocket));
    if (opened) this.#open(opened, ctx, ctx[ENDPOINT] as WebSocketEndpoint);
    return opened !== undefined;
  }

  #open(socket: PlainSocket, ctx: Context, endpoint: WebSocketEndpoint): void {
    socket[OWN] = { endpoint, reader: undefined, isAlive: true, isMuted: false, held: undefined };
    this.#sockets.add(socket);
    this.#heartbeat ??= detached(this.#needs, () => setInterval(this.#ping, PING_EVERY).unref());
    try {
      socket[OWN].reader = this.#needs.auth.watch(ctx, endpoint, onReaderEnd.bind(socket));
      abortOnClose(ctx, socket);
      const result = endpoint.part.call(endpoint.member, socket, ctx) as
        Partial<Promise<unknown>> | undefined;
      if (typeof result?.then !== 'function') return;
      if (socket.listenerCount('message') === 0) holdMessages(socket);
      result.then(
        () => releaseHeld(socket),
        (error: unknown) => this.#fail(socket, error),
      );
    } catch (error) {
      this.#fail(socket, error);
    }
  }

  #fail(socket: PlainSocket, error: unknown): void {
    const { part, name } = socket[OWN].endpoint;
    // Work that was handed ctx.signal ends this way when the socket closes.
    const isAbort = socket.readyState === socket.CLOSED && (error as Error | null)?.name === 'AbortError';
    if (!isAbort) this.#needs.logs.logger(part.name).error('%s failed:', name, error);
    expel(socket, INTERNAL_ERROR);
  }

  #forget(socket: PlainSocket): void {
    socket[OWN].reader?.stop();
    this.#sockets.delete(socket);
    if (this.#sockets.size > 0) return;
    clearInterval(this.#heartbeat);
    this.#heartbeat = undefined;
  }

  readonly #ping = (): void => {
    for (const socket of this.#sockets) {
      const state = socket[OWN];
      // A paused socket reads no pong. If its peer is gone, writing the ping fails in the end.
      if (!state.isAlive && !socket.isPaused) socket.terminate();
      else socket.ping();
      state.isAlive = false;
    }
  };
}
