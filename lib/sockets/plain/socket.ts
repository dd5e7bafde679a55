import type { WebSocket } from 'ws';
import type { AuthenticatedConnection } from '../../core/kernel';
import type { ContextValues, Work } from '../../core/unit-of-work';
import { CLOSE_GRACE } from '../closing';
import { FRAME_OVERHEAD, SlowReaders } from '../slow-readers';
import type { WebSocketEndpoint } from './endpoints';

/** Reading pauses at this many messages, or bytes, that wait for the handler to listen. */
const MAX_HELD_MESSAGES = 100;
const MAX_HELD_BYTES = 1024 * 1024;

/** The key of our fields. The app may put its own on a socket, under any name. */
export const STATE = Symbol('ravel');

const QUEUED_FRAMES = Symbol('queued frames');

/** The messages that arrived before an async handler began to listen. */
interface HeldMessages {
  readonly messages: unknown[][];
  bytes: number;
}

const isFull = ({ messages, bytes }: HeldMessages): boolean =>
  messages.length >= MAX_HELD_MESSAGES || bytes >= MAX_HELD_BYTES;

/** What Ravel keeps on a socket. */
interface SocketState {
  readonly endpoint: WebSocketEndpoint;
  /** The context values that its handler ran in. */
  readonly values: ContextValues | undefined;
  /** There for a signed-in user. */
  authenticated: AuthenticatedConnection | undefined;
  /** Whether the peer has sent anything since the last ping. */
  isAlive: boolean;
  /** Set once the peer's messages are to be ignored, while it has yet to answer the close frame. */
  isMuted: boolean;
  held: HeldMessages | undefined;
}

export type PlainSocket = WebSocket & { [STATE]: SocketState };

/** What a socket needs from its server. */
export interface SocketHost {
  readonly work: Work;
  /** One of the app's listeners has thrown. */
  fail(socket: PlainSocket, error: unknown): void;
  onClose(socket: PlainSocket): void;
}

type Sender = WebSocket & { [QUEUED_FRAMES]: number };
type SendCallback = (error?: Error) => void;

/** What a socket has yet to send. */
const backlogOf = (socket: Sender): number => socket.bufferedAmount + socket[QUEUED_FRAMES] * FRAME_OVERHEAD;

/** Counts a frame that has to wait. The callback that it gives stops counting it, and calls the app's. */
function countUntilSent(socket: Sender, callback: SendCallback | undefined): SendCallback {
  socket[QUEUED_FRAMES]++;
  return (error) => {
    socket[QUEUED_FRAMES]--;
    callback?.(error);
  };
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
  socket[STATE].isMuted = true;
  end(socket, code, reason);
}

/** Hands the held messages to the listeners, and holds no more. */
export function releaseHeld(socket: PlainSocket): void {
  const { held } = socket[STATE];
  if (!held) return;
  socket[STATE].held = undefined;
  if (isFull(held)) socket.resume();
  for (const args of held.messages) socket.emit('message', ...args);
}

/** Keeps messages until the socket has a listener for them, or `releaseHeld` is called. */
export function holdMessages(socket: PlainSocket): void {
  socket[STATE].held = { messages: [], bytes: 0 };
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
  const slowReaders = new SlowReaders<Sender>(backlogOf, (socket) => socket.terminate());

  /** Notes an event, and returns whether the listeners are to hear it now. */
  function admit(socket: PlainSocket, event: string | symbol, args: unknown[]): boolean {
    const state = socket[STATE];
    if (event === 'close') host.onClose(socket);
    else if (event === 'pong' || event === 'ping' || event === 'message') state.isAlive = true;
    if (event !== 'message') return true;
    const { held, isMuted } = state;
    if (isMuted) return false;
    if (!held) return true;
    held.messages.push(args);
    held.bytes += (args[0] as { byteLength?: number }).byteLength ?? 0;
    if (isFull(held)) socket.pause();
    return false;
  }

  function callListener(
    socket: PlainSocket,
    listener: (...args: unknown[]) => unknown,
    args: unknown[],
  ): void {
    try {
      const result = listener.apply(socket, args);
      if (result instanceof Promise) result.catch((error: unknown) => host.fail(socket, error));
    } catch (error) {
      host.fail(socket, error);
    }
  }

  class RavelWebSocket extends Base {
    [QUEUED_FRAMES] = 0;
    [STATE]: SocketState | undefined = undefined;

    override emit(event: string | symbol, ...args: unknown[]): boolean {
      // `ws` emits 'open' before it hands the socket over.
      if (!this[STATE]) return false;
      const socket = this as PlainSocket;
      if (!admit(socket, event, args)) return true;
      // An 'error' with no listener is dropped: `ws` has closed the socket, with the code that tells the peer why.
      const listeners = this.rawListeners(event) as ((...args: unknown[]) => unknown)[];
      if (listeners.length === 0) return false;
      const { values } = socket[STATE];
      for (const listener of listeners)
        host.work.begin(() => callListener(socket, listener, args), values && { values });
      return true;
    }

    override send(data: unknown, options?: unknown, callback?: unknown): void {
      if (typeof options === 'function') return this.send(data, {}, options);
      const before = backlogOf(this);
      // `ws` doesn't tell how many frames wait. They are counted only once there is a backlog, which is rare.
      const given = callback as SendCallback | undefined;
      const onSent = this.bufferedAmount > 0 ? countUntilSent(this, given) : given;
      super.send(data as string, options as object, onSent);
      if (this.readyState !== this.CLOSED) slowReaders.noteWrite(this, before, backlogOf(this));
    }
  }
  return RavelWebSocket;
}
