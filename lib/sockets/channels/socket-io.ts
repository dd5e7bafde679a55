import { EventEmitter } from 'node:events';
import type { Server as HttpServer } from 'node:http';
import type { Namespace, Server, ServerOptions } from 'socket.io';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { SocketsNeeds } from '../needs';
import { loadPeer } from '../peers';
import { deferBroadcasts } from './broadcasts';
import { boundEngine } from './engine';
import { RedisLink } from './redis-link';

/** One app's Socket.IO server, made from its parameters. */
export class SocketIo {
  readonly #needs: SocketsNeeds;
  readonly #namespaces = new Map<string, Namespace>();

  readonly server: Server;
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
    const { Server } = loadPeer('socket.io', app.cwd, 'A Channel');
    const given = parameters.get<Partial<ServerOptions> | null>('socket options') ?? {};
    const recovery = given.connectionStateRecovery;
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
    this.prefix = this.server.path() + (given.addTrailingSlash === false ? '' : '/');
    boundEngine(this.server.engine, options.maxHttpBufferSize as number);
  }

  /** The paths of the namespaces that have been asked for. */
  get paths(): string[] {
    return [...this.#namespaces.keys()];
  }

  namespaceAt(path: string): Namespace {
    let namespace = this.#namespaces.get(path);
    if (!namespace) {
      this.#namespaces.set(path, (namespace = this.server.of(path)));
      deferBroadcasts(namespace, this.#needs);
    }
    return namespace;
  }

  async stop(): Promise<void> {
    this.redis?.close();
    const namespaces = new Set([this.server.sockets, ...this.#namespaces.values()]);
    for (const { adapter } of namespaces) await adapter.close();
  }
}
