import { ServerResponse } from 'node:http';
import { BEFORE } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import { usesOf } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from '../../core/container';
import { ApplicationError, suggest, type Faults } from '../../core/errors';
import { joinPaths } from '../../http/server';
import type { ChannelDescription, Handler, Measurement } from '../../core/kernel';
import { closingError } from '../closing';
import type { Handshakes } from '../handshakes';
import type { SocketsNeeds } from '../needs';
import type { ChannelEmitter } from '../types';
import type { UpgradeTarget } from '../../http/server';
import { Admission, refusalOf } from './admission';
import { closeChannels } from './close';
import type { OpenChannel } from './connection';
import { problemOf } from './context';
import { composeChannel } from './endpoints';
import { SocketIo } from './socket-io';

/** Serves the app's Channels, and emits to their clients. */
export class ChannelServer {
  readonly #needs: SocketsNeeds;
  readonly #channels = new Map<string, OpenChannel>();
  readonly #admissions: Admission[] = [];
  #socketIo: SocketIo | undefined;
  #isWired = false;
  #isSubscribed = false;
  #isClosing = false;

  constructor(needs: SocketsNeeds) {
    this.#needs = needs;
  }

  get #io(): SocketIo {
    if (this.#socketIo) return this.#socketIo;
    this.#socketIo = new SocketIo(this.#needs);
    if (this.#isSubscribed) void this.subscribe();
    return this.#socketIo;
  }

  /** A path that is asked for before the channels are known, as by a constructor, is checked in `wire`. */
  emitterAt(given: string): ChannelEmitter {
    if (typeof given !== 'string')
      throw new UsageError('RAVEL_BAD_ARGUMENT', "sockets.of() takes a channel's path, such as '/chat'.");
    const path = this.#channels.has(given) ? given : joinPaths(given);
    if (this.#isWired) this.#checkKnown(path);
    return this.#io.namespaceAt(path).namespace;
  }

  async wire(parts: readonly Part[], faults: Faults): Promise<void> {
    const needs = this.#needs;
    for (const part of parts) {
      try {
        const endpoints = await composeChannel(needs.features, part, faults);
        const { path } = endpoints;
        const other = this.#channels.get(path)?.part;
        if (other) {
          throw new UsageError(
            'RAVEL_DUPLICATE_ROUTE',
            `The channel ${path} is served twice: by ${other.where()}, and by ${part.where()}. Change or remove one.`,
          );
        }
        const log = needs.logs.logger(part.name);
        if (usesOf(BEFORE, part.decorations).length > 0) {
          log.warn(
            "The @before given to app.decorateRoutes() needs a request, so it doesn't run for the channel %s. If it is a guard, write it with defineStep().",
            path,
          );
        }
        this.#channels.set(path, { ...endpoints, needs, log, connections: new Set(), isClosing: false });
      } catch (error) {
        faults.add(error);
      }
    }
    const io = parts.length > 0 ? faults.attempt(() => this.#io) : this.#socketIo;
    for (const path of io?.paths ?? []) faults.attempt(() => this.#checkKnown(path));
    this.#isWired = true;
  }

  attach(handshakes: Handshakes): UpgradeTarget {
    const io = this.#io;
    for (const [path, channel] of this.#channels) {
      const namespace = io.namespaceAt(path);
      const admission = new Admission(channel, namespace, handshakes);
      this.#admissions.push(admission);
      namespace.namespace.use((socket, next) => void admission.admit(socket, next));
    }
    // Socket.IO always has the namespace '/', and would let anyone in.
    if (!this.#channels.has('/')) {
      const unknown = refusalOf(problemOf(new ApplicationError.NotFound('There is no channel at /.')));
      io.server.use((_socket, next) => next(unknown));
    }
    return {
      serves: (url) => url.startsWith(io.prefix) && io.gateway.listenerCount('upgrade') > 0,
      upgrade: (request, socket, head) => {
        const { http } = this.#needs;
        try {
          this.#checkHandshake(http.koa.createContext(request, new ServerResponse(request)) as never);
        } catch (error) {
          const refuse = (): never => {
            throw error;
          };
          return handshakes.upgrade(request, socket, { handler: refuse, complete: () => false });
        }
        io.gateway.emit('upgrade', request, socket, head);
      },
    };
  }

  /** Hands Socket.IO its HTTP requests: those of clients that poll, and those for its client script. */
  pollingLayer(next: Handler<Context>): Handler<Context> {
    if (this.#channels.size === 0) return next;
    const { prefix, gateway } = this.#io;
    return (ctx) => {
      const { url = '' } = ctx.req;
      if (!url.startsWith(prefix)) return next(ctx);
      // Any page may load the script. A client that is connected already has to get its last packets.
      if (ctx.query.sid !== undefined) this.#needs.sessions.refuseCrossSiteHandshake(ctx);
      else if (ctx.query.transport !== undefined) this.#checkHandshake(ctx);
      ctx.respond = false;
      ctx.res.statusCode = 200;
      // The packets and timers that this sets off are no part of the request that carried them.
      this.#needs.work.begin(() => gateway.emit('request', ctx.req, ctx.res));
    };
  }

  describe(): ChannelDescription[] {
    return [...this.#channels.values()].map(({ path, part, connection, messages }) => ({
      path,
      className: part.label(),
      steps: [...connection.endpoint.steps],
      messages: [...messages].map(([name, { endpoint }]) => ({
        name,
        handler: part.label(endpoint.member),
        steps: [...endpoint.steps],
      })),
    }));
  }

  measure(): Measurement[] {
    return [...this.#channels.values()].map(({ path, connections }) => ({
      value: connections.size,
      labels: { 'ravel.socket.kind': 'channel', 'ravel.route': path },
    }));
  }

  /** Subscribes to the other replicas' broadcasts. It never rejects. */
  async subscribe(): Promise<void> {
    this.#isSubscribed = true;
    await this.#socketIo?.redis?.open();
  }

  /** Resolves to false if messages were still under way at the timeout. */
  async close(timeout: number): Promise<boolean> {
    this.#isClosing = true;
    if (!this.#socketIo) return true;
    return closeChannels(this.#socketIo.engines, [...this.#channels.values()], this.#admissions, timeout);
  }

  async stop(): Promise<void> {
    await this.#socketIo?.stop();
  }

  #checkHandshake(ctx: Context): void {
    if (this.#isClosing) throw closingError();
    this.#needs.sessions.refuseCrossSiteHandshake(ctx);
  }

  #checkKnown(path: string): void {
    // With no Channel of its own, an app can still emit to those of other apps on its Redis.
    if (this.#channels.has(path) || (this.#channels.size === 0 && this.#needs.store.isShared)) return;
    const advice = suggest(path, this.#channels.keys()) || ' Register its Channel with app.routes().';
    throw new UsageError(
      'RAVEL_CHANNEL_UNKNOWN',
      `sockets.of() names '${path}', which is no channel.${advice}`,
    );
  }
}
