// Limits an adapter's operations on several clients to those that the caller can reach.
import type { Namespace } from 'socket.io';
import { withValues } from '../../core/unit-of-work';
import { ALL_TENANTS, currentReach, keyAcrossTenants } from '../../security/tenancy/internal';
import { callerKey, storedNames, wholeChannel } from './room-names';

type Adapter = Namespace['adapter'];
type Selection = Parameters<Adapter['fetchSockets']>[0];

const isAcrossTenants = (): boolean => currentReach() === ALL_TENANTS;

/**
 * The selection in the adapter's names. The clients with no key are selected by naming no room, so a whole
 * channel across tenants takes two selections, which share no client.
 */
function isolate(selection: Selection): Selection[] {
  const keys = isAcrossTenants() ? [callerKey(), keyAcrossTenants()] : [callerKey()];
  const namesOf = (rooms?: Set<string>): Set<string> =>
    new Set(keys.flatMap((key) => storedNames(key, rooms)));
  const except = namesOf(selection.except);
  if (selection.rooms.size > 0) return [{ ...selection, except, rooms: namesOf(selection.rooms) }];
  return keys.map((key) => ({ ...selection, except, rooms: new Set(key === '' ? [] : [wholeChannel(key)]) }));
}

/** Socket.IO expects one count of clients from each replica, and here each replica gives one for each selection. */
function sumEvery(selectionCount: number, report: (clients: number) => void): (clients: number) => void {
  let calls = 0;
  let sum = 0;
  return (clients) => {
    sum += clients;
    calls++;
    if (calls % selectionCount !== 0) return;
    report(sum);
    sum = 0;
  };
}

export function isolateOperations(adapter: Adapter): void {
  const broadcast = adapter.broadcast.bind(adapter);
  adapter.broadcast = (packet: { data: unknown[] }, selection) => {
    // An adapter with recovery appends an offset to the data of the packet that it is given.
    for (const each of isolate(selection)) broadcast({ ...packet, data: [...packet.data] }, each);
  };

  const broadcastWithAck = adapter.broadcastWithAck.bind(adapter);
  adapter.broadcastWithAck = (packet, selection, onClientCount, onAck) => {
    const selections = isolate(selection);
    const onCount = sumEvery(selections.length, onClientCount);
    for (const each of selections) broadcastWithAck(packet, each, onCount, onAck);
  };

  const fetchSockets = adapter.fetchSockets.bind(adapter);
  adapter.fetchSockets = async (selection) => {
    const lists: unknown[][] = await Promise.all(isolate(selection).map((each) => fetchSockets(each)));
    return lists.flat();
  };

  const sockets = adapter.sockets.bind(adapter);
  adapter.sockets = async (rooms) => {
    const sets = await Promise.all(isolate({ rooms }).map((each) => sockets(each.rooms)));
    return new Set(sets.flatMap((ids) => [...ids]));
  };

  const disconnectSockets = adapter.disconnectSockets.bind(adapter);
  adapter.disconnectSockets = (selection, close) => {
    for (const each of isolate(selection)) disconnectSockets(each, close);
  };

  for (const method of ['addSockets', 'delSockets'] as const) {
    const change = adapter[method].bind(adapter);
    adapter[method] = (selection, rooms) => {
      const key = callerKey();
      // Given a room's plain name, each client takes the room of its own tenant.
      const names = key === '' || isAcrossTenants() ? rooms : storedNames(key, rooms);
      // This replica's clients then get the same call as those of the others, where no value is set.
      for (const each of isolate(selection)) withValues(undefined, change, each, names);
    };
  }
}
