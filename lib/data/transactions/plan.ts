import type { TransactionOptions, TransactionRequest } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import { suggest } from '../../core/errors';
import type { BeginOptions, DataSource } from './data-source';

/** What a scope opens, and how. For a decorator it is decided once. */
export interface TransactionPlan {
  /** Names the decorator or the call that asked for it, to begin an error's message. */
  readonly caller: string;
  /** In the order of registration. */
  readonly sources: readonly DataSource[];
  readonly begin: BeginOptions;
  readonly retries: number;
  /** In milliseconds, or 0 for none. */
  readonly timeout: number;
  readonly propagation: NonNullable<TransactionOptions['propagation']>;
}

export function sourceNamed(name: string, registered: readonly DataSource[], caller: string): DataSource {
  const found = registered.find((source) => source.name === name);
  if (found) return found;
  const names = registered.map((source) => source.name);
  const advice =
    names.length > 0
      ? suggest(name, names) || ` The providers are '${names.join("', '")}'.`
      : ` Construct one before init(), as in new SQLiteProvider(app, '${name}').`;
  throw new UsageError(
    'RAVEL_PROVIDER_UNKNOWN',
    `${caller} names '${name}', which is no database provider.${advice}`,
  );
}

/** Refuses an option that the provider would otherwise ignore. */
export function checkSupport(source: DataSource, options: TransactionOptions, caller: string): void {
  const { isolation, readOnly, propagation } = options;
  const { supports } = source.provider;
  const advice = 'Leave the option out, or use a provider that has it.';
  if (isolation && !supports?.isolation?.includes(isolation))
    throw source.unsupported(caller, `the isolation level '${isolation}'`, advice);
  if (readOnly && !supports?.readOnly) throw source.unsupported(caller, 'readOnly', advice);
  if (propagation === 'savepoint' && !source.hasSavepoints)
    throw source.unsupported(caller, 'a savepoint', advice);
}

/** Adds requests up: their names all count, and each option is the last that was given. */
export function planOf(
  requests: readonly TransactionRequest[],
  registered: readonly DataSource[],
  caller: string,
): TransactionPlan {
  const named = requests.flatMap(({ names }) => names.map((name) => sourceNamed(name, registered, caller)));
  // A request with options and no names only adjusts the other requests. A bare @transaction asks for every provider.
  const wantsAll = named.length === 0 || requests.some(({ names, options }) => !names.length && !options);
  const sources = registered.filter((source) => wantsAll || named.includes(source));
  const options: TransactionOptions = {};
  for (const request of requests) Object.assign(options, request.options);
  for (const source of sources) checkSupport(source, options, caller);
  const { retries = 0, timeout = 0, propagation = 'join', ...begin } = options;
  return { caller, sources, begin, retries, timeout, propagation };
}
