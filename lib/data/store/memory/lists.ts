import {
  atLeast,
  command,
  count,
  growingCommand,
  integer,
  keyword,
  syntaxError,
  type CommandDefinition,
  type Commands,
  type Reply,
} from './arguments';
import { replyError } from './reply-error';
import { sizeOf, type Keyspace } from './keyspace';

type End = 'LEFT' | 'RIGHT';

const listAt = (space: Keyspace, key: string): string[] => space.read(key, 'list') ?? [];
const end = (text: string | undefined): End => keyword(text, 'LEFT', 'RIGHT');

/** Redis's inclusive range, where a negative index counts from the end, as arguments for `slice`. */
function rangeOf(
  space: Keyspace,
  key: string,
  start: number,
  stop: number,
): { list: string[]; from: number; to: number } {
  const list = listAt(space, key);
  const from = Math.max(start < 0 ? list.length + start : start, 0);
  const to = Math.max(from, (stop < 0 ? list.length + stop : stop) + 1);
  return { list, from, to };
}

function push(space: Keyspace, key: string, at: End, items: string[]): number {
  const list = space.read(key, 'list') ?? space.put(key, 'list', []);
  if (at === 'LEFT') list.unshift(...items.toReversed());
  else list.push(...items);
  space.changed(key, sizeOf(items));
  return list.length;
}

function take(list: string[], at: End, amount: number): string[] {
  // Unlike splice(), shift() doesn't move the rest of a short list.
  return Array.from(
    { length: Math.min(amount, list.length) },
    () => (at === 'LEFT' ? list.shift() : list.pop()) as string,
  );
}

function pop(space: Keyspace, key: string, at: End, amount: number): string[] | null {
  const list = space.read(key, 'list');
  if (!list) return null;
  const items = take(list, at, amount);
  space.changed(key, -sizeOf(items));
  return items;
}

function move(space: Keyspace, from: string, to: string, outOf: End, into: End): string | null {
  const source = space.read(from, 'list');
  if (!source) return null;
  listAt(space, to);
  // An empty source is deleted only after the push, so that rotating a list of one item keeps its expiry.
  const items = take(source, outOf, 1);
  push(space, to, into, items);
  space.changed(from, -sizeOf(items));
  return items[0] as string;
}

/** Pops from the first list that is not empty. */
function popFirst(space: Keyspace, keys: string[], at: End, amount: number): [string, string[]] | null {
  const key = keys.find((each) => space.read(each, 'list'));
  return key === undefined ? null : [key, pop(space, key, at, amount) as string[]];
}

function lmpop(space: Keyspace, amount: string, ...rest: string[]): Reply {
  const keys = atLeast(1, amount, 'numkeys should be greater than 0');
  const [at, option, countText = '1', ...excess] = rest.slice(keys);
  const from = end(at);
  if (option !== undefined && keyword(option, 'COUNT') && rest.length < keys + 3) throw syntaxError();
  const wanted = atLeast(1, countText, 'count should be greater than 0');
  if (excess.length > 0) throw syntaxError();
  return popFirst(space, rest.slice(0, keys), from, wanted);
}

function lpos(space: Keyspace, key: string, item: string, ...options: string[]): Reply {
  const chosen: { RANK?: number; COUNT?: number; MAXLEN?: number } = {};
  for (let at = 0; at < options.length; at += 2) {
    const option = keyword(options[at], 'RANK', 'COUNT', 'MAXLEN');
    const text = options[at + 1];
    chosen[option] = option === 'RANK' ? integer(text) : atLeast(0, text, `${option} can't be negative`);
    if (chosen.RANK === 0) throw replyError("ERR RANK can't be zero");
  }
  const { RANK = 1, COUNT, MAXLEN } = chosen;
  const list = listAt(space, key);
  const order = RANK < 0 ? [...list.keys()].reverse() : [...list.keys()];
  const found = order
    .slice(0, MAXLEN || undefined)
    .filter((index) => list[index] === item)
    .slice(Math.abs(RANK) - 1);
  return COUNT === undefined ? (found[0] ?? null) : found.slice(0, COUNT || undefined);
}

function commandsAt(side: 'l' | 'r', at: End): Commands {
  return {
    [`${side}push`]: growingCommand(2, Infinity, (space, key, ...items) => push(space, key, at, items)),
    [`${side}pushx`]: growingCommand(
      2,
      Infinity,
      (space, key, ...items) => listAt(space, key).length && push(space, key, at, items),
    ),
    [`${side}pop`]: command(1, 2, (space, key, ...[amount]) =>
      amount === undefined ? (pop(space, key, at, 1)?.[0] ?? null) : pop(space, key, at, count(amount)),
    ),
    [`b${side}pop`]: command(
      2,
      Infinity,
      (space, ...args) => popFirst(space, args.slice(0, -1), at, 1)?.flat() ?? null,
    ),
  };
}

const moving = (arity: number): CommandDefinition =>
  command(arity, arity, (space, from, to, outOf, into) => move(space, from, to, end(outOf), end(into)));
const rotating = (arity: number): CommandDefinition =>
  command(arity, arity, (space, from, to) => move(space, from, to, 'RIGHT', 'LEFT'));

/** The commands that block while their lists are empty, each with the position of its timeout argument. */
export const TIMEOUT_POSITIONS = new Map(
  Object.entries({ blpop: -1, brpop: -1, blmove: -1, brpoplpush: -1, blmpop: 0 }),
);

export const LIST_COMMANDS: Commands = {
  ...commandsAt('l', 'LEFT'),
  ...commandsAt('r', 'RIGHT'),
  lmove: moving(4),
  blmove: moving(5),
  rpoplpush: rotating(2),
  brpoplpush: rotating(3),
  lmpop: command(3, Infinity, lmpop),
  blmpop: command(4, Infinity, (space, _timeout, amount, ...rest) => lmpop(space, amount, ...rest)),
  lpos: command(2, Infinity, lpos),
  llen: command(1, 1, (space, key) => listAt(space, key).length),
  lindex: command(2, 2, (space, key, index) => space.read(key, 'list')?.at(integer(index)) ?? null),
  lrange: command(3, 3, (space, key, first, last) => {
    const { list, from, to } = rangeOf(space, key, integer(first), integer(last));
    return list.slice(from, to);
  }),
  ltrim: command(3, 3, (space, key, first, last) => {
    const { list, from, to } = rangeOf(space, key, integer(first), integer(last));
    const tail = list.splice(to);
    const head = list.splice(0, from);
    space.changed(key, -sizeOf(head) - sizeOf(tail));
    return 'OK';
  }),
  lset: growingCommand(3, 3, (space, key, index, item) => {
    const list = space.read(key, 'list');
    if (!list) throw replyError('ERR no such key');
    if (list.at(integer(index)) === undefined) throw replyError('ERR index out of range');
    space.changed(key, sizeOf([item]) - sizeOf(list.splice(integer(index), 1, item)));
    return 'OK';
  }),
  linsert: growingCommand(4, 4, (space, key, where, pivot, item) => {
    const isAfter = keyword(where, 'BEFORE', 'AFTER') === 'AFTER';
    const list = listAt(space, key);
    const at = list.indexOf(pivot);
    if (at < 0) return list.length > 0 ? -1 : 0;
    list.splice(at + Number(isAfter), 0, item);
    space.changed(key, sizeOf([item]));
    return list.length;
  }),
  lrem: command(3, 3, (space, key, amount, item) => {
    const limit = integer(amount);
    const list = listAt(space, key);
    const found = [...list.keys()].filter((index) => list[index] === item);
    const removed = new Set(limit < 0 ? found.slice(limit) : found.slice(0, limit || undefined));
    const kept = list.filter((_, index) => !removed.has(index));
    if (removed.size > 0) {
      space.put(key, 'list', kept, space.expiryOf(key));
      space.changed(key, 0);
    }
    return removed.size;
  }),
};
