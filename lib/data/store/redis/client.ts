import { Cluster, Redis, type ClusterNode, type RedisOptions } from 'ioredis';
import { UsageError } from '../../../../decorators/usage-error';
import { FIXED_OPTIONS } from './options';
import type { Options } from './url';

/** How long a command waits for Redis. The limit is just under two seconds, so that a request gets its 503 within two. */
export const COMMAND_TIMEOUT = 1500;

const retryDelay = (attempt: number): number => Math.min(50 * 2 ** attempt, 1000);

function singleClient(options: RedisOptions): Redis {
  return new Redis({
    connectTimeout: 5000,
    disconnectTimeout: 200,
    retryStrategy: retryDelay,
    sentinelRetryStrategy: retryDelay,
    sentinelCommandTimeout: COMMAND_TIMEOUT,
    failoverDetector: true,
    ...options,
    ...FIXED_OPTIONS,
  } as RedisOptions & { replyMapping?: 'legacy' });
}

function clusterClient(nodes: ClusterNode[], options: Options): Cluster {
  // ioredis has options for the Cluster and options for its nodes, and each ignores the other's.
  return new Cluster(nodes, {
    clusterRetryStrategy: retryDelay,
    ...options,
    ...FIXED_OPTIONS,
    // Without the queue, a command fails whenever its node's connection is still opening.
    enableOfflineQueue: true,
    redisOptions: {
      connectTimeout: COMMAND_TIMEOUT,
      disconnectTimeout: 200,
      ...options,
      lazyConnect: true,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
    },
  });
}

/** Makes a client from the result of `resolveOptions()`. The client is not connected. */
export function createClient({ cluster, ...options }: Options): Redis | Cluster {
  try {
    return cluster ? clusterClient(cluster as ClusterNode[], options) : singleClient(options);
  } catch (error) {
    throw new UsageError(
      'RAVEL_PARAMETER_INVALID',
      `ioredis refused 'redis options' or 'redis url': ${(error as Error).message}`,
      { cause: error },
    );
  }
}

/** Says where a client connects, without its password. */
export function addressOf(client: Redis | Cluster): string {
  if (client instanceof Cluster) return 'Redis Cluster';
  const { sentinels, name, path, host, port } = client.options;
  return sentinels ? `Redis (the Sentinel master '${name}')` : `Redis at ${path ?? `${host}:${port}`}`;
}
