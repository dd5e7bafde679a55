import type { Annotation } from '../../decorators/metadata';

/** Records the name of a message. */
export const MESSAGE: Annotation<string> = {
  name: 'message',
  places: ['channel method'],
  stacks: true,
  makesEndpoint: true,
};

/** Records the path of a plain WebSocket, below its class's base path. */
export const WEBSOCKET: Annotation<string> = {
  name: 'websocket',
  places: ['routes method'],
  stacks: true,
  makesEndpoint: true,
};
