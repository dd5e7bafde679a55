// The names under which an adapter knows rooms. Replicas send them to each other, so their form must not change.
//
// Under an isolating value a room is `<PREFIX><key>:<room>`. A number has `#` in place of the colon, since
// Socket.IO tells 7 from '7'. In a tenant the key is `<key of acrossTenants>.<the tenant's key>`, and each
// member is also in the room with only the first half, which is how `acrossTenants` reaches every tenant's.
import { currentValues, isolationKey, valuesToHandOn } from '../../core/unit-of-work';
import { keyAcrossTenants } from '../../security/tenancy/internal';

const PREFIX = '\0ravel.v1.';
const PREFIXED = /^([0-9a-f.]*)([:#])(.*)$/s;
const OF_TENANT = /^([0-9a-f]+)\.[0-9a-f]+(.*)$/s;

export const hasPrefix = (name: unknown): boolean => typeof name === 'string' && name.startsWith(PREFIX);

/** The key of the caller's own rooms. It is empty with no isolating value. `acrossTenants` counts as no tenant. */
export function callerKey(): string {
  const values = valuesToHandOn(currentValues());
  const key = isolationKey(values);
  return values?.tenant === undefined ? key : `${keyAcrossTenants()}.${key}`;
}

/**
 * The key under which the caller changes the rooms of a client that connected under `ownKey`. Socket.IO itself
 * works under no value, and neither that nor other work with no tenant may move a client out of its tenant.
 */
export function keyOnClient(ownKey: string): string {
  const key = callerKey();
  if (key === '') return ownKey;
  const lacksOnlyTenant =
    currentValues()?.tenant === undefined && ownKey.startsWith(`${keyAcrossTenants()}.`);
  return lacksOnlyTenant ? ownKey : key;
}

/** The adapter's name for a room. With no key it is the room's own, unless that could pass for an isolated one. */
export function storedName(key: string, room: string): string {
  if (key === '' && !hasPrefix(room)) return room;
  return PREFIX + key + (typeof room === 'number' ? '#' : ':') + String(room);
}

export const storedNames = (key: string, rooms: Iterable<string> = []): string[] =>
  Array.from(rooms, (room) => storedName(key, room));

/** The room of all the clients that connected under a key. */
export const wholeChannel = (key: string): string => PREFIX + key;

/** The reverse of `storedName`. It gives nothing for a room that the app can't name. */
export function parseName(name: string): { key: string; room: string } | undefined {
  if (!hasPrefix(name)) return { key: '', room: name };
  const [, key, type, room = ''] = PREFIXED.exec(name.slice(PREFIX.length)) ?? [];
  if (key === undefined) return undefined;
  return { key, room: type === '#' ? (Number(room) as unknown as string) : room };
}

/** For a tenant's room, the room that holds its members together with those of every other tenant's. */
export function nameAcrossTenants(name: string): string | undefined {
  const match = hasPrefix(name) && OF_TENANT.exec(name.slice(PREFIX.length));
  return match ? `${PREFIX}${match[1]}${match[2]}` : undefined;
}

/** The rooms among the adapter's names that work under the key can see. */
export function visibleRooms(key: string, names: Iterable<string>): Set<string> {
  const rooms = new Set<string>();
  for (const name of names) {
    const parsed = parseName(name);
    if (parsed?.key === key) rooms.add(parsed.room);
  }
  return rooms;
}
