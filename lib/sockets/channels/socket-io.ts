import { EventEmitter } from 'node:events';
import type { Server as HttpServer } from 'node:http';
import type { Namespace, Server, ServerOptions } from 'socket.io';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { SocketsNeeds } from '../needs';
import { loadPeer } from '../peers';
import { deferBroadcasts } from './broadcasts';
import { watchEngines, type Engine } from './engine';
import { excludeIsolatedSessions, Recovery, supportsRecovery } from './recovery';
import { RedisLink } from './redis-link';
import { Rooms } from './rooms';

/** A channel's Socket.IO namespace, with what Ravel adds to it. */
export interface ChannelNamespace {
  readonly namespace: Namespace;
  readonly rooms: Rooms;
  /** There with `connectionStateRecovery`. */
  readonly recovery: Recovery | undefined;
}

/** One app's Socket.IO server, made from its parameters. */
export class SocketIo {
  readonly #needs: SocketsNeeds;
  readonly #namespaces = new Map<string, ChannelNamespace>();
  readonly #hasRecovery: boolean;

  readonly server: Server;
  /** The open transports. */
  readonly engines: ReadonlySet<Engine>;
  readonly redis: RedisLink | undefined;
  /** The start of the URLs that it serves. */
  readonly prefix: string;
  /**
   * Socket.IO listens to this in place of the app's server, whose listeners it would otherwise rearrange. Its
   * events are `request` and `upgrade`.
   */
  readonly gateway = new EventEmitter();

  constructor(needs: SocketsNeeds) {
    this.#needs = needs;
    const { parameters, store, app } = needs;
    const { Server } = loadPeer(app, 'socket.io', 'A Channel');
    const given = parameters.get<Partial<ServerOptions> | null>('socket options') ?? {};
    const recovery = given.connectionStateRecovery;
    this.#hasRecovery = !!recovery;
    this.redis = store.isShared && !given.adapter ? new RedisLink(needs) : undefined;
    const options: Partial<ServerOptions> = {
      maxHttpBufferSize: Math.min(Math.max(parameters.get<number>('body limit'), 1), 2 ** 31 - 1),
      ...given,
      ...(this.redis && { adapter: this.redis.adapter }),
      // By default a recovered connection would skip the guards.
      ...(recovery && { connectionStateRecovery: { ...recovery, skipMiddlewares: false } }),
    };
    try {
      this.server = new Server(options).attach(this.gateway as HttpServer);
    } catch (cause) {
      const problem = `Socket.IO refused 'socket options': ${messageOf(cause)}`;
      throw new UsageError('RAVEL_PARAMETER_INVALID', problem, { cause });
    }
    if (recovery && !supportsRecovery(this.server.sockets.adapter)) {
      const adapter = this.redis ? "Socket.IO's Redis adapter, which joins the replicas," : "its 'adapter'";
      throw new UsageError(
        'RAVEL_PARAMETER_INVALID',
        `'socket options' has connectionStateRecovery, but ${adapter} stores no sessions. Remove that option, or give an 'adapter' that supports it, such as @socket.io/redis-streams-adapter.`,
      );
    }
    this.prefix = this.server.path() + (given.addTrailingSlash === false ? '' : '/');
    this.engines = watchEngines(this.server.engine, options.maxHttpBufferSize as number);
  }

  /** The paths of the namespaces that have been asked for. */
  get paths(): string[] {
    return [...this.#namespaces.keys()];
  }

  namespaceAt(path: string): ChannelNamespace {
    const known = this.#namespaces.get(path);
    if (known) return known;
    const namespace = this.server.of(path);
    // Each of these wraps the adapter's methods. Rooms comes last, so that it sees the caller's values at the
    // moment of an emit, and the others see the adapter's names for the rooms.
    if (this.#hasRecovery) excludeIsolatedSessions(namespace.adapter);
    deferBroadcasts(namespace, this.#needs);
    const rooms = new Rooms(namespace.adapter);
    const recovery = this.#hasRecovery ? new Recovery(this.#needs, namespace, rooms) : undefined;
    const made = { namespace, rooms, recovery };
    this.#namespaces.set(path, made);
    return made;
  }

  async stop(): Promise<void> {
    this.redis?.close();
    const namespaces = new Set([this.server.sockets]);
    for (const { namespace } of this.#namespaces.values()) namespaces.add(namespace);
    for (const { adapter } of namespaces) await adapter.close();
  }
}
