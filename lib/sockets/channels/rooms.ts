import type { Namespace, Socket } from 'socket.io';
import { isolationKey, withValues } from '../../core/unit-of-work';

type Adapter = Namespace['adapter'];
type Selection = Parameters<Adapter['fetchSockets']>[0];

// Under an isolating value, the adapter knows a room as `<PREFIX><isolation key>:<room>`. A number has `#` in
// place of the colon, since Socket.IO tells 7 from '7'. Replicas send these names to each other.
const PREFIX = '\0ravel.v1.';
const PREFIXED = /^([0-9a-f]*)([:#])(.*)$/s;

const hasPrefix = (name: unknown): boolean => typeof name === 'string' && name.startsWith(PREFIX);

/** The adapter's name for a room. With no key it is the room's own, unless that could pass for an isolated one. */
function storedName(key: string, room: string): string {
  if (key === '' && !hasPrefix(room)) return room;
  return PREFIX + key + (typeof room === 'number' ? '#' : ':') + String(room);
}

/** The reverse of `storedName`. It gives nothing for a room that the app can't name. */
function parseName(name: string): { key: string; room: string } | undefined {
  if (!hasPrefix(name)) return { key: '', room: name };
  const [, key, type, room = ''] = PREFIXED.exec(name.slice(PREFIX.length)) ?? [];
  if (key === undefined) return undefined;
  return { key, room: type === '#' ? (Number(room) as unknown as string) : room };
}

/** The room of all the clients that connected under a key. */
const wholeChannel = (key: string): string => PREFIX + key;

const storedNames = (key: string, rooms: Iterable<string> = []): Set<string> =>
  new Set(Array.from(rooms, (room) => storedName(key, room)));

/** The rooms among the adapter's names that work under the key can see. */
function visibleRooms(key: string, names: Iterable<string>): Set<string> {
  const rooms = new Set<string>();
  for (const name of names) {
    const parsed = parseName(name);
    if (parsed?.key === key) rooms.add(parsed.room);
  }
  return rooms;
}

/** Narrows the clients that an operation is for to those that the caller's isolating values can reach. */
function isolate(selection: Selection): Selection {
  const key = isolationKey();
  const isWholeChannel = key !== '' && selection.rooms.size === 0;
  return {
    ...selection,
    rooms: isWholeChannel ? new Set([wholeChannel(key)]) : storedNames(key, selection.rooms),
    except: storedNames(key, selection.except),
  };
}

/** A client that is left out of the adapter's list of all clients. */
interface Unlisted {
  /** The isolation key that it connected under. */
  key: string;
  readonly names: Set<string>;
}

/**
 * Keeps a channel's rooms apart by isolating value. It does so by renaming them on their way into the adapter,
 * so it works with any adapter. A replica that knows nothing of this has no client in a renamed room.
 *
 * A broadcast that names no room goes to every client in the adapter's `sids`. An isolated client is kept out of
 * that map, so work with no value can't reach it from any replica.
 */
export class Rooms {
  readonly #adapter: Adapter;
  readonly #unlisted = new Map<string, Unlisted>();
  /** The adapter's own methods, which take stored names. */
  readonly #stored: Pick<Adapter, 'addAll' | 'del' | 'delAll' | 'socketRooms'>;

  constructor(adapter: Adapter) {
    this.#adapter = adapter;
    this.#stored = {
      addAll: adapter.addAll.bind(adapter),
      del: adapter.del.bind(adapter),
      delAll: adapter.delAll.bind(adapter),
      socketRooms: adapter.socketRooms.bind(adapter),
    };
    adapter.addAll = (id, rooms) => this.#join(id, rooms);
    adapter.del = (id, room) => this.#whileListed(id, () => this.#stored.del(id, this.#nameFor(id, room)));
    adapter.delAll = (id) => this.#leaveAll(id);
    adapter.socketRooms = (id) => this.#roomsOf(id);
    isolateOperations(adapter);
  }

  /** Keeps a client that is connecting from broadcasts to the whole channel, until `admit`. */
  addPending(id: string): void {
    this.#unlisted.set(id, { key: '', names: new Set() });
  }

  /** Makes a pending client one of those that connected under the caller's isolating values. */
  admit(id: string): void {
    const client = this.#unlisted.get(id);
    if (!client) return;
    client.key = isolationKey();
    if (client.key === '') {
      this.#unlisted.delete(id);
      this.#adapter.sids.set(id, client.names);
    } else {
      void this.#whileListed(id, () => this.#stored.del(id, id));
      void this.joinStored(id, [wholeChannel(client.key), storedName(client.key, id)]);
    }
  }

  /** Moves a pending client, with the rooms that it has joined, to another id. */
  changeId(id: string, newId: string): void {
    const names = [...(this.storedRoomsOf(id) ?? [])].filter((name) => parseName(name)?.room !== id);
    this.#leaveAll(id);
    this.addPending(newId);
    void this.joinStored(newId, [newId, ...names]);
  }

  /** The adapter's names for all of a client's rooms, under whichever value it joined them. */
  storedRoomsOf(id: string): Set<string> | undefined {
    return this.#unlisted.get(id)?.names ?? this.#stored.socketRooms(id);
  }

  joinStored(id: string, names: Iterable<string>): void | Promise<void> {
    return this.#whileListed(id, () => this.#stored.addAll(id, new Set(names)));
  }

  /** Makes `rooms` go on listing the rooms of a client that is about to leave them all. */
  remember(socket: Socket): void {
    const names = [...(this.storedRoomsOf(socket.id) ?? [])];
    const ownKey = this.#unlisted.get(socket.id)?.key ?? '';
    const get = (): Set<string> => visibleRooms(isolationKey() || ownKey, names);
    Object.defineProperty(socket, 'rooms', { get, configurable: true });
  }

  /** Socket.IO itself works on a client under no value, and must not move it out of the one it connected under. */
  #keyFor(id: string): string {
    return isolationKey() || (this.#unlisted.get(id)?.key ?? '');
  }

  #nameFor(id: string, room: string): string {
    // socketsJoin() and socketsLeave() arrive under no value, with a stored name. A client could make one up, so
    // it counts only for a key under which this client has rooms already.
    const key = hasPrefix(room) && isolationKey() === '' ? parseName(room)?.key : undefined;
    if (key && this.storedRoomsOf(id)?.has(storedName(key, id))) return room;
    return storedName(this.#keyFor(id), room);
  }

  #join(id: string, rooms: Set<string>): void | Promise<void> {
    const names = Array.from(rooms, (room) => this.#nameFor(id, room));
    const key = this.#keyFor(id);
    // `client.to(room)` leaves the sender out by the room of its id, which it therefore needs under this key too.
    if (key !== '') names.unshift(storedName(key, id));
    return this.joinStored(id, names);
  }

  #leaveAll(id: string): void {
    this.#whileListed(id, () => this.#stored.delAll(id));
    this.#unlisted.delete(id);
  }

  #roomsOf(id: string): Set<string> | undefined {
    const names = this.storedRoomsOf(id);
    const key = this.#keyFor(id);
    if (!names || (key === '' && ![...names].some(hasPrefix))) return names;
    return visibleRooms(key, names);
  }

  /** The adapter changes a client's rooms through `sids`, so an unlisted client is put there for the call. */
  #whileListed<T>(id: string, work: () => T): T {
    const { sids } = this.#adapter;
    const client = this.#unlisted.get(id);
    if (!client || sids.has(id)) return work();
    sids.set(id, client.names);
    try {
      return work();
    } finally {
      sids.delete(id);
    }
  }
}

/** Applies `isolate` to each of the adapter's operations on several clients. */
function isolateOperations(adapter: Adapter): void {
  const broadcast = adapter.broadcast.bind(adapter);
  adapter.broadcast = (packet, selection) => broadcast(packet, isolate(selection));

  const broadcastWithAck = adapter.broadcastWithAck.bind(adapter);
  adapter.broadcastWithAck = (packet, selection, ...callbacks) =>
    broadcastWithAck(packet, isolate(selection), ...callbacks);

  const fetchSockets = adapter.fetchSockets.bind(adapter);
  adapter.fetchSockets = (selection) => fetchSockets(isolate(selection));

  const sockets = adapter.sockets.bind(adapter);
  adapter.sockets = (rooms) => sockets(isolate({ rooms }).rooms);

  const disconnectSockets = adapter.disconnectSockets.bind(adapter);
  adapter.disconnectSockets = (selection, close) => disconnectSockets(isolate(selection), close);

  for (const method of ['addSockets', 'delSockets'] as const) {
    const change = adapter[method].bind(adapter);
    adapter[method] = (selection, rooms) => {
      const key = isolationKey();
      const names = key === '' ? rooms : [...storedNames(key, rooms)];
      // This replica's clients then get the same call as those of the others, where no value is set.
      return withValues(undefined, change, isolate(selection), names);
    };
  }
}
