import { internalsOf } from '../app/built-ins';
import { EXTENSION, type Extension } from '../core/kernel';
import { SocketsFeature } from './feature';
import type { ChannelEmitter } from './types';

/** @internal */
export const SOCKETS: Extension<SocketsFeature> = {
  create(app) {
    const feature = new SocketsFeature(internalsOf(app, 'ravel/sockets'));
    feature.provides.push([Sockets, new Sockets(feature)]);
    return feature;
  },
};

/**
 * Emits to a channel's clients from anywhere: a Module, a route or a job.
 *
 * @example
 * ```ts
 * import { inject, Module } from 'ravel';
 * import { Sockets } from 'ravel/sockets';
 *
 * @inject(Sockets)
 * class Announcements extends Module {
 *   constructor(private readonly sockets: Sockets) {
 *     super();
 *   }
 *
 *   announce(text: string) {
 *     this.sockets.of('/chat').to('lobby').emit('announced', text);
 *   }
 * }
 * ```
 */
export class Sockets {
  /** @internal */
  static readonly [EXTENSION] = SOCKETS;

  readonly #feature: SocketsFeature;

  /** @internal */
  constructor(feature: SocketsFeature) {
    this.#feature = feature;
  }

  /** The clients of the channel at that path, which includes any prefix that it was registered with. */
  of(path: string): ChannelEmitter {
    return this.#feature.emitterAt(path);
  }
}
