import type { Socket } from 'socket.io';
import type { State } from '../../../decorators/context';
import type { AuthenticatedConnection, DisconnectReason } from '../../core/kernel';
import { ApplicationError, RavelError } from '../../core/errors';
import { abort } from '../../core/kernel';
import type { Logger } from '../../core/logging';
import { clientLeft, closingError } from '../closing';
import { detached, type SocketsNeeds } from '../needs';
import { ChannelInvocation, problemOf, type Problem } from './context';
import { methodCall, type ChannelEndpoints, type Composed } from './endpoints';
import { closeForRetry } from './engine';

const MAX_WAITING = 100;

type Acknowledge = (reply: { data: unknown } | { error: Problem }) => void;
type Waiting = [message: Composed, data: unknown, acknowledge: Acknowledge | undefined];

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
  new RavelError(`${MAX_WAITING} messages are waiting already. Wait for their acknowledgements.`, 429),
);
const CLOSING = problemOf(closingError());
const SIGNED_OUT = problemOf(new ApplicationError.Authentication('Sign in first.'));

const CONNECTION = Symbol('connection');
type Event = [name: string, ...args: unknown[]];
/** `dispatch` is the method by which Socket.IO passes an event to a socket's middleware and listeners. */
type Client = Pick<Socket, 'listenerCount'> & {
  [CONNECTION]: Connection;
  dispatch(this: Client, event: Event): void;
};

// Every socket shares these two functions, so that an idle connection holds no closure. Standing in for
// `dispatch`, where onAny() would only come before it, saves each message a tick and a copy of its arguments.
function dispatch(this: Client, event: Event): void {
  const [name] = event;
  const last = event[event.length - 1];
  const acknowledge = typeof last === 'function' ? (last as Acknowledge) : undefined;
  this[CONNECTION].receive(name, event[1] === acknowledge ? undefined : event[1], acknowledge);
  if (this.listenerCount(name) > 0) (Object.getPrototypeOf(this) as Client).dispatch.call(this, event);
}

function onDisconnect(this: Client, reason: string): void {
  this[CONNECTION].leave(reason);
}

/** One client in one channel. It runs the client's messages in order, and then the channel's `disconnect`. */
export class Connection {
  readonly #channel: OpenChannel;
  readonly #state: State;
  readonly #ip: string;
  #running: ChannelInvocation | undefined;
  #waiting: Waiting[] | undefined;
  /** Socket.IO's reason, once the client has left. */
  #leftBecause: string | undefined;

  readonly client: Socket;
  /** There for a signed-in user. */
  reader: AuthenticatedConnection | undefined;

  /** `ctx` is the one that the channel's `connect` was given. */
  constructor(channel: OpenChannel, { client, state, ip }: ChannelInvocation) {
    this.#channel = channel;
    this.#state = state;
    this.#ip = ip;
    this.client = client;
    const own = client.on('disconnect', onDisconnect) as unknown as Client;
    own[CONNECTION] = this;
    own.dispatch = dispatch;
    channel.connections.add(this);
  }

  get isBusy(): boolean {
    return this.#running !== undefined;
  }

  receive(name: string, data: unknown, acknowledge: Acknowledge | undefined): void {
    // Socket.IO hands over the packets of one read even if an earlier one got the client disconnected.
    if (this.#leftBecause !== undefined) return;
    const message = this.#channel.messages.get(name);
    if (!message) {
      // The app may listen on the socket itself. Socket.IO has its own listener for 'error'.
      if (name === 'error' || this.client.listenerCount(name) === 0) acknowledge?.({ error: UNKNOWN });
    } else if (this.#channel.isClosing) acknowledge?.({ error: CLOSING });
    else if (!this.#running) {
      if (this.#run(message, data, acknowledge)) this.#runWaiting();
    } else if ((this.#waiting ??= []).length >= MAX_WAITING) acknowledge?.({ error: TOO_MANY });
    else this.#waiting.push([message, data, acknowledge]);
  }

  /** The client has left. What it had sent still runs, as a request does whose client has hung up. */
  leave(reason: string): void {
    this.#leftBecause = reason;
    this.reader?.stop();
    // A client that the server sent away has no more say.
    if (reason === 'server namespace disconnect') this.#waiting = undefined;
    if (this.#running) abort(this.#running, clientLeft());
    // This may be called by another client's handler, inside its transaction.
    else detached(this.#channel.needs, () => this.#runWaiting());
  }

  /** The user has signed out, no longer passes the guards, or can't be checked. */
  expel(why: DisconnectReason): void {
    const error = why === 'unavailable' ? CLOSING : SIGNED_OUT;
    for (const [, , acknowledge] of this.#waiting?.splice(0) ?? []) acknowledge?.({ error });
    // A stock client reconnects after its transport closes, but not after the server has disconnected it.
    if (why === 'unavailable') return closeForRetry(this.client.conn);
    const { nsps } = this.client.client as unknown as { nsps: Map<string, Socket> };
    this.client.disconnect(nsps.size <= 1);
  }

  /** Gives up on the messages that have outlasted `shutdown timeout`. */
  abandon(): void {
    this.#waiting = undefined;
    if (this.#running) abort(this.#running, closingError());
  }

  #contextFor(data: unknown): ChannelInvocation {
    const state = { ...this.#state };
    if (this.reader) state.user = this.reader.user;
    const ctx = new ChannelInvocation(this.client, data, state, this.#ip);
    if (this.#leftBecause !== undefined) abort(ctx, clientLeft());
    return ctx;
  }

  /** Starts a message, and returns whether it has finished already. If not, it goes on with the next by itself. */
  #run({ endpoint, run }: Composed, data: unknown, acknowledge: Acknowledge | undefined): boolean {
    const ctx = (this.#running = this.#contextFor(data));
    try {
      const pending = run(ctx);
      if (pending) {
        void this.#finish(pending, ctx, endpoint.name, acknowledge);
        return false;
      }
      acknowledge?.({ data: ctx.body });
    } catch (error) {
      this.#fail(error, endpoint.name, acknowledge);
    }
    return true;
  }

  async #finish(
    pending: Promise<unknown>,
    ctx: ChannelInvocation,
    name: string,
    acknowledge: Acknowledge | undefined,
  ): Promise<void> {
    try {
      await pending;
      acknowledge?.({ data: ctx.body });
    } catch (error) {
      this.#fail(error, name, acknowledge);
    }
    this.#runWaiting();
  }

  #fail(error: unknown, name: string, acknowledge: Acknowledge | undefined): void {
    // Work that was handed ctx.signal ends this way when the client leaves.
    if (this.#leftBecause !== undefined && (error as Error | null)?.name === 'AbortError') return;
    const problem = problemOf(error, this.#channel.log, name);
    acknowledge?.({ error: problem });
  }

  #runWaiting(): void {
    for (let next; (next = this.#waiting?.shift());) if (!this.#run(...next)) return;
    this.#running = this.#waiting = undefined;
    if (this.#leftBecause !== undefined) void this.#disconnect(this.#leftBecause);
  }

  async #disconnect(reason: string): Promise<void> {
    const { part, path, log, connections } = this.#channel;
    const state = { ...this.#state, ...(this.reader && { user: this.reader.user }) };
    try {
      await methodCall(part, 'disconnect')(new ChannelInvocation(this.client, reason, state, this.#ip));
    } catch (error) {
      log.error('DISCONNECT %s failed:', path, error);
    }
    connections.delete(this);
  }
}
