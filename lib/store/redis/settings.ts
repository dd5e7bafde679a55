import { Cluster, Redis, type ClusterNode, type ClusterOptions, type RedisOptions } from 'ioredis';
import { UsageError } from '../../../decorators/usage-error';
import type { Parameters } from '../../config/parameters';

type Given = RedisOptions & { cluster?: ClusterNode[] } & Pick<ClusterOptions, 'redisOptions'>;

/** Short of two seconds, so that the request that waited can still be answered within them. */
export const PATIENCE = 1500;

const retryDelay = (attempt: number): number => Math.min(50 * 2 ** attempt, 1000);

/** What keeps a command from being sent twice, or late. `redis options` can't change these. */
const NO_REPLAY = { lazyConnect: true, autoResendUnfulfilledCommands: false, maxRetriesPerRequest: 0 };

function single(url: string | undefined, options: RedisOptions): Redis {
  const all = {
    connectTimeout: 5000,
    disconnectTimeout: 200,
    retryStrategy: retryDelay,
    sentinelRetryStrategy: retryDelay,
    sentinelCommandTimeout: PATIENCE,
    failoverDetector: true,
    // A master that has been demoted keeps its connections.
    reconnectOnError: ({ message }: Error) => message.startsWith('READONLY'),
    ...options,
    ...NO_REPLAY,
    enableOfflineQueue: false,
  };
  return url ? new Redis(url, all) : new Redis(all);
}

function cluster(nodes: ClusterNode[], { redisOptions, ...options }: Given): Cluster {
  if (!Array.isArray(nodes) || nodes.length === 0) {
    throw new Error('`cluster` must list at least one node, such as [{ host, port }]');
  }
  // ioredis has options for the Cluster and options for its nodes, and each ignores the other's.
  return new Cluster(nodes, {
    clusterRetryStrategy: retryDelay,
    ...options,
    lazyConnect: true,
    // Without it, a command fails whenever its node's connection is still opening.
    enableOfflineQueue: true,
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    redisOptions: {
      connectTimeout: PATIENCE,
      disconnectTimeout: 200,
      ...options,
      ...redisOptions,
      ...NO_REPLAY,
    },
  });
}

/** Makes a client from the `redis ...` parameters. It is not connected. */
export function createClient(parameters: Parameters): Redis | Cluster {
  const read = <T>(name: string): T | undefined => parameters.get<T | undefined>(name) || undefined;
  const { cluster: nodes, ...given } = read<Given>('redis options') ?? {};
  const [host, password] = [read<string>('redis host'), read<string>('redis password')];
  const options = { ...(password && { password }), ...given };
  try {
    if (nodes) return cluster(nodes, options);
    const port = read<number>('redis port') ?? 6379;
    return single(read<string>('redis url'), { ...(host && { host }), port, ...options });
  } catch (error) {
    throw new UsageError(
      'RAVEL_PARAMETER_INVALID',
      `ioredis refused 'redis options' or 'redis url': ${(error as Error).message}`,
      { cause: error },
    );
  }
}

/** Where a client connects, without its password. */
export function addressOf(client: Redis | Cluster): string {
  if (client instanceof Cluster) return 'Redis Cluster';
  const { sentinels, name, path, host, port } = client.options;
  return sentinels ? `Redis (the Sentinel master '${name}')` : `Redis at ${path ?? `${host}:${port}`}`;
}
