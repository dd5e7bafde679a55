import type { Event, Socket } from 'socket.io';
import type { State } from '../../../decorators/context';
import { ApplicationError, RavelError } from '../../core/errors';
import { abort, type AuthenticatedConnection, type DisconnectReason } from '../../core/kernel';
import type { Logger } from '../../core/logging';
import type { ContextValues } from '../../core/unit-of-work';
import { clientLeft } from '../../operations/deadlines';
import { closingError, isAbortError } from '../closing';
import type { SocketsNeeds } from '../needs';
import { ChannelInvocation, problemOf, type Problem } from './context';
import { methodCall, type ChannelEndpoints, type Composed } from './endpoints';
import { closeForRetry, countersOf } from './engine';
import type { Rooms } from './rooms';

/** Once this many messages wait, one that asks for an acknowledgement gets 429. */
const MAX_WAITING_MESSAGES = 100;
/** A message with no acknowledgement can't be refused, so more of those may wait. Past these, the client is closed. */
const MAX_BURST_MESSAGES = 10_000;
const MAX_BURST_BYTES = 16 * 1024 * 1024;

type Acknowledge = (reply: { data: unknown } | { error: Problem }) => void;

interface Message {
  readonly handler: Composed;
  readonly data: unknown;
  readonly acknowledge: Acknowledge | undefined;
  /** The bytes that the transport had received when this message arrived. */
  readonly position: number;
}

/** One channel in one app, as its connections see it. */
export interface OpenChannel extends ChannelEndpoints {
  readonly needs: SocketsNeeds;
  readonly log: Logger;
  /** A connection stays here until its messages and its `disconnect` have run. */
  readonly connections: Set<Connection>;
  isClosing: boolean;
}

// These are made once, since a flood would otherwise pay for a stack trace with each message.
const UNKNOWN = problemOf(new ApplicationError.NotFound('The channel has no such message.'));
const TOO_MANY = problemOf(
  new RavelError(
    `${MAX_WAITING_MESSAGES} messages are waiting already. Wait for their acknowledgements.`,
    429,
  ),
);
const BURST_TOO_LONG = problemOf(
  new RavelError('Too many messages are waiting, so the connection is closed. Send them more slowly.', 429),
);
const CLOSING = problemOf(closingError());
const SIGNED_OUT = problemOf(new ApplicationError.Authentication('Sign in first.'));

/** One client in one channel. It runs the client's messages in order, and then the channel's `disconnect`. */
export class Connection {
  readonly #channel: OpenChannel;
  #state: State = {};
  #ip = '';
  #running: ChannelInvocation | undefined;
  #waiting: Message[] | undefined;
  #hasOverflowed = false;
  /** Socket.IO's reason, once the client has left. */
  #disconnectReason: string | undefined;

  readonly client: Socket;
  /** The context values that the channel's `connect` ran in. */
  values: ContextValues | undefined;
  /** There for a signed-in user. */
  authenticated: AuthenticatedConnection | undefined;

  /** Make it before any of the app's code has the socket, so that the app's socket middleware comes after ours. */
  constructor(channel: OpenChannel, client: Socket) {
    this.#channel = channel;
    this.client = client;
    client.use((event, next) => this.#onEvent(event, next));
    // Socket.IO calls the app's own 'disconnect' listeners from inside this method, which any request may call.
    const disconnect = client.disconnect.bind(client);
    client.disconnect = (close) => this.#begin(() => disconnect(close));
  }

  get isBusy(): boolean {
    return this.#running !== undefined;
  }

  /** The client has been accepted. `ctx` is the one that the channel's `connect` was given. */
  open({ state, ip }: ChannelInvocation, rooms: Rooms): void {
    const { client } = this;
    this.#state = state;
    this.#ip = ip;
    this.#channel.connections.add(this);
    countersOf(client.conn).channels++;
    // Its transport closed while connect() ran. disconnect() has to run all the same.
    if (!client.connected) return this.#leave('transport close');
    client.on('disconnecting', () => rooms.remember(client));
    client.on('disconnect', (reason) => this.#leave(reason));
  }

  /** The user has signed out, no longer passes the guards, or can't be checked. */
  expel(reason: DisconnectReason): void {
    const { client } = this;
    const error = reason === 'unavailable' ? CLOSING : SIGNED_OUT;
    for (const { acknowledge } of this.#waiting?.splice(0) ?? []) acknowledge?.({ error });
    // A stock client reconnects after its transport closes, but not after the server has disconnected it.
    if (reason === 'unavailable') return closeForRetry(client.conn);
    const isLastChannel = countersOf(client.conn).channels <= 1;
    client.disconnect(isLastChannel);
  }

  /** Gives up on the messages that have outlasted `shutdown timeout`. */
  abandon(): void {
    this.#waiting = undefined;
    this.#abortRunning(closingError());
  }

  /** Starts a clean unit of work with the connection's values, whichever work called. */
  #begin<T>(work: () => T): T {
    const { values } = this;
    return this.#channel.needs.work.begin(work, values && { values });
  }

  #onEvent([name, ...args]: Event, next: () => void): void {
    // Socket.IO hands over all the packets of one read, even if an earlier one got the client disconnected.
    if (this.#disconnectReason !== undefined || this.#hasOverflowed) return;
    const acknowledge = typeof args.at(-1) === 'function' ? (args.pop() as Acknowledge) : undefined;
    const handler = this.#channel.messages.get(name);
    if (handler) {
      const position = countersOf(this.client.conn).receivedBytes;
      this.#receive({ handler, data: args[0], acknowledge, position });
    }
    // The app may listen on the socket itself. Socket.IO has a listener of its own for 'error'.
    const hasListeners = this.client.listenerCount(name) > 0;
    if (!handler && (!hasListeners || name === 'error')) acknowledge?.({ error: UNKNOWN });
    if (hasListeners) this.#begin(next);
  }

  #receive(message: Message): void {
    const { acknowledge, position } = message;
    if (this.#channel.isClosing) return acknowledge?.({ error: CLOSING });
    if (!this.#running) {
      const isFinished = this.#run(message);
      if (isFinished) this.#runWaiting();
      return;
    }
    this.#waiting ??= [];
    const waiting = this.#waiting;
    if (acknowledge && waiting.length >= MAX_WAITING_MESSAGES) return acknowledge({ error: TOO_MANY });
    const burstBytes = position - (waiting[MAX_WAITING_MESSAGES]?.position ?? position);
    if (waiting.length >= MAX_BURST_MESSAGES || burstBytes > MAX_BURST_BYTES) return this.#overflow();
    waiting.push(message);
  }

  /** Tells the client why, and closes its transport. The messages that are waiting still run, and no later one. */
  #overflow(): void {
    const { log, path } = this.#channel;
    this.#hasOverflowed = true;
    this.#begin(() => {
      log.warn('A client of %s was disconnected, since it sent messages faster than they ran.', path);
      this.client.emit('error', BURST_TOO_LONG);
      this.client.conn.close();
    });
  }

  /** The client has left. What it had sent still runs, as a request does whose client has hung up. */
  #leave(reason: string): void {
    this.#disconnectReason = reason;
    this.authenticated?.stop();
    countersOf(this.client.conn).channels--;
    // The messages of a client that the server itself has disconnected are dropped.
    if (reason === 'server namespace disconnect') this.#waiting = undefined;
    if (this.#running) this.#abortRunning(clientLeft());
    else this.#runWaiting();
  }

  #abortRunning(reason: Error): void {
    const running = this.#running;
    // The signal's listeners are the app's code too.
    if (running) this.#begin(() => abort(running, reason));
  }

  #contextFor(data: unknown): ChannelInvocation {
    const state = { ...this.#state };
    if (this.authenticated) state.user = this.authenticated.user;
    return new ChannelInvocation(this.client, data, state, this.#ip);
  }

  /** Starts a message, and returns whether it has finished already. If not, it goes on with the next by itself. */
  #run(message: Message): boolean {
    const ctx = this.#contextFor(message.data);
    this.#running = ctx;
    if (this.#disconnectReason !== undefined) abort(ctx, clientLeft());
    return this.#begin(() => {
      try {
        const pending = message.handler.run(ctx);
        if (pending) {
          void this.#finish(message, ctx, pending);
          return false;
        }
        message.acknowledge?.({ data: ctx.body });
      } catch (error) {
        this.#fail(message, error);
      }
      return true;
    });
  }

  async #finish(message: Message, ctx: ChannelInvocation, pending: Promise<unknown>): Promise<void> {
    try {
      await pending;
      message.acknowledge?.({ data: ctx.body });
    } catch (error) {
      this.#fail(message, error);
    }
    this.#runWaiting();
  }

  #fail({ handler, acknowledge }: Message, error: unknown): void {
    // Work that was handed ctx.signal ends this way when the client leaves.
    if (this.#disconnectReason !== undefined && isAbortError(error)) return;
    const problem = problemOf(error, this.#channel.log, handler.endpoint.name);
    acknowledge?.({ error: problem });
  }

  #runWaiting(): void {
    while (this.#waiting?.length) {
      const isFinished = this.#run(this.#waiting.shift() as Message);
      if (!isFinished) return;
    }
    this.#running = undefined;
    this.#waiting = undefined;
    if (this.#disconnectReason !== undefined) void this.#begin(() => this.#disconnect());
  }

  async #disconnect(): Promise<void> {
    const { part, path, log, connections } = this.#channel;
    try {
      await methodCall(part, 'disconnect')(this.#contextFor(this.#disconnectReason));
    } catch (error) {
      log.error('DISCONNECT %s failed:', path, error);
    }
    connections.delete(this);
  }
}
