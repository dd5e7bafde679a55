import type { Namespace, Socket } from 'socket.io';
import {
  callerKey,
  hasPrefix,
  keyOnClient,
  nameAcrossTenants,
  parseName,
  storedName,
  visibleRooms,
  wholeChannel,
} from './room-names';
import { isolateOperations } from './selections';

type Adapter = Namespace['adapter'];

/** A client that is left out of the adapter's list of all clients. */
interface Unlisted {
  /** The isolation key that it connected under. */
  key: string;
  readonly names: Set<string>;
}

/**
 * Keeps a channel's rooms apart by tenant and isolating value. It does so by renaming them on their way into the adapter,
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
    adapter.del = (id, room) => this.#leave(id, this.#nameFor(id, room));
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
    client.key = callerKey();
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
    const all = new Set(names);
    for (const name of [...all]) all.add(nameAcrossTenants(name) ?? name);
    return this.#whileListed(id, () => this.#stored.addAll(id, all));
  }

  /** Makes `rooms` go on listing the rooms of a client that is about to leave them all. */
  remember(socket: Socket): void {
    const names = [...(this.storedRoomsOf(socket.id) ?? [])];
    const ownKey = this.#unlisted.get(socket.id)?.key ?? '';
    const get = (): Set<string> => visibleRooms(keyOnClient(ownKey), names);
    Object.defineProperty(socket, 'rooms', { get, configurable: true });
  }

  #keyFor(id: string): string {
    return keyOnClient(this.#unlisted.get(id)?.key ?? '');
  }

  #nameFor(id: string, room: string): string {
    // socketsJoin() and socketsLeave() arrive under no value, with a stored name. A client could make one up, so
    // it counts only for a key under which this client has rooms already.
    const key = hasPrefix(room) && callerKey() === '' ? parseName(room)?.key : undefined;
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

  #leave(id: string, name: string): void | Promise<void> {
    const left = this.#whileListed(id, () => this.#stored.del(id, name));
    const shared = nameAcrossTenants(name);
    if (shared === undefined) return left;
    // The client may be in a room of that name in another tenant too.
    const remaining = [...(this.storedRoomsOf(id) ?? [])];
    if (remaining.some((other) => nameAcrossTenants(other) === shared)) return left;
    return this.#whileListed(id, () => this.#stored.del(id, shared));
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
