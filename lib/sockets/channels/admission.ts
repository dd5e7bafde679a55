import { IncomingMessage } from 'node:http';
import type { Socket } from 'socket.io';
import { ApplicationError } from '../../core/errors';
import { abort } from '../../core/kernel';
import { currentValues, withValues } from '../../core/unit-of-work';
import { clientLeft } from '../../operations/deadlines';
import { isAbortError } from '../closing';
import type { Handshakes } from '../handshakes';
import { Connection, type OpenChannel } from './connection';
import { ChannelInvocation, problemOf, type Problem } from './context';
import { afterGuards } from './endpoints';
import { cut, type Engine } from './engine';
import { HeldOutput } from './held-output';
import type { ChannelNamespace } from './socket-io';

/** How many attempts of one transport may wait for one channel's guards at once. A stock client asks once. */
const MAX_PENDING_ATTEMPTS = 4;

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
  readonly #namespace: ChannelNamespace;
  readonly #handshakes: Handshakes;
  readonly #attempts = new Map<Engine, number>();

  constructor(channel: OpenChannel, namespace: ChannelNamespace, handshakes: Handshakes) {
    this.#channel = channel;
    this.#namespace = namespace;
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
    if (attempts > MAX_PENDING_ATTEMPTS) cut(conn);
    if (conn.readyState !== 'open') return next(new Error('The transport has closed.'));
    this.#attempts.set(conn, attempts);
    try {
      await this.#connect(socket, next);
    } catch (error) {
      const hasLeft = conn.readyState !== 'open' && isAbortError(error);
      next(refusalOf(problemOf(error, hasLeft ? undefined : log, connection.endpoint.name)));
    } finally {
      const left = (this.#attempts.get(conn) ?? 1) - 1;
      if (left > 0) this.#attempts.set(conn, left);
      else this.#attempts.delete(conn);
    }
  }

  async #connect(socket: Socket, next: Next): Promise<void> {
    const channel = this.#channel;
    const { needs, part } = channel;
    const { endpoint } = channel.connection;
    const { rooms, recovery } = this.#namespace;
    const [scheme = 'Bearer'] = needs.parameters.get<string[]>('token schemes');
    const { request, carried } = await this.#handshakes.identify(requestOf(socket, scheme), endpoint);
    // This throws if looking the user up failed, and a connection must not take that user for a stranger.
    void request.state.user;

    const ctx = new ChannelInvocation(socket, socket.handshake.auth, request.state, request.ip);
    needs.deadlines.addTimeSpent(ctx, needs.deadlines.timeSpentOn(request));
    const connection = new Connection(channel, socket);
    recovery?.emitDirectly(socket, connection);
    rooms.addPending(socket.id);
    const output = part.instance?.connect || recovery ? HeldOutput.start(socket) : undefined;

    const onClose = (): void => abort(ctx, clientLeft());
    if (socket.conn.readyState !== 'open') onClose();
    socket.conn.on('close', onClose);
    let isStillWanted: boolean;
    try {
      await needs.work.begin(() => this.#runEndpoint(ctx, connection, output), carried);
    } finally {
      socket.conn.off('close', onClose);
      isStillWanted = output?.restore() ?? true;
    }
    if (!isStillWanted) throw new ApplicationError.Access('You are not allowed to do this.');
    if (socket.conn.readyState !== 'open') rooms.remember(socket);
    next();

    // Socket.IO connects the socket on the next tick, unless its transport has closed.
    process.nextTick(() => {
      connection.open(ctx, rooms);
      if (!socket.connected) return;
      const expel = connection.expel.bind(connection);
      connection.authenticated = withValues(connection.values, () =>
        needs.auth.watch(request, endpoint, expel, { subject: ctx }),
      );
      output?.flush();
    });
  }

  /** Runs the channel's steps and its `connect`. Between them, the client takes on the values that the steps set. */
  async #runEndpoint(
    ctx: ChannelInvocation,
    connection: Connection,
    output: HeldOutput | undefined,
  ): Promise<void> {
    const { rooms, recovery } = this.#namespace;
    const { client } = ctx;
    const enter = (): Promise<void> | void => {
      afterGuards.delete(ctx);
      connection.values = currentValues();
      if (!recovery || !output) return rooms.admit(client.id);
      return recovery.resume(client, ctx.user, output).then(() => rooms.admit(client.id));
    };
    afterGuards.set(ctx, enter);
    await this.#channel.connection.run(ctx);
    // A step may accept the client without calling `next`.
    if (afterGuards.has(ctx)) await enter();
    // The user is read again, since connect() may have set one.
    if (recovery) await withValues(connection.values, () => recovery.setOwner(client, ctx.user));
  }
}
