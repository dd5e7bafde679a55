import { IncomingMessage } from 'node:http';
import type { Socket } from 'socket.io';
import type { Context } from '../../../decorators/context';
import { ApplicationError } from '../../core/errors';
import { abort } from '../../core/kernel';
import { clientLeft } from '../closing';
import type { Handshakes } from '../handshakes';
import { Connection, type OpenChannel } from './connection';
import { ChannelInvocation, problemOf, type Problem } from './context';
import { cut, type Engine } from './engine';
import { HeldOutput } from './held-output';

/** How often one transport may be waiting for one channel's guards. A stock client asks once. */
const MAX_ATTEMPTS = 4;

type Next = (refusal?: Error) => void;

/** The error that Socket.IO sends as a `connect_error`. */
export const refusalOf = (problem: Problem): Error =>
  Object.assign(new Error(problem.detail), { data: problem });

/** The handshake as a request, with `auth: { token }` as its Authorization header. */
function requestOf({ request, handshake }: Socket, scheme: string): IncomingMessage {
  const { token } = handshake.auth as { token?: unknown };
  const headers = { ...request.headers };
  if (typeof token === 'string' && token !== '')
    headers.authorization = token.includes(' ') ? token : `${scheme} ${token}`;
  const { method, url, httpVersion, httpVersionMajor, httpVersionMinor } = request;
  const copy = new IncomingMessage(request.socket);
  Object.assign(copy, { method, url, headers, httpVersion, httpVersionMajor, httpVersionMinor });
  copy.complete = true;
  copy.push(null);
  return copy;
}

/** Decides which clients get into a channel: it finds the user, and runs the guards and `connect`. */
export class Admission {
  readonly #channel: OpenChannel;
  readonly #handshakes: Handshakes;
  readonly #attempts = new Map<Engine, number>();

  constructor(channel: OpenChannel, handshakes: Handshakes) {
    this.#channel = channel;
    this.#handshakes = handshakes;
  }

  get isBusy(): boolean {
    return this.#attempts.size > 0;
  }

  /** The namespace's middleware. It never rejects. */
  async admit(socket: Socket, next: Next): Promise<void> {
    const { conn } = socket;
    const { log, connection, isClosing } = this.#channel;
    // A refusal would be final. The transport is about to be closed, and the client then tries again.
    if (isClosing) return;
    const attempts = (this.#attempts.get(conn) ?? 0) + 1;
    if (attempts > MAX_ATTEMPTS) cut(conn);
    if (conn.readyState !== 'open') return next(new Error('The transport has closed.'));
    this.#attempts.set(conn, attempts);
    try {
      await this.#connect(socket, next);
    } catch (error) {
      const hasLeft = conn.readyState !== 'open' && (error as Error | null)?.name === 'AbortError';
      next(refusalOf(problemOf(error, hasLeft ? undefined : log, connection.endpoint.name)));
    } finally {
      const left = (this.#attempts.get(conn) ?? 1) - 1;
      if (left > 0) this.#attempts.set(conn, left);
      else this.#attempts.delete(conn);
    }
  }

  async #connect(socket: Socket, next: Next): Promise<void> {
    const { needs, connection, part } = this.#channel;
    const [scheme = 'Bearer'] = needs.parameters.get<string[]>('token schemes');
    const request = await this.#handshakes.identify(requestOf(socket, scheme));
    // This throws if looking the user up failed, and a connection must not take that user for a stranger.
    void request.state.user;

    const ctx = new ChannelInvocation(socket, socket.handshake.auth, request.state, request.ip);
    const held = part.instance?.connect ? new HeldOutput(socket) : undefined;
    const onClose = (): void => abort(ctx, clientLeft());
    if (socket.conn.readyState !== 'open') onClose();
    socket.conn.on('close', onClose);
    let isStillWanted: boolean;
    try {
      await connection.run(ctx);
    } finally {
      socket.conn.off('close', onClose);
      isStillWanted = held?.restore() ?? true;
    }
    if (!isStillWanted) throw new ApplicationError.Access('You are not allowed to do this.');
    next();
    // Socket.IO connects the socket on the next tick, unless its transport has closed.
    process.nextTick(() => this.#open(ctx, request, held));
  }

  #open(ctx: ChannelInvocation, request: Context, held: HeldOutput | undefined): void {
    const channel = this.#channel;
    const connection = new Connection(channel, ctx);
    // connect() has run, so disconnect() has to run too.
    if (!ctx.client.connected) return connection.leave('transport close');
    const expel = connection.expel.bind(connection);
    connection.reader = channel.needs.auth.watch(request, channel.connection.endpoint, expel, {
      subject: ctx,
    });
    held?.flush();
  }
}
