import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { WebSocketServer } from 'ws';
import type { Context } from '../../../decorators/context';
import type { DisconnectReason } from '../../core/kernel';
import type { Part } from '../../core/container';
import type { Faults } from '../../core/errors';
import { readable, Router, RouteTree } from '../../http/server';
import { composeSteps, type AppDescription, type Measurement } from '../../core/kernel';
import { currentValues, withValues, type ContextValues } from '../../core/unit-of-work';
import {
  CLOSE_GRACE,
  closingError,
  GOING_AWAY,
  INTERNAL_ERROR,
  isAbortError,
  POLICY_VIOLATION,
  repeatUntil,
  TRY_AGAIN_LATER,
} from '../closing';
import { accept, type Handshakes } from '../handshakes';
import type { SocketsNeeds } from '../needs';
import { loadPeer } from '../peers';
import type { UpgradeTarget } from '../../http/server';
import { webSocketsOf, type WebSocketEndpoint } from './endpoints';
import { abortOnClose } from './signal';
import { end, expel, holdMessages, STATE, releaseHeld, socketClass, type PlainSocket } from './socket';

/** A peer that hasn't answered one ping by the next is cut, so a dead one lasts 50 seconds at most. */
const PING_INTERVAL = 25_000;

/** What a handshake had when it came through all its steps. */
interface Accepted {
  readonly endpoint: WebSocketEndpoint;
  readonly values: ContextValues | undefined;
}

const ACCEPTED = Symbol('accepted');
type Handshake = Context & { [ACCEPTED]?: Accepted };

/** The subprotocol that the app set, if the client offered it. Where the app set none, the client's first. */
function chooseProtocol(offered: Set<string>, ctx: Context): string | false {
  const header = ctx.res.getHeader('sec-websocket-protocol');
  const wanted = header === undefined ? [...offered] : String(header).split(',');
  return wanted.map((name) => name.trim()).find((name) => offered.has(name)) ?? false;
}

/** The headers that the app set, as lines for a 101. Those that belong to the protocol are left to `ws`. */
function headerLines(ctx: Context): string[] {
  const reserved = /^(?:content-(?:type|length)|connection|upgrade|transfer-encoding|sec-websocket-.*)$/;
  return Object.entries(ctx.res.getHeaders())
    .filter(([name]) => !reserved.test(name))
    .flatMap(([name, value = []]) => [value].flat().map((each) => `${name}: ${each}`));
}

function onUserRefused(this: PlainSocket, reason: DisconnectReason): void {
  expel(this, reason === 'unavailable' ? TRY_AGAIN_LATER : POLICY_VIOLATION, reason);
}

/** Serves the app's `@websocket` methods. */
export class PlainServer {
  readonly #needs: SocketsNeeds;
  readonly #ws: WebSocketServer;
  readonly #router = new Router();
  readonly #paths = new RouteTree<WebSocketEndpoint>();
  readonly #endpoints: WebSocketEndpoint[] = [];
  readonly #sockets = new Set<PlainSocket>();
  /** The handshake whose 101 is being written. */
  #upgrading: Context | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #isClosing = false;

  /** `first` is the class to name if `ws` is missing. */
  constructor(needs: SocketsNeeds, first: Part) {
    this.#needs = needs;
    const { WebSocket, WebSocketServer } = loadPeer(needs.app, 'ws', `@websocket on ${first.where()}`);
    this.#ws = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      // To `ws`, 0 means no limit.
      maxPayload: Math.min(Math.max(needs.parameters.get<number>('body limit'), 1), 2 ** 31 - 1),
      handleProtocols: (offered) => chooseProtocol(offered, this.#upgrading as Context),
      WebSocket: socketClass(WebSocket, {
        work: needs.work,
        fail: (socket, error) => this.#fail(socket, error),
        onClose: (socket) => this.#forget(socket),
      }),
    });
    this.#ws.on('headers', (lines) => lines.push(...headerLines(this.#upgrading as Context)));
  }

  async wire(parts: readonly Part[], faults: Faults): Promise<void> {
    for (const endpoint of parts.flatMap((part) => faults.attempt(() => webSocketsOf(part)) ?? [])) {
      const { verb, path, part, member } = endpoint;
      try {
        const handler = await composeSteps<Handshake>(this.#needs.features, endpoint, (ctx) => {
          // This throws if looking the user up failed, and a socket must not take that user for a stranger.
          void ctx.state.user;
          ctx[ACCEPTED] = { endpoint, values: currentValues() };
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
      serves: (url) => this.#endpointAt(url) !== undefined,
      upgrade: (request, socket, head) =>
        handshakes.upgrade(request, socket, {
          endpoint: this.#endpointAt(request.url ?? ''),
          handler,
          complete: (ctx) => this.#complete(ctx, request, socket, head),
        }),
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
    for (const { [STATE]: state } of this.#sockets)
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

  #endpointAt(url: string): WebSocketEndpoint | undefined {
    if (!url.startsWith('/')) return undefined;
    try {
      const path = readable(url.split('?', 1)[0] ?? '').replace(/\/$/, '');
      return this.#paths.find('GET', path, [])?.value;
    } catch {
      // The path has a broken escape. As a plain request, it gets its 400.
      return undefined;
    }
  }

  /** Writes the 101, and returns false if `ws` refused the handshake or the client has left. */
  #complete(ctx: Handshake, request: IncomingMessage, socket: Socket, head: Buffer): boolean {
    let opened: PlainSocket | undefined;
    this.#upgrading = ctx;
    this.#ws.handleUpgrade(request, socket, head, (each) => (opened = each as PlainSocket));
    this.#upgrading = undefined;
    if (!opened) return false;
    const accepted = ctx[ACCEPTED] as Accepted;
    withValues(accepted.values, () => this.#open(opened as PlainSocket, ctx, accepted));
    return true;
  }

  #open(socket: PlainSocket, ctx: Context, { endpoint, values }: Accepted): void {
    const { auth, work } = this.#needs;
    socket[STATE] = {
      endpoint,
      values,
      authenticated: undefined,
      isAlive: true,
      isMuted: false,
      held: undefined,
    };
    this.#sockets.add(socket);
    this.#heartbeat ??= work.begin(() => setInterval(this.#ping, PING_INTERVAL).unref());
    try {
      socket[STATE].authenticated = auth.watch(ctx, endpoint, onUserRefused.bind(socket));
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
    const { part, name } = socket[STATE].endpoint;
    // Work that was handed ctx.signal ends this way when the socket closes.
    const isAbort = socket.readyState === socket.CLOSED && isAbortError(error);
    if (!isAbort) this.#needs.logs.logger(part.name).error('%s failed:', name, error);
    expel(socket, INTERNAL_ERROR);
  }

  #forget(socket: PlainSocket): void {
    socket[STATE].authenticated?.stop();
    this.#sockets.delete(socket);
    if (this.#sockets.size > 0) return;
    clearInterval(this.#heartbeat);
    this.#heartbeat = undefined;
  }

  readonly #ping = (): void => {
    for (const socket of this.#sockets) {
      const state = socket[STATE];
      // A paused socket reads no pong. If its peer is gone, writing the ping fails in the end.
      if (!state.isAlive && !socket.isPaused) socket.terminate();
      else socket.ping();
      state.isAlive = false;
    }
  };
}
