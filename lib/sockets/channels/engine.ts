// The bounds on Engine.IO, the layer of Socket.IO that carries a client's packets by WebSocket or by polling.
import type { Server, Socket } from 'socket.io';
import type { WebSocket } from 'ws';
import { CLOSE_GRACE } from '../closing';
import { FRAME_OVERHEAD, SlowReaders } from '../slow-readers';

/** One client's transport, which all its channels share. */
export type Engine = Socket['conn'];

const TRY_AGAIN_LATER = 1013;
const MESSAGE_TOO_BIG = 1009;

/** The bytes in the write buffer. */
const QUEUED = Symbol('queued bytes');
/** The bytes of the message being received, which is one text packet and then its binary attachments. */
const RECEIVED = Symbol('received bytes');
type Counted = Engine & { [QUEUED]: number; [RECEIVED]: number };

/** The WebSocket of a client that isn't polling. */
export const webSocketOf = ({ transport }: Engine): WebSocket | undefined =>
  transport.name === 'websocket' ? (transport as unknown as { socket: WebSocket }).socket : undefined;

/** Whether packets wait for the transport to take them. */
export const hasQueued = (engine: Engine): boolean =>
  (engine as unknown as { writeBuffer: unknown[] }).writeBuffer.length > 0;

/** The size of a packet's data. Text is counted in characters, which takes no pass over it. */
export const sizeOf = (data: unknown): number =>
  typeof data === 'string' ? data.length : ((data as ArrayBuffer | undefined)?.byteLength ?? 0);

/** Ends a transport at once, and drops what it had yet to send. */
export function cut(engine: Engine): void {
  webSocketOf(engine)?.terminate();
  engine.close(true);
}

/** Closes a transport with a code, after which a stock client connects again. */
export function closeForRetry(engine: Engine, code = TRY_AGAIN_LATER): void {
  webSocketOf(engine)?.close(code);
  engine.close(true);
}

const backlogOf = (engine: Counted): number =>
  (hasQueued(engine) ? engine[QUEUED] : 0) + (webSocketOf(engine)?.bufferedAmount ?? 0);

/** Bounds what each client may send in one message, and what it may leave unread. */
export function boundEngine(server: Server['engine'], mostBytes: number): void {
  const slowReaders = new SlowReaders(backlogOf, cut);

  function onWrite(this: Counted, { data }: { data?: unknown }): void {
    const size = sizeOf(data) + FRAME_OVERHEAD;
    const before = this.transport.writable ? 0 : backlogOf(this);
    this[QUEUED] = (hasQueued(this) ? this[QUEUED] : 0) + size;
    slowReaders.noteWrite(this, before, before + size);
  }

  // Engine.IO bounds each packet, but a message may have ten attachments.
  function onData(this: Counted, data: unknown): void {
    if (typeof data === 'string') this[RECEIVED] = data.length;
    else if ((this[RECEIVED] += sizeOf(data)) > mostBytes) closeForRetry(this, MESSAGE_TOO_BIG);
  }

  // `ws` would wait 30 seconds for a close frame that a dead peer never sends.
  function onClose(this: Engine): void {
    const socket = webSocketOf(this);
    if (socket && socket.readyState !== socket.CLOSED)
      setTimeout(() => socket.terminate(), CLOSE_GRACE).unref();
  }

  // These go before Socket.IO's own listeners, so that an oversized message is never decoded.
  server.prependListener('connection', (engine: Counted) => {
    engine[QUEUED] = engine[RECEIVED] = 0;
    engine.on('packetCreate', onWrite).on('data', onData).on('close', onClose);
  });
}
