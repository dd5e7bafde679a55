// Server-sent events. `eventStream` and live lists are both a StreamBody.
export { eventStream } from './event-stream';
export { frameOf, retryFrame, type ServerSentEvent } from './frames';
export { setStreamHeaders, StreamBody } from './stream-body';
export { Streams } from './streams';
