import { badArgument, bareOrCalled, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';
import { isTimeout, MAX_TIMEOUT } from './timeout';

/**
 * The open connections, by provider name. Give them their drivers' types with
 * `declare module 'ravel' { interface Connections { postgres: PoolClient } }`.
 */
export interface Connections {
  [provider: string]: unknown;
}

/** The last argument of `@transaction`, and the one before the function in `db.scoped`. */
export interface TransactionOptions {
  /** The database's own default when left out. */
  isolation?: 'read committed' | 'repeatable read' | 'serializable' | undefined;
  /** Has the database refuse writes. */
  readOnly?: boolean | undefined;
  /** How often to run it again after a deadlock or a serialisation failure, from 0 to 100. */
  retries?: number | undefined;
  /** Inside another transaction: be part of it (the default), be a part that may fail alone, or stand apart. */
  propagation?: 'join' | 'savepoint' | 'new' | undefined;
  /** Milliseconds after which it is rolled back, and fails with a 503. They include the wait for a connection. */
  timeout?: number | undefined;
}

/** @internal What one `@transaction` or `db.scoped` asks for. */
export interface TransactionRequest {
  readonly names: readonly string[];
  readonly options: TransactionOptions | undefined;
}

/** @internal From the weakest. */
export const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;

/** @internal */
export const TRANSACTION: Annotation<TransactionRequest> = {
  name: 'transaction',
  places: ['routes', 'route', 'module method'],
  stacks: true,
};

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

const oneOf = (words: readonly string[]): Rule => [
  `one of '${words.join("', '")}'`,
  (value) => words.includes(value as string),
];

const RULES = new Map<string, Rule>([
  ['isolation', oneOf(ISOLATION_LEVELS)],
  ['readOnly', ['true or false', (value) => typeof value === 'boolean']],
  [
    'retries',
    [
      'a whole number from 0 to 100',
      (value) => Number.isInteger(value) && Number(value) >= 0 && Number(value) <= 100,
    ],
  ],
  ['propagation', oneOf(['join', 'savepoint', 'new'])],
  ['timeout', [`from 0 to ${MAX_TIMEOUT} milliseconds`, isTimeout]],
]);

/** @internal Checks provider names followed by options. `refusal` gets advice that continues the caller's name. */
export function readRequest(
  args: readonly unknown[],
  refusal: (advice: string) => Error,
): TransactionRequest {
  const last = args.at(-1);
  const hasOptions = typeof last === 'object' && last !== null && !Array.isArray(last);
  // Options may be `undefined` after a name. Alone, it is more likely a name that is missing.
  const names = hasOptions || (last === undefined && args.length > 1) ? args.slice(0, -1) : args;
  if (!names.every((name) => typeof name === 'string' && name)) {
    throw refusal("takes the names of providers, then options, as in ('postgres', { retries: 3 })");
  }
  if (!hasOptions) return { names: names as string[], options: undefined };
  const given = Object.entries(last).filter(([, value]) => value !== undefined);
  for (const [key, value] of given) {
    const rule = RULES.get(key);
    if (!rule) throw refusal(`has no option '${key}'. Its options are ${[...RULES.keys()].join(', ')}`);
    if (!rule[1](value)) throw refusal(`needs its ${key} to be ${rule[0]}`);
  }
  return { names: names as string[], options: Object.fromEntries(given) };
}

/**
 * Runs a route, a job, a socket message or a Module's method in a transaction, on the named providers or on all
 * of them. It commits before the answer is sent, and a throw rolls it back. A method that is called from
 * another transaction joins that one.
 *
 * @example
 * ```ts
 * import type { PoolClient } from 'pg';
 * import { Module, transaction } from 'ravel';
 *
 * export default class Accounts extends Module {
 *   @transaction({ retries: 3 })
 *   async transfer(from: number, to: number, cents: number) {
 *     const db = this.db.current<PoolClient>();
 *     await db.query('update accounts set cents = cents - $1 where id = $2', [cents, from]);
 *     await db.query('update accounts set cents = cents + $1 where id = $2', [cents, to]);
 *   }
 * }
 * ```
 */
export const transaction = bareOrCalled(TRANSACTION, (...args) =>
  readRequest(args, (advice) => badArgument(TRANSACTION, advice)),
) as ClassOrMethodDecorator &
  ((...providers: string[] | [...string[], TransactionOptions]) => ClassOrMethodDecorator);
