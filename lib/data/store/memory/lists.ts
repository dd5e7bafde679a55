import { atLeast, count, growing, integer, MANY, plain, range, syntaxError, word } from './arguments';
import { replyError } from './reply-error';
import type { CommandDefinition, Commands, Reply } from './arguments';
import { sizeOf, type Keyspace } from './keyspace';

type End = 'LEFT' | 'RIGHT';

const listAt = (space: Keyspace, key: string): string[] => space.read(key, 'list') ?? [];
const end = (text: string | undefined): End => word(text, 'LEFT', 'RIGHT');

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
  const [at, option, howMany = '1', ...excess] = rest.slice(keys);
  const from = end(at);
  if (option !== undefined && word(option, 'COUNT') && rest.length < keys + 3) throw syntaxError();
  const wanted = atLeast(1, howMany, 'count should be greater than 0');
  if (excess.length > 0) throw syntaxError();
  return popFirst(space, rest.slice(0, keys), from, wanted);
}

function lpos(space: Keyspace, key: string, item: string, ...options: string[]): Reply {
  const chosen: { RANK?: number; COUNT?: number; MAXLEN?: number } = {};
  for (let at = 0; at < options.length; at += 2) {
    const [option, text] = [word(options[at], 'RANK', 'COUNT', 'MAXLEN'), options[at + 1]];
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
    [`${side}push`]: growing(2, MANY, (space, key, ...items) => push(space, key, at, items)),
    [`${side}pushx`]: growing(
      2,
      MANY,
      (space, key, ...items) => listAt(space, key).length && push(space, key, at, items),
    ),
    [`${side}pop`]: plain(1, 2, (space, key, ...[amount]) =>
      amount === undefined ? (pop(space, key, at, 1)?.[0] ?? null) : pop(space, key, at, count(amount)),
    ),
    [`b${side}pop`]: plain(
      2,
      MANY,
      (space, ...args) => popFirst(space, args.slice(0, -1), at, 1)?.flat() ?? null,
    ),
  };
}

const moving = (arity: number): CommandDefinition =>
  plain(arity, arity, (space, from, to, outOf, into) => move(space, from, to, end(outOf), end(into)));
const rotating = (arity: number): CommandDefinition =>
  plain(arity, arity, (space, from, to) => move(space, from, to, 'RIGHT', 'LEFT'));

/** The commands that block while their lists are empty, each with the position of its timeout argument. */
export const TIMEOUT_AT = new Map(
  Object.entries({ blpop: -1, brpop: -1, blmove: -1, brpoplpush: -1, blmpop: 0 }),
);

export const LIST_COMMANDS: Commands = {
  ...commandsAt('l', 'LEFT'),
  ...commandsAt('r', 'RIGHT'),
  lmove: moving(4),
  blmove: moving(5),
  rpoplpush: rotating(2),
  brpoplpush: rotating(3),
  lmpop: plain(3, MANY, lmpop),
  blmpop: plain(4, MANY, (space, _timeout, amount, ...rest) => lmpop(space, amount, ...rest)),
  lpos: plain(2, MANY, lpos),
  llen: plain(1, 1, (space, key) => listAt(space, key).length),
  lindex: plain(2, 2, (space, key, index) => space.read(key, 'list')?.at(integer(index)) ?? null),
  lrange: plain(3, 3, (space, key, first, last) => {
    const [start, stop, list] = [integer(first), integer(last), listAt(space, key)];
    return list.slice(...range(start, stop, list.length));
  }),
  ltrim: plain(3, 3, (space, key, first, last) => {
    const [start, stop, list] = [integer(first), integer(last), listAt(space, key)];
    const [from, to] = range(start, stop, list.length);
    space.changed(key, -sizeOf(list.splice(to)) - sizeOf(list.splice(0, from)));
    return 'OK';
  }),
  lset: growing(3, 3, (space, key, index, item) => {
    const list = space.read(key, 'list');
    if (!list) throw replyError('ERR no such key');
    if (list.at(integer(index)) === undefined) throw replyError('ERR index out of range');
    space.changed(key, sizeOf([item]) - sizeOf(list.splice(integer(index), 1, item)));
    return 'OK';
  }),
  linsert: growing(4, 4, (space, key, where, pivot, item) => {
    const [isAfter, list] = [word(where, 'BEFORE', 'AFTER') === 'AFTER', listAt(space, key)];
    const at = list.indexOf(pivot);
    if (at < 0) return list.length > 0 ? -1 : 0;
    list.splice(at + Number(isAfter), 0, item);
    space.changed(key, sizeOf([item]));
    return list.length;
  }),
  lrem: plain(3, 3, (space, key, amount, item) => {
    const [most, list] = [integer(amount), listAt(space, key)];
    const found = [...list.keys()].filter((index) => list[index] === item);
    const removed = new Set(most < 0 ? found.slice(most) : found.slice(0, most || undefined));
    const kept = list.filter((_, index) => !removed.has(index));
    if (removed.size > 0) {
      space.put(key, 'list', kept, space.expiryOf(key));
      space.changed(key, 0);
    }
    return removed.size;
  }),
};
