import type { Keyspace } from './keyspace';
import { replyError } from './reply-error';

/** Text here is a "binary string", with one character for each byte. */
export type Reply = string | number | bigint | null | Error | readonly Reply[];

export interface CommandDefinition {
  /** How many arguments the command takes. */
  readonly arity: readonly [min: number, max: number];
  /** Whether the command can use more memory, so that room must be made before it runs. */
  readonly grows: boolean;
  readonly run: (space: Keyspace, ...args: string[]) => Reply;
}

export type Commands = Record<string, CommandDefinition>;

/** Defines a command that uses no more memory, and so may run while the store is full. */
export const command = (min: number, max: number, run: CommandDefinition['run']): CommandDefinition => ({
  arity: [min, max],
  grows: false,
  run,
});

/** Defines a command that may use more memory. */
export const growingCommand: typeof command = (...definition) => ({ ...command(...definition), grows: true });

export const syntaxError = (): Error => replyError('ERR syntax error');
export const arityError = (name: string): Error =>
  replyError(`ERR wrong number of arguments for '${name}' command`);

export const isInt64 = (value: bigint): boolean => BigInt.asIntN(64, value) === value;

export function int64(
  text: string | undefined,
  errorText = 'value is not an integer or out of range',
): bigint {
  if (text === undefined) throw syntaxError();
  if (!/^(?:0|-?[1-9]\d{0,18})$/.test(text) || !isInt64(BigInt(text))) throw replyError(`ERR ${errorText}`);
  return BigInt(text);
}

export const integer = (text: string | undefined, errorText?: string): number =>
  Number(int64(text, errorText));

export function atLeast(least: number, text: string | undefined, errorText: string): number {
  const value = integer(text, errorText);
  if (value < least) throw replyError(`ERR ${errorText}`);
  return value;
}

export const count = (text: string): number => atLeast(0, text, 'value is out of range, must be positive');

/** Reads an argument that must be one of the given words, in any letter case. */
export function keyword<Word extends string>(text: string | undefined, ...words: Word[]): Word {
  const found = words.find((each) => each === text?.toUpperCase());
  if (found === undefined) throw syntaxError();
  return found;
}

export function pairs(name: string, args: readonly string[]): [string, string][] {
  if (args.length % 2 !== 0) throw arityError(name);
  return Array.from(
    { length: args.length / 2 },
    (_, at) => args.slice(2 * at, 2 * at + 2) as [string, string],
  );
}

export const countWhere = <T>(items: readonly T[], test: (item: T) => unknown): number =>
  items.filter((item) => test(item)).length;

const MAX_SAMPLE_SIZE = 1_000_000;

/** Picks random items. As in Redis, a positive amount gives different items, and a negative one allows repeats. */
export function sample<T>(items: T[], amount: number): T[] {
  const pick = (from: number): number => from + Math.floor(Math.random() * (items.length - from));
  if (amount < -MAX_SAMPLE_SIZE) throw replyError('ERR value is out of range');
  if (amount < 0) return Array.from({ length: items.length && -amount }, () => items[pick(0)] as T);
  for (let at = 0; at < Math.min(amount, items.length); at++) {
    const other = pick(at);
    const picked = items[other] as T;
    items[other] = items[at] as T;
    items[at] = picked;
  }
  return items.slice(0, amount);
}
