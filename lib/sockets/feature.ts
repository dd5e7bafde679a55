import { usesOf } from '../../decorators/metadata';
import type { Dependency } from '../../decorators/inject';
import { UsageError } from '../../decorators/usage-error';
import type { Part } from '../core/container';
import type { Faults } from '../core/errors';
import type { AppDescription, Feature, Layer, Gauge } from '../core/kernel';
import { WEBSOCKET } from './annotations';
import { channelPathOf } from './channels/endpoints';
import { ChannelServer } from './channels/server';
import { Handshakes } from './handshakes';
import type { SocketsNeeds } from './needs';
import { PlainServer } from './plain/server';
import type { ChannelEmitter } from './types';

/** An app's channels and plain WebSockets. Each kind loads its library only if the app has one. */
export class SocketsFeature implements Feature {
  readonly #needs: SocketsNeeds;
  readonly #channels: ChannelServer;
  /** The part of each constructed Channel. */
  readonly #parts = new Map<object, Part>();
  #cutConnections: (() => void) | undefined;
  #plain: PlainServer | undefined;

  readonly provides: [Dependency, unknown][] = [];
  // This comes after the CORS layer, which lets pages of the trusted origins poll.
  readonly layers: Layer[] = [{ place: 'files', wrap: (next) => this.#channels.pollingLayer(next) }];

  constructor(needs: SocketsNeeds) {
    this.#needs = needs;
    this.#channels = new ChannelServer(needs);
  }

  emitterAt(path: string): ChannelEmitter {
    return this.#channels.emitterAt(path);
  }

  emitterOf(channel: object): ChannelEmitter {
    const part = this.#parts.get(channel);
    if (part) return this.emitterAt(channelPathOf(part));
    throw new UsageError(
      'RAVEL_NOT_INITIALISED',
      `${channel.constructor.name} emits in its constructor, when it can have no clients. Do that in a method.`,
    );
  }

  adopt(part: Part): void {
    if (part.role === 'channel' && part.instance) this.#parts.set(part.instance, part);
  }

  async wire(faults: Faults): Promise<void> {
    const { container, http } = this.#needs;
    await this.#channels.wire([...this.#parts.values()], faults);
    const withSockets = container.parts.filter(
      ({ role, decorations }) =>
        (role === 'routes' || role === 'resource') && usesOf(WEBSOCKET, decorations).length > 0,
    );
    const [first] = withSockets;
    if (first) this.#plain = faults.attempt(() => new PlainServer(this.#needs, first));
    await this.#plain?.wire(withSockets, faults);

    const servers: (ChannelServer | PlainServer)[] = [];
    if (this.#parts.size > 0) servers.push(this.#channels);
    if (this.#plain) servers.push(this.#plain);
    if (servers.length === 0) return;
    this.#cutConnections = http.upgrades.add((host) => {
      const handshakes = new Handshakes(this.#needs, host);
      return servers.map((server) => server.attach(handshakes));
    });
  }

  describe(): Partial<AppDescription> {
    return {
      ...(this.#parts.size > 0 && { channels: this.#channels.describe() }),
      ...(this.#plain && { websockets: this.#plain.describe() }),
    };
  }

  gauges(): Gauge[] {
    const measure: Gauge['measure'] = () => [...this.#channels.measure(), ...(this.#plain?.measure() ?? [])];
    return [
      { name: 'ravel.sockets.open', unit: '{socket}', description: 'Open sockets in this process.', measure },
    ];
  }

  /** An app that is served without `listen()` has to hear the other replicas too. */
  ready(): void {
    void this.#channels.subscribe();
  }

  start(): Promise<void> {
    return this.#channels.subscribe();
  }

  async stopWork(timeout: number): Promise<void> {
    const [areMessagesDone] = await Promise.all([this.#channels.close(timeout), this.#plain?.close(timeout)]);
    this.#cutConnections?.();
    if (!areMessagesDone) {
      this.#needs.logs.root.warn(
        `Socket messages still under way after ${timeout} ms were cut. See 'shutdown timeout'.`,
      );
    }
  }

  stop(): Promise<void> {
    return this.#channels.stop();
  }
}
