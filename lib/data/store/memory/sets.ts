import {
  atLeast,
  command,
  count,
  growingCommand,
  integer,
  keyword,
  sample,
  syntaxError,
  type Commands,
} from './arguments';
import { replyError } from './reply-error';
import { page, scanFilter } from './keys';
import { sizeOf, type Keyspace } from './keyspace';

const setAt = (space: Keyspace, key: string): Set<string> => space.read(key, 'set') ?? new Set<string>();

function add(space: Keyspace, key: string, members: string[]): number {
  const set = space.read(key, 'set') ?? space.put(key, 'set', new Set());
  const added = members.filter((member) => !set.has(member) && set.add(member));
  space.changed(key, sizeOf(added));
  return added.length;
}

function remove(space: Keyspace, key: string, members: string[]): string[] {
  const set = setAt(space, key);
  const removed = members.filter((member) => set.delete(member));
  space.changed(key, -sizeOf(removed));
  return removed;
}

const OPERATIONS = {
  sunion: (sets) => [...new Set(sets.flatMap((set) => [...set]))],
  sinter: ([first = [], ...rest]) => [...first].filter((member) => rest.every((set) => set.has(member))),
  sdiff: ([first = [], ...rest]) => [...first].filter((member) => !rest.some((set) => set.has(member))),
} satisfies Record<string, (sets: Set<string>[]) => string[]>;

function combining(name: keyof typeof OPERATIONS): Commands {
  const combine = (space: Keyspace, ...keys: string[]): string[] =>
    OPERATIONS[name](keys.map((key) => setAt(space, key)));
  return {
    [name]: command(1, Infinity, combine),
    [`${name}store`]: growingCommand(2, Infinity, (space, target, ...keys) => {
      const members = combine(space, ...keys);
      space.makeRoom(sizeOf(members));
      space.delete(target);
      return add(space, target, members);
    }),
  };
}

export const SET_COMMANDS: Commands = {
  sadd: growingCommand(2, Infinity, (space, key, ...members) => add(space, key, members)),
  srem: command(2, Infinity, (space, key, ...members) => remove(space, key, members).length),
  smembers: command(1, 1, (space, key) => [...setAt(space, key)]),
  sismember: command(2, 2, (space, key, member) => Number(setAt(space, key).has(member))),
  smismember: command(2, Infinity, (space, key, ...members) =>
    members.map((member) => Number(setAt(space, key).has(member))),
  ),
  scard: command(1, 1, (space, key) => setAt(space, key).size),
  spop: command(1, Infinity, (space, key, ...args) => {
    if (args.length > 1) throw syntaxError();
    const amount = count(args[0] ?? '1');
    const popped = remove(space, key, sample([...setAt(space, key)], amount));
    return args.length > 0 ? popped : (popped[0] ?? null);
  }),
  srandmember: command(1, Infinity, (space, key, ...args) => {
    if (args.length > 1) throw syntaxError();
    const amount = integer(args[0] ?? '1');
    const picked = sample([...setAt(space, key)], amount);
    return args.length > 0 ? picked : (picked[0] ?? null);
  }),
  smove: command(3, 3, (space, from, to, member) => {
    if (!space.read(from, 'set')) return 0;
    const isThere = setAt(space, to).has(member);
    if (from === to) return Number(isThere);
    if (remove(space, from, [member]).length === 0) return 0;
    add(space, to, [member]);
    return 1;
  }),
  ...combining('sunion'),
  ...combining('sinter'),
  ...combining('sdiff'),
  sintercard: command(2, Infinity, (space, amount, ...rest) => {
    const keys = atLeast(1, amount, 'numkeys should be greater than 0');
    if (keys > rest.length) throw replyError("ERR Number of keys can't be greater than number of args");
    let limit = 0;
    for (let at = keys; at < rest.length; at += 2) {
      keyword(rest[at], 'LIMIT');
      limit = atLeast(0, rest[at + 1], "LIMIT can't be negative");
    }
    const common = OPERATIONS.sinter(rest.slice(0, keys).map((key) => setAt(space, key)));
    return Math.min(common.length, limit || Infinity);
  }),
  sscan: command(2, Infinity, (space, key, cursor, ...options) =>
    page(cursor, () => {
      const members = [...setAt(space, key)];
      return members.filter(scanFilter(members.length > 0 ? options : []));
    }),
  ),
};
