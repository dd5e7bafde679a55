import type { Invocation } from '../../core/kernel';
import type { BeginOptions } from './data-source';
import type { TransactionHost } from './transaction';

/** Waits for a place among a provider's connections, and gives the function that frees it. */
export type TakePlace = (provider: string, options: BeginOptions) => Promise<() => void> | undefined;

/** Says how an invocation gets its places, or gives `undefined` for one that has no limit. */
export type ConnectionLimit = (invocation: Invocation | undefined) => TakePlace | undefined;

/** A host whose branches each hold a place, from before they begin until they have ended. */
export function limitedHost(host: TransactionHost, take: TakePlace): TransactionHost {
  return {
    report: host.report,
    async open(source, options, cancellation, enclosing) {
      const free = await take(source.name, options);
      try {
        const branch = await host.open(source, options, cancellation, enclosing);
        const exit = async (shouldCommit: boolean): Promise<unknown> => {
          try {
            return await branch.exit(shouldCommit);
          } finally {
            free?.();
          }
        };
        return { ...branch, exit };
      } catch (error) {
        free?.();
        throw error;
      }
    },
  };
}
