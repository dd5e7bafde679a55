// Server-sent events. `eventStream` and live lists are both a StreamBody.
export { eventStream } from './event-stream';
export { frameOf, type ServerSentEvent } from './frames';
export { StreamBody } from './stream-body';
export { Streams } from './streams';
