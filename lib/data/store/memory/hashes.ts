import {
  command,
  countWhere,
  growingCommand,
  int64,
  integer,
  keyword,
  pairs,
  sample,
  syntaxError,
  type Commands,
} from './arguments';
import { page, scanFilter } from './keys';
import { sizeOf, type Keyspace } from './keyspace';
import { addIntegers, decimal, formatDecimal } from './numbers';

const hashAt = (space: Keyspace, key: string): Map<string, string> =>
  space.read(key, 'hash') ?? new Map<string, string>();

/** Sets a field, and says whether it is new. */
function setField(space: Keyspace, key: string, field: string, value: string): boolean {
  const hash = space.read(key, 'hash') ?? space.put(key, 'hash', new Map());
  const old = hash.get(field);
  hash.set(field, value);
  space.changed(key, old === undefined ? sizeOf([field, value]) : value.length - old.length);
  return old === undefined;
}

const setFields = (space: Keyspace, key: string, fields: [string, string][]): number =>
  countWhere(fields, ([field, value]) => setField(space, key, field, value));

export const HASH_COMMANDS: Commands = {
  hset: growingCommand(3, Infinity, (space, key, ...args) => setFields(space, key, pairs('hset', args))),
  hmset: growingCommand(3, Infinity, (space, key, ...args) => {
    setFields(space, key, pairs('hmset', args));
    return 'OK';
  }),
  hsetnx: growingCommand(3, 3, (space, key, field, value) =>
    Number(!hashAt(space, key).has(field) && setField(space, key, field, value)),
  ),
  hget: command(2, 2, (space, key, field) => hashAt(space, key).get(field) ?? null),
  hmget: command(2, Infinity, (space, key, ...fields) =>
    fields.map((field) => hashAt(space, key).get(field) ?? null),
  ),
  hgetall: command(1, 1, (space, key) => [...hashAt(space, key)].flat()),
  hkeys: command(1, 1, (space, key) => [...hashAt(space, key).keys()]),
  hvals: command(1, 1, (space, key) => [...hashAt(space, key).values()]),
  hlen: command(1, 1, (space, key) => hashAt(space, key).size),
  hexists: command(2, 2, (space, key, field) => Number(hashAt(space, key).has(field))),
  hstrlen: command(2, 2, (space, key, field) => hashAt(space, key).get(field)?.length ?? 0),
  hdel: command(2, Infinity, (space, key, ...fields) =>
    countWhere(fields, (field) => {
      const hash = hashAt(space, key);
      const value = hash.get(field);
      if (hash.delete(field)) space.changed(key, -sizeOf([field, value as string]));
      return value !== undefined;
    }),
  ),
  hincrby: growingCommand(3, 3, (space, key, field, text) => {
    const step = int64(text);
    const sum = addIntegers(hashAt(space, key).get(field), step, 'hash value is not an integer');
    setField(space, key, field, String(sum));
    return sum;
  }),
  hincrbyfloat: growingCommand(3, 3, (space, key, field, step) => {
    const sum = formatDecimal(
      decimal(step) + decimal(hashAt(space, key).get(field) ?? '0', 'hash value is not a float'),
    );
    setField(space, key, field, sum);
    return sum;
  }),
  hrandfield: command(1, Infinity, (space, key, ...args) => {
    if (args.length === 0) return sample([...hashAt(space, key).keys()], 1)[0] ?? null;
    const amount = integer(args[0]);
    if (args.length > 2) throw syntaxError();
    const hasValues = args.length === 2 && keyword(args[1], 'WITHVALUES');
    return sample([...hashAt(space, key)], amount).flatMap((pair) => (hasValues ? pair : pair[0]));
  }),
  hscan: command(2, Infinity, (space, key, cursor, ...options) =>
    page(cursor, () => {
      const fields = [...hashAt(space, key)];
      const isWanted = scanFilter(fields.length > 0 ? options : []);
      return fields.filter(([field]) => isWanted(field)).flat();
    }),
  ),
};
