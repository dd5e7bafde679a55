import type { Invocation } from '../../core/kernel';
import type { TransactionHost } from './transaction';

/**
 * The key of a method with which an invocation makes its transactions wait before they take a connection. It
 * resolves to the function that is called once the connection is back.
 */
export const CONNECTION_LIMIT = Symbol('connection limit');

/** The key of a method that an invocation has run first in each of its transactions. */
export const ON_BEGIN = Symbol('on begin');

type Hooked = Invocation & {
  readonly [ON_BEGIN]?: (() => unknown) | undefined;
  [CONNECTION_LIMIT]?(provider: string, readOnly: boolean): Promise<() => void> | undefined;
};

/** The host with the invocation's limit on its connections, or the host itself if the invocation has no limit. */
export function limitedHost(host: TransactionHost, invocation: Hooked | undefined): TransactionHost {
  if (!invocation?.[CONNECTION_LIMIT]) return host;
  return {
    report: host.report,
    async open(source, options, cancellation, enclosing) {
      const release = await invocation[CONNECTION_LIMIT]?.(source.name, !!options.readOnly);
      try {
        const branch = await host.open(source, options, cancellation, enclosing);
        const exit = async (shouldCommit: boolean): Promise<unknown> => {
          try {
            return await branch.exit(shouldCommit);
          } finally {
            release?.();
          }
        };
        return { ...branch, exit };
      } catch (error) {
        release?.();
        throw error;
      }
    },
  };
}

/** What runs first in a transaction: the app's listeners, and then the invocation's. */
export function beginListenersOf(
  listeners: readonly (() => unknown)[],
  invocation: Hooked | undefined,
): readonly (() => unknown)[] {
  const own = invocation?.[ON_BEGIN];
  return own ? [...listeners, own] : listeners;
}
