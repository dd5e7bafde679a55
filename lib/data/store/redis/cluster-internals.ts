// The private parts of ioredis's Cluster that Ravel relies on. Check them when upgrading ioredis.
import type { Cluster, Redis } from 'ioredis';

interface Internals {
  flushQueue(error: Error): void;
  subscriber: {
    getInstance(): Redis | null;
    lastActiveSubscriber?: { connector: { stream?: Redis['stream'] | undefined } } | null;
  };
}

const internalsOf = (cluster: Cluster): Internals => cluster as unknown as Internals;

/** Rejects the commands that the Cluster would send once it has reconnected. */
export const rejectQueued = (cluster: Cluster, error: Error): void => internalsOf(cluster).flushQueue(error);

/** The connection for subscriptions, which `nodes()` doesn't list. */
export const subscriberOf = (cluster: Cluster): Redis | null => internalsOf(cluster).subscriber.getInstance();

/**
 * On each attempt to reconnect, ioredis closes its last subscriber's socket again. That adds a listener and a
 * timer to a socket that will never emit again, so during an outage they would pile up.
 */
export function forgetClosedSubscriber(cluster: Cluster): void {
  const connector = internalsOf(cluster).subscriber.lastActiveSubscriber?.connector;
  if (connector?.stream?.destroyed) connector.stream = undefined;
}
