import type { WebSocket } from 'ws';
import type { AuthenticatedConnection } from '../../core/kernel';
import { CLOSE_GRACE } from '../closing';
import { FRAME_OVERHEAD, SlowReaders } from '../slow-readers';
import type { WebSocketEndpoint } from './endpoints';

/** Reading pauses at this many messages, or bytes, that wait for the handler to listen. */
const [MAX_HELD, MAX_HELD_BYTES] = [100, 1024 * 1024];

/** The key of our fields. The app may put its own on a socket, under any name. */
export const OWN = Symbol('ravel');

/** What Ravel keeps on a socket. */
interface SocketState {
  readonly endpoint: WebSocketEndpoint;
  /** There for a signed-in user. */
  reader: AuthenticatedConnection | undefined;
  /** Whether the peer has sent anything since the last ping. */
  isAlive: boolean;
  /** Set once the peer may no longer be heard, though it has yet to answer the close frame. */
  isMuted: boolean;
  /** The messages that arrived before an async handler began to listen. */
  held: { messages: unknown[][]; bytes: number } | undefined;
}

export type PlainSocket = WebSocket & { [OWN]: SocketState };

/** What a socket tells its server. */
export interface SocketHost {
  /** One of the app's listeners has thrown. */
  fail(socket: PlainSocket, error: unknown): void;
  onClose(socket: PlainSocket): void;
}

/** What a socket has yet to send. */
function backlogOf(socket: WebSocket): number {
  const bytes = socket.bufferedAmount;
  if (bytes === 0) return 0;
  // Only the stream knows how many chunks wait, and its public `writableBuffer` copies them. A frame is two.
  const { _socket: stream } = socket as { _socket?: { _writableState?: { buffered?: unknown[] } } };
  return bytes + ((stream?._writableState?.buffered?.length ?? 0) / 2) * FRAME_OVERHEAD;
}

/** Closes a socket, and cuts it if the peer doesn't answer in time. */
export function end(socket: WebSocket, code: number, reason?: string): void {
  if (socket.readyState === socket.CLOSED) return;
  socket.close(code, reason);
  // A paused socket would never read the answer.
  socket.resume();
  setTimeout(() => socket.terminate(), CLOSE_GRACE).unref();
}

/** Closes a socket, and drops whatever its peer still sends. */
export function expel(socket: PlainSocket, code: number, reason?: string): void {
  socket[OWN].isMuted = true;
  end(socket, code, reason);
}

/** Hands the held messages to the listeners, and holds no more. */
export function releaseHeld(socket: PlainSocket): void {
  const { held } = socket[OWN];
  if (!held) return;
  socket[OWN].held = undefined;
  if (held.messages.length >= MAX_HELD || held.bytes >= MAX_HELD_BYTES) socket.resume();
  for (const args of held.messages) socket.emit('message', ...args);
}

/** Keeps messages until the socket has a listener for them, or `releaseHeld` is called. */
export function holdMessages(socket: PlainSocket): void {
  socket[OWN].held = { messages: [], bytes: 0 };
  const onListener = (event: string): void => {
    if (event !== 'message') return;
    socket.off('newListener', onListener);
    process.nextTick(releaseHeld, socket);
  };
  socket.on('newListener', onListener);
}

/**
 * Makes the class of one server's sockets. Overriding `emit` and `send` costs an idle socket no listener, and
 * lets an error in one of the app's listeners close that socket where it would have ended the process.
 */
export function socketClass(Base: typeof WebSocket, host: SocketHost): typeof WebSocket {
  const slowReaders = new SlowReaders(backlogOf, (socket) => socket.terminate());

  /** Notes an event, and returns whether the listeners are to hear it now. */
  function admit(socket: PlainSocket, event: string | symbol, args: unknown[]): boolean {
    const state = socket[OWN];
    if (event === 'close') host.onClose(socket);
    else if (event === 'pong' || event === 'ping' || event === 'message') state.isAlive = true;
    if (event !== 'message') return true;
    const { held, isMuted } = state;
    if (!held || isMuted) return !isMuted;
    held.messages.push(args);
    held.bytes += (args[0] as { byteLength?: number }).byteLength ?? 0;
    if (held.messages.length >= MAX_HELD || held.bytes >= MAX_HELD_BYTES) socket.pause();
    return false;
  }

  class RavelWebSocket extends Base {
    [OWN]: SocketState | undefined = undefined;

    override emit(event: string | symbol, ...args: unknown[]): boolean {
      // `ws` emits 'open' before it hands the socket over.
      if (!this[OWN]) return false;
      const socket = this as PlainSocket;
      if (!admit(socket, event, args)) return true;
      // An 'error' with no listener is dropped: `ws` has closed the socket, with the code that tells the peer why.
      const listeners = this.rawListeners(event);
      for (const listener of listeners) {
        try {
          const result: unknown = Reflect.apply(listener, this, args);
          if (result instanceof Promise) result.catch((error: unknown) => host.fail(socket, error));
        } catch (error) {
          host.fail(socket, error);
        }
      }
      return listeners.length > 0;
    }

    override send(data: unknown, options?: unknown, callback?: unknown): void {
      const before = backlogOf(this);
      super.send(data as string, options as object, callback as () => void);
      if (this.readyState !== this.CLOSED) slowReaders.noteWrite(this, before, backlogOf(this));
    }
  }
  return RavelWebSocket;
}
