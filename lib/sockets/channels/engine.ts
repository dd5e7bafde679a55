// The bounds on Engine.IO, the layer of Socket.IO that carries a client's packets by WebSocket or by polling.
import type { Server, Socket } from 'socket.io';
import type { WebSocket } from 'ws';
import { CLOSE_GRACE, MESSAGE_TOO_BIG, TRY_AGAIN_LATER } from '../closing';
import { FRAME_OVERHEAD, SlowReaders } from '../slow-readers';

/** One client's transport, which all its channels share. */
export type Engine = Socket['conn'];

/** What is counted for each transport. */
interface Counters {
  /** The bytes that wait for the transport to take them. */
  queuedBytes: number;
  /** The bytes of the message being received, which is one text packet and then its binary attachments. */
  messageBytes: number;
  /** The bytes of all the messages that it has received. */
  receivedBytes: number;
  /** How many channels its client is in. */
  channels: number;
}

const COUNTERS = Symbol('counters');
type Counted = Engine & { [COUNTERS]: Counters };

export const countersOf = (engine: Engine): Counters => (engine as Counted)[COUNTERS];

/**
 * The WebSocket of a client that isn't polling. Engine.IO keeps it private, so it may not be found. The
 * transport is then closed by Engine.IO alone, with no close code.
 */
export function webSocketOf({ transport }: Engine): WebSocket | undefined {
  const { socket } = transport as unknown as { socket?: WebSocket };
  return typeof socket?.terminate === 'function' ? socket : undefined;
}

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

const backlogOf = (engine: Engine): number =>
  countersOf(engine).queuedBytes + (webSocketOf(engine)?.bufferedAmount ?? 0);

/** Bounds what each client may send in one message, and may leave unread. Gives the live set of open transports. */
export function watchEngines(server: Server['engine'], maxMessageBytes: number): ReadonlySet<Engine> {
  const engines = new Set<Engine>();
  const slowReaders = new SlowReaders(backlogOf, cut);

  function onWrite(this: Engine, { data }: { data?: unknown }): void {
    const size = sizeOf(data) + FRAME_OVERHEAD;
    const before = this.transport.writable ? 0 : backlogOf(this);
    countersOf(this).queuedBytes += size;
    slowReaders.noteWrite(this, before, before + size);
  }

  function onFlush(this: Engine): void {
    countersOf(this).queuedBytes = 0;
  }

  // Engine.IO bounds each packet, but a message may have ten attachments.
  function onData(this: Engine, data: unknown): void {
    const counters = countersOf(this);
    const size = sizeOf(data);
    counters.receivedBytes += size;
    counters.messageBytes = typeof data === 'string' ? size : counters.messageBytes + size;
    if (counters.messageBytes > maxMessageBytes) closeForRetry(this, MESSAGE_TOO_BIG);
  }

  function onClose(this: Engine): void {
    engines.delete(this);
    // `ws` would wait 30 seconds for a close frame that a dead peer never sends.
    const socket = webSocketOf(this);
    if (socket && socket.readyState !== socket.CLOSED)
      setTimeout(() => socket.terminate(), CLOSE_GRACE).unref();
  }

  // These go before Socket.IO's own listeners, so that an oversized message is never decoded.
  server.prependListener('connection', (engine: Counted) => {
    engine[COUNTERS] = { queuedBytes: 0, messageBytes: 0, receivedBytes: 0, channels: 0 };
    engine.on('packetCreate', onWrite).on('flush', onFlush).on('data', onData).on('close', onClose);
    engines.add(engine);
  });
  return engines;
}
