import type { Namespace } from 'socket.io';
import type { SocketsNeeds } from '../needs';
import { sendableCopy } from './payload';

/** A room that nobody is in. */
const NOBODY = '\0';

/**
 * Makes a namespace's broadcasts wait for the caller's commit. That is done in its adapter, which every kind
 * of broadcast passes through, `ctx.client.to(room)` included.
 */
export function deferBroadcasts(namespace: Namespace, { transactions }: SocketsNeeds): void {
  const { adapter } = namespace;
  const broadcast = adapter.broadcast.bind(adapter);
  adapter.broadcast = (packet: { data: unknown }, options) => {
    if (!transactions.scope) return broadcast(packet, options);
    // The copy is what the caller meant, whatever it does to the value before the commit.
    const copy = { ...packet, data: sendableCopy(packet.data) };
    void transactions.db.afterCommit(() => broadcast(copy, options));
  };

  // To Socket.IO an empty list of rooms means every client, which a list of a user's friends must never mean.
  const to = namespace.to.bind(namespace);
  namespace.to = namespace.in = (rooms) => to(Array.isArray(rooms) && rooms.length === 0 ? NOBODY : rooms);
}
