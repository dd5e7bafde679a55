import type { Invocation } from '../../core/kernel';
import type { TransactionHost } from './transaction';

/**
 * The key of a method with which an invocation makes its transactions wait before they take a connection. It
 * resolves to the function that is called once the connection is back. Jobs leave connections for requests so.
 */
export const CONNECTION_LIMIT = Symbol('connection limit');

type Limited = Invocation & {
  [CONNECTION_LIMIT]?(provider: string, readOnly: boolean): Promise<() => void> | undefined;
};

/** The host with the invocation's limit on its connections, or the host itself if the invocation has no limit. */
export function limitedHost(host: TransactionHost, invocation: Limited | undefined): TransactionHost {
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
