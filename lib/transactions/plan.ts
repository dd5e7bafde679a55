import type { TransactionOptions, TransactionRequest } from '../../decorators/transaction';
import { UsageError } from '../../decorators/usage-error';
import { suggest } from '../errors/suggest';
import type { BeginOptions, Source } from './source';

/** What a scope opens, and how. For a decorator it is decided once. */
export interface Plan {
  /** Names whoever asked, to begin an error's message. */
  readonly asker: string;
  /** In the order of registration. */
  readonly sources: readonly Source[];
  readonly begin: BeginOptions;
  readonly retries: number;
  readonly propagation: NonNullable<TransactionOptions['propagation']>;
}

export function sourceNamed(name: string, registered: readonly Source[], asker: string): Source {
  const found = registered.find((source) => source.name === name);
  if (found) return found;
  const names = registered.map((source) => source.name);
  const advice =
    names.length > 0
      ? suggest(name, names) || ` The providers are '${names.join("', '")}'.`
      : ` Construct one before init(), as in new SQLiteProvider(app, '${name}').`;
  throw new UsageError(
    'RAVEL_PROVIDER_UNKNOWN',
    `${asker} names '${name}', which is no database provider.${advice}`,
  );
}

/** Refuses an option that the provider would otherwise ignore. */
export function checkSupport(source: Source, options: TransactionOptions, asker: string): void {
  const { isolation, readOnly, propagation } = options;
  const { supports } = source.provider;
  const advice = 'Leave the option out, or use a provider that has it.';
  if (isolation && !supports?.isolation?.includes(isolation))
    throw source.unsupported(asker, `the isolation level '${isolation}'`, advice);
  if (readOnly && !supports?.readOnly) throw source.unsupported(asker, 'readOnly', advice);
  if (propagation === 'savepoint' && !source.hasSavepoints)
    throw source.unsupported(asker, 'a savepoint', advice);
}

/** Adds requests up: their names all count, and each option is the last that was given. */
export function planOf(
  requests: readonly TransactionRequest[],
  registered: readonly Source[],
  asker: string,
): Plan {
  const named = requests.flatMap(({ names }) => names.map((name) => sourceNamed(name, registered, asker)));
  // One with options alone adjusts the others. A bare one asks for every provider.
  const wantsAll = named.length === 0 || requests.some(({ names, options }) => !names.length && !options);
  const sources = registered.filter((source) => wantsAll || named.includes(source));
  const options: TransactionOptions = {};
  for (const request of requests) Object.assign(options, request.options);
  for (const source of sources) checkSupport(source, options, asker);
  const { retries = 0, propagation = 'join', ...begin } = options;
  return { asker, sources, begin, retries, propagation };
}
