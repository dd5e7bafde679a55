// socket.io is an optional peer. The directive below is kept in the published types, so that an app which
// only uses @websocket compiles without it.
// eslint-disable-next-line @typescript-eslint/ban-ts-comment
/** @ts-ignore */
import type { Namespace, Socket } from 'socket.io';
import type { User } from '../../decorators/authenticated';
import type { State } from '../../decorators/context';
import type { Connections } from '../../decorators/transaction';
import type { InputOf } from '../../decorators/validate';

/**
 * The `ctx` of a channel's message, and of its `connect` and `disconnect` methods. `Schemas`, those given to
 * `@validate`, type `ctx.input`.
 */
export interface ChannelContext<Schemas = unknown> {
  /** The client's Socket.IO socket. */
  readonly client: Socket;
  /** A message's payload as it arrived. In `connect` it is the client's `auth`, and in `disconnect` the reason. */
  readonly data: unknown;
  /** What `@validate` parsed. */
  input: InputOf<Schemas>;
  /** `state.user` is the caller. Each message starts with a copy of the state that `connect` left. */
  state: State;
  /** The same as `ctx.state.user`. */
  readonly user: User | undefined;
  /** The connections that `@transaction` opened, by provider name. */
  transaction: Connections;
  /** Aborts when the client leaves, or at the deadline. */
  readonly signal: AbortSignal;
  /** The client's address, as a request's `ctx.ip` gives it. */
  readonly ip: string;
  /** A header of the client's handshake, or '' if it sent none. */
  get(header: string): string;
  /** Fails the message, or refuses the connection, with this status. */
  throw(status: number, detail?: string): never;
}

/** Some of a channel's clients: Socket.IO's broadcast operator. Inside a transaction, `emit` waits for the commit. */
export type RoomEmitter = ReturnType<Namespace['to']>;

/** A channel's clients, on every replica. Inside a transaction, `emit` waits for the commit. */
export type ChannelEmitter = Pick<Namespace, 'to' | 'in' | 'except' | 'emit' | 'fetchSockets'>;
