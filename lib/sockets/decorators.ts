import { badArgument, decorator, type MethodDecorator } from '../../decorators/adapter';
import type { Annotation } from '../../decorators/metadata';
import { EXTENSION } from '../core/kernel';
import { MESSAGE, WEBSOCKET } from './annotations';
import { SOCKETS } from './sockets';

/** Socket.IO's own events, which its clients refuse to emit. */
const RESERVED = ['connect', 'connect_error', 'disconnect', 'disconnecting', 'newListener', 'removeListener'];

/** Routes are no class of this entry point, so here the decorator is what brings the feature into an app. */
const WEBSOCKET_WITH_FEATURE: Annotation<string> = Object.assign({ [EXTENSION]: SOCKETS }, WEBSOCKET);

/**
 * Makes a Channel's method handle the messages of that name. What the method returns is the `data` of the
 * client's acknowledgement.
 *
 * @example
 * ```ts
 * import { Channel, message, type ChannelContext } from 'ravel/sockets';
 *
 * class Chat extends Channel {
 *   constructor() {
 *     super('/chat');
 *   }
 *
 *   @message('rooms')
 *   rooms(ctx: ChannelContext) {
 *     return [...ctx.client.rooms];
 *   }
 * }
 * ```
 */
export function message(name: string): MethodDecorator {
  if (typeof name !== 'string' || name === '') throw badArgument(MESSAGE, "needs a name: @message('say')");
  if (RESERVED.includes(name))
    throw badArgument(MESSAGE, `can't be named '${name}', which Socket.IO reserves. Choose another name`);
  return decorator(MESSAGE, name);
}

/**
 * Makes a method of Routes serve a plain WebSocket at a path below the class's base path. The method gets a
 * `ws` socket and the handshake's `ctx`, once the rate limit, the guards and `@before` have passed.
 *
 * @example
 * ```ts
 * import { Routes, type Context } from 'ravel';
 * import { websocket } from 'ravel/sockets';
 * import type { WebSocket } from 'ws';
 *
 * class Echo extends Routes {
 *   constructor() {
 *     super('/echo');
 *   }
 *
 *   @websocket(':name')
 *   echo(socket: WebSocket, ctx: Context) {
 *     socket.on('message', (data) => socket.send(`${ctx.params.name}: ${String(data)}`));
 *   }
 * }
 * ```
 */
export function websocket(path = '/'): MethodDecorator {
  if (typeof path !== 'string') throw badArgument(WEBSOCKET, "takes a path: @websocket('feed/:id')");
  return decorator(WEBSOCKET_WITH_FEATURE, path);
}
