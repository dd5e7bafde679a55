import { UsageError } from '../../decorators/usage-error';
import { internalsOf } from '../app/built-ins';
import { Component } from '../app/components';
import { BASE_PATH, ROLE } from '../core/container';
import { EXTENSION, INTERNALS } from '../core/kernel';
import { SOCKETS } from './sockets';
import type { ChannelEmitter, RoomEmitter } from './types';

/**
 * A Socket.IO namespace, whose `@message` methods handle what its clients emit. Register it with
 * `app.routes()`. The class's guards run when a client connects.
 *
 * @example
 * ```ts
 * import { authenticated } from 'ravel';
 * import { Channel, message, type ChannelContext } from 'ravel/sockets';
 *
 * @authenticated
 * class Chat extends Channel {
 *   constructor() {
 *     super('/chat');
 *   }
 *
 *   connect(ctx: ChannelContext) {
 *     void ctx.client.join('lobby');
 *   }
 *
 *   @message('wave')
 *   wave(ctx: ChannelContext) {
 *     this.to('lobby').emit('waved', ctx.client.id);
 *   }
 * }
 * ```
 */
export class Channel extends Component {
  /** @internal */
  static readonly [ROLE]: string = 'channel';
  /** @internal */
  static readonly [EXTENSION] = SOCKETS;

  /** The path that it was constructed with. */
  declare readonly basePath: string;

  /** The path is the namespace that clients connect to: `io('/chat')`. */
  constructor(basePath: string) {
    super();
    Object.assign(this, { basePath, [BASE_PATH]: basePath });
  }

  /** The clients in a room, or in any of several, on every replica. */
  to(room: string | string[]): RoomEmitter {
    return this.#clients.to(room);
  }

  /** Emits an event to all the channel's clients, on every replica. Inside a transaction it waits for the commit. */
  emit(event: string, ...args: unknown[]): void {
    this.#clients.emit(event, ...args);
  }

  get #clients(): ChannelEmitter {
    if (!(INTERNALS in this.app)) {
      throw new UsageError(
        'RAVEL_NO_APP',
        `${this.constructor.name} emits, but no app constructed it. Register it with an app, or in a unit test stub its to() and emit().`,
      );
    }
    return internalsOf(this.app, 'A Channel').features.extension(SOCKETS).emitterOf(this);
  }
}
