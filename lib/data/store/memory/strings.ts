import {
  command,
  growingCommand,
  int64,
  integer,
  isInt64,
  keyword,
  pairs,
  syntaxError,
  type CommandDefinition,
  type Commands,
} from './arguments';
import { replyError } from './reply-error';
import { expiryError, expiryTime, type TimeUnit } from './keys';
import type { Keyspace } from './keyspace';
import { addIntegers, decimal, formatDecimal } from './numbers';

const TIME_UNITS = ['EX', 'PX', 'EXAT', 'PXAT'] as const;
const isTimeUnit = (option: string | undefined): option is TimeUnit =>
  TIME_UNITS.includes(option as TimeUnit);

function deadline(space: Keyspace, name: string, unit: TimeUnit, time: string): number {
  if (int64(time) <= 0n) throw expiryError(name);
  return expiryTime(space, name, unit, time);
}

/** Reads the options of SET or GETEX, and allows at most one option from each group. */
function readOptions(
  args: string[],
  flags: string[],
): { condition?: string; get?: string; expiry?: string; time: string } {
  const chosen: ReturnType<typeof readOptions> = { time: '' };
  for (let at = 0; at < args.length; at++) {
    const option = keyword(args[at], ...TIME_UNITS, ...flags);
    const group = option === 'GET' ? 'get' : option === 'NX' || option === 'XX' ? 'condition' : 'expiry';
    chosen[group] ??= option;
    if (chosen[group] !== option) throw syntaxError();
    if (!isTimeUnit(option)) continue;
    at++;
    if (at === args.length) throw syntaxError();
    chosen.time = args[at] as string;
  }
  return chosen;
}

const get = (space: Keyspace, key: string): string | null => space.read(key, 'string') ?? null;

/** Changes a string, and keeps its expiry. */
const update = (space: Keyspace, key: string, value: string): string =>
  space.put(key, 'string', value, space.expiryOf(key));

function set(space: Keyspace, key: string, value: string, ...options: string[]): string | null {
  const { condition, get: wantsOld, expiry, time } = readOptions(options, ['NX', 'XX', 'GET', 'KEEPTTL']);
  const expiresAt = isTimeUnit(expiry) ? deadline(space, 'set', expiry, time) : expiry && space.expiryOf(key);
  const old = wantsOld ? get(space, key) : null;
  if (condition === (space.find(key) ? 'NX' : 'XX')) return old;
  space.put(key, 'string', value, expiresAt || Infinity);
  return wantsOld ? old : 'OK';
}

const setExpiring = (name: string, unit: TimeUnit): CommandDefinition =>
  growingCommand(3, 3, (space, key, time, value) => {
    space.put(key, 'string', value, deadline(space, name, unit, time));
    return 'OK';
  });

function increment(space: Keyspace, key: string, step: bigint): bigint {
  if (!isInt64(step)) throw replyError('ERR decrement would overflow');
  const sum = addIntegers(space.read(key, 'string'), step);
  update(space, key, String(sum));
  return sum;
}

const getrange = command(3, 3, (space, key, first, last) => {
  const start = integer(first);
  const end = integer(last);
  const text = get(space, key) ?? '';
  // Unlike a list's range, an end before the beginning counts as the first character.
  const index = (given: number): number => Math.max(given < 0 ? text.length + given : given, 0);
  return start < 0 && end < 0 && start > end ? '' : text.slice(index(start), index(end) + 1);
});

export const STRING_COMMANDS: Commands = {
  get: command(1, 1, get),
  set: growingCommand(2, Infinity, set),
  setnx: growingCommand(2, 2, (space, key, value) => Number(set(space, key, value, 'NX') !== null)),
  setex: setExpiring('setex', 'EX'),
  psetex: setExpiring('psetex', 'PX'),
  getset: growingCommand(2, 2, (space, key, value) => set(space, key, value, 'GET')),
  getdel: command(1, 1, (space, key) => {
    const value = get(space, key);
    space.delete(key);
    return value;
  }),
  getex: command(1, Infinity, (space, key, ...options) => {
    const { expiry, time } = readOptions(options, ['PERSIST']);
    const value = get(space, key);
    if (value === null || !expiry) return value;
    space.expire(key, isTimeUnit(expiry) ? deadline(space, 'getex', expiry, time) : Infinity);
    return value;
  }),
  mget: command(1, Infinity, (space, ...keys) =>
    keys.map((key) => (space.find(key)?.kind === 'string' ? get(space, key) : null)),
  ),
  mset: growingCommand(2, Infinity, (space, ...args) => {
    for (const [key, value] of pairs('mset', args)) set(space, key, value);
    return 'OK';
  }),
  msetnx: growingCommand(2, Infinity, (space, ...args) => {
    const entries = pairs('msetnx', args);
    if (entries.some(([key]) => space.find(key))) return 0;
    for (const [key, value] of entries) set(space, key, value);
    return 1;
  }),
  append: growingCommand(
    2,
    2,
    (space, key, more) => update(space, key, (get(space, key) ?? '') + more).length,
  ),
  strlen: command(1, 1, (space, key) => get(space, key)?.length ?? 0),
  getrange,
  substr: getrange,
  setrange: growingCommand(3, 3, (space, key, offset, part) => {
    const at = integer(offset);
    if (at < 0) throw replyError('ERR offset is out of range');
    const text = get(space, key) ?? '';
    if (part === '') return text.length;
    space.makeRoom(at + part.length - text.length);
    return update(space, key, text.slice(0, at).padEnd(at, '\0') + part + text.slice(at + part.length))
      .length;
  }),
  incr: growingCommand(1, 1, (space, key) => increment(space, key, 1n)),
  decr: growingCommand(1, 1, (space, key) => increment(space, key, -1n)),
  incrby: growingCommand(2, 2, (space, key, step) => increment(space, key, int64(step))),
  decrby: growingCommand(2, 2, (space, key, step) => increment(space, key, -int64(step))),
  incrbyfloat: growingCommand(2, 2, (space, key, step) =>
    update(space, key, formatDecimal(decimal(get(space, key) ?? '0') + decimal(step))),
  ),
};
