import { hash } from 'node:crypto';
import type { Namespace, Socket } from 'socket.io';
import type { User } from '../../../decorators/authenticated';
import { isolationKey, withValues, type ContextValues } from '../../core/unit-of-work';
import type { SocketsNeeds } from '../needs';
import type { HeldOutput } from './held-output';
import { callerKey } from './room-names';
import type { Rooms } from './rooms';

type Adapter = Namespace['adapter'];

/** The type of a packet that holds an event, in Socket.IO's protocol. */
const EVENT_PACKET = 2;
/** The session of an isolated client is in this room, which broadcasts to the whole channel leave out. */
const ISOLATED = '\0ravel.v1.isolated';

/** Whether an adapter stores sessions. Socket.IO's base class has the method too, but does nothing in it. */
export function supportsRecovery(adapter: Adapter): boolean {
  let definitions = 0;
  for (let each: object | null = adapter; each; each = Object.getPrototypeOf(each) as object | null) {
    if (Object.hasOwn(each, 'persistSession')) definitions++;
  }
  return definitions > 1;
}

/**
 * Whether this Socket.IO has the private members that resuming a session takes. If not, a client connects
 * afresh, which it has to be ready for anyway.
 */
function canResume(socket: Socket): boolean {
  const { pid } = socket as unknown as { pid?: unknown };
  const { nsp } = socket;
  return (
    typeof pid === 'string' &&
    typeof nsp._remove === 'function' &&
    typeof nsp.server.encoder?.encode === 'function'
  );
}

/**
 * `connectionStateRecovery` for one channel.
 *
 * Socket.IO would restore a session, and send what it missed, before anyone knows who is connecting. So it is
 * told that there is none, and the session is resumed once the guards have passed. Sessions are stored under
 * their owner, so another user finds nothing to resume.
 */
export class Recovery {
  readonly #needs: SocketsNeeds;
  readonly #rooms: Rooms;
  readonly #restoreSession: Adapter['restoreSession'];
  readonly #owners = new WeakMap<Socket, { owner: string; isIsolated: boolean }>();

  constructor(needs: SocketsNeeds, namespace: Namespace, rooms: Rooms) {
    const { adapter } = namespace;
    this.#needs = needs;
    this.#rooms = rooms;
    this.#restoreSession = adapter.restoreSession.bind(adapter);
    adapter.restoreSession = () => Promise.resolve(null as never);

    const persistSession = adapter.persistSession.bind(adapter);
    adapter.persistSession = (session) => {
      const socket = namespace.sockets.get(session.sid);
      const known = socket && this.#owners.get(socket);
      if (!known) return;
      const names = [...(rooms.storedRoomsOf(session.sid) ?? [])];
      if (known.isIsolated) names.push(ISOLATED);
      return persistSession({ ...session, pid: known.owner + session.pid, rooms: names });
    };
  }

  /**
   * With recovery, Socket.IO sends `socket.emit` as a broadcast to the room of the socket's id. This keeps it
   * from waiting for a commit, and from missing that room when the caller has other isolating values.
   */
  emitDirectly(socket: Socket, connection: { readonly values: ContextValues | undefined }): void {
    const emit = socket.emit.bind(socket);
    socket.emit = (...args) =>
      this.#needs.transactions.outside(() => withValues(connection.values, emit, ...args));
  }

  /** Gives a client that has passed the guards the session that it asks for, if that is its user's. */
  async resume(socket: Socket, user: User | undefined, output: HeldOutput): Promise<void> {
    const { pid, offset } = socket.handshake.auth as { pid?: unknown; offset?: unknown };
    if (typeof pid !== 'string' || typeof offset !== 'string' || !canResume(socket)) return;
    const session = await this.#findSession(user, pid, offset);
    const { nsp } = socket;
    // The client may have been refused meanwhile, or another connection may have the session's id.
    if (!session || !socket.connected || nsp.sockets.has(session.sid)) return;

    // Socket.IO lists a connecting socket by its id, and would never forget the one that is given up here.
    nsp.sockets.delete(socket.id);
    nsp._remove(socket);
    this.#rooms.changeId(socket.id, session.sid);
    const data: unknown = Object.assign(session.data ?? {}, socket.data);
    Object.assign(socket, { id: session.sid, pid, data, recovered: true });
    nsp.sockets.set(socket.id, socket);
    const names = session.rooms.filter((name) => name !== ISOLATED);
    void this.#rooms.joinStored(socket.id, names);
    for (const event of session.missedPackets)
      output.write(nsp.server.encoder.encode({ type: EVENT_PACKET, nsp: nsp.name, data: event }), {});
  }

  /** Notes whose session this socket's will be. The caller's isolating values are part of that. */
  async setOwner(socket: Socket, user: User | undefined): Promise<void> {
    const owner = await this.#ownerOf(user);
    if (owner) this.#owners.set(socket, { owner, isIsolated: callerKey() !== '' });
  }

  async #findSession(
    user: User | undefined,
    pid: string,
    offset: string,
  ): Promise<Awaited<ReturnType<Adapter['restoreSession']>> | undefined> {
    const owner = await this.#ownerOf(user);
    try {
      return owner ? await this.#restoreSession(owner + pid, offset) : undefined;
    } catch (error) {
      this.#needs.logs.root.warn("A client's session could not be read, so it connects afresh:", error);
      return undefined;
    }
  }

  /** It gives nothing for a user with no id, who can't be told from another. */
  async #ownerOf(user: User | undefined): Promise<string | undefined> {
    const digest = (who: string): string => hash('sha256', `${isolationKey()} ${who}`, 'base64url');
    if (!user) return digest('anonymous');
    // A user who came with a token may be one that serializeUser can't handle.
    const serialized = await this.#needs.auth.serializedUser(user).catch(() => undefined);
    const id = serialized ?? (user as { id?: unknown }).id;
    if (id === undefined || id === null) return undefined;
    return digest(`user ${typeof id === 'bigint' ? id : JSON.stringify(id)}`);
  }
}

/** Keeps broadcasts to a whole channel, which the adapter stores for every session, from isolated sessions. */
export function excludeIsolatedSessions(adapter: Adapter): void {
  const broadcast = adapter.broadcast.bind(adapter);
  adapter.broadcast = (packet, selection) => {
    if (selection.rooms.size > 0) return broadcast(packet, selection);
    broadcast(packet, { ...selection, except: new Set([...(selection.except ?? []), ISOLATED]) });
  };
}
