export { Channel } from './channel';
export type { ChannelContext, ChannelEmitter, RoomEmitter } from './types';
export { message, websocket } from './decorators';
export { Sockets } from './sockets';
