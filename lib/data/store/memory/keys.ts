import {
  command,
  countWhere,
  int64,
  integer,
  isInt64,
  keyword,
  sample,
  syntaxError,
  type CommandDefinition,
  type Commands,
  type Reply,
} from './arguments';
import { replyError } from './reply-error';
import { matches } from './glob';
import type { Keyspace } from './keyspace';

const UNITS = { EX: 1000n, PX: 1n, EXAT: 1000n, PXAT: 1n };
export type TimeUnit = keyof typeof UNITS;

export const expiryError = (name: string): Error =>
  replyError(`ERR invalid expire time in '${name}' command`);

/** Converts a command's time argument, relative or absolute, to milliseconds since 1970. */
export function expiryTime(space: Keyspace, name: string, unit: TimeUnit, text: string): number {
  const span = int64(text) * UNITS[unit];
  const at = span + (unit.endsWith('AT') ? 0n : BigInt(space.now));
  if (!isInt64(span) || !isInt64(at)) throw expiryError(name);
  return Number(at);
}

const expire = (name: string, unit: TimeUnit): CommandDefinition =>
  command(2, Infinity, (space, key, time, ...options) => {
    const unknown = options.find((option) => !/^(?:NX|XX|GT|LT)$/i.test(option));
    if (unknown !== undefined) throw replyError(`ERR Unsupported option ${unknown}`);
    const given = new Set(options.map((option) => option.toUpperCase()));
    if (given.has('NX') && given.size > 1) {
      throw replyError('ERR NX and XX, GT or LT options at the same time are not compatible');
    }
    if (given.has('GT') && given.has('LT')) {
      throw replyError('ERR GT and LT options at the same time are not compatible');
    }
    const at = expiryTime(space, name, unit, time);
    const old = space.find(key)?.expiresAt;
    if (old === undefined) return 0;
    const holds = { NX: old === Infinity, XX: old !== Infinity, GT: at > old, LT: at < old };
    if (![...given].every((condition) => holds[condition as keyof typeof holds])) return 0;
    space.expire(key, at);
    return 1;
  });

const expiry = (unit: TimeUnit): CommandDefinition =>
  command(1, 1, (space, key) => {
    const at = space.find(key)?.expiresAt;
    if (at === undefined) return -2;
    if (at === Infinity) return -1;
    return Math.round((unit.endsWith('AT') ? at : at - space.now) / Number(UNITS[unit]));
  });

/** Reads a scan's options into a filter. A scan returns everything in one page, as Redis does for a small key. */
export function scanFilter(options: string[], space?: Keyspace): (name: string) => boolean {
  const chosen: { MATCH?: string; COUNT?: string; TYPE?: string } = {};
  for (let at = 0; at < options.length; at += 2) {
    const option = keyword(options[at], 'MATCH', 'COUNT', space ? 'TYPE' : 'MATCH');
    const value = options[at + 1];
    if (value === undefined || (option === 'COUNT' && integer(value) < 1)) throw syntaxError();
    chosen[option] = value;
  }
  const { MATCH = '*', TYPE } = chosen;
  return (name) =>
    matches(MATCH, name) && (TYPE === undefined || space?.find(name)?.kind === TYPE.toLowerCase());
}

export function page(cursor: string, items: () => string[]): Reply {
  if (!/^\d+$/.test(cursor)) throw replyError('ERR invalid cursor');
  return ['0', items()];
}

function rename(space: Keyspace, from: string, to: string, mayReplace: boolean): boolean {
  const entry = space.find(from);
  if (!entry) throw replyError('ERR no such key');
  if (!mayReplace && space.find(to)) return false;
  space.delete(from);
  space.put(to, entry.kind, entry.value, entry.expiresAt);
  return true;
}

const del = command(1, Infinity, (space, ...keys) =>
  countWhere(keys, (key) => space.find(key) && space.delete(key)),
);
const exists = command(1, Infinity, (space, ...keys) => countWhere(keys, (key) => space.find(key)));
const flush = command(0, 1, (space, mode = 'SYNC') => {
  keyword(mode, 'SYNC', 'ASYNC');
  space.clear();
  return 'OK';
});

/** The commands for keys of any kind. */
export const KEY_COMMANDS: Commands = {
  del,
  unlink: del,
  exists,
  touch: exists,
  type: command(1, 1, (space, key) => space.find(key)?.kind ?? 'none'),
  keys: command(1, 1, (space, pattern) => space.keys().filter((key) => matches(pattern, key))),
  scan: command(1, Infinity, (space, cursor, ...options) =>
    page(cursor, () => space.keys().filter(scanFilter(options, space))),
  ),
  randomkey: command(0, 0, (space) => sample(space.keys(), 1)[0] ?? null),
  rename: command(2, 2, (space, from, to) => {
    rename(space, from, to, true);
    return 'OK';
  }),
  renamenx: command(2, 2, (space, from, to) => Number(rename(space, from, to, false))),
  dbsize: command(0, 0, (space) => space.keys().length),
  flushdb: flush,
  flushall: flush,
  expire: expire('expire', 'EX'),
  pexpire: expire('pexpire', 'PX'),
  expireat: expire('expireat', 'EXAT'),
  pexpireat: expire('pexpireat', 'PXAT'),
  ttl: expiry('EX'),
  pttl: expiry('PX'),
  expiretime: expiry('EXAT'),
  pexpiretime: expiry('PXAT'),
  persist: command(1, 1, (space, key) => {
    if (space.expiryOf(key) === Infinity) return 0;
    space.expire(key, Infinity);
    return 1;
  }),
  ping: command(0, 1, (_, text = 'PONG') => text),
  echo: command(1, 1, (_, text) => text),
  time: command(0, 0, ({ now }) => [String(Math.floor(now / 1000)), String((now % 1000) * 1000)]),
};
