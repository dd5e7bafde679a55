/** How an option is read from a URL's query. An option of type `other` has no form as text. */
export type OptionType = 'text' | 'number' | 'boolean' | 'other';

const NAMES: Record<OptionType, string> = {
  text: `host path username password keyPrefix connectionName clientInfoTag replyMapping maintNotifications
    maintEndpointType name role sentinelUsername sentinelPassword scaleReads subscriberNodeRole`,
  number: `port db family protocol keepAlive connectTimeout disconnectTimeout commandTimeout socketTimeout
    blockingTimeout blockingTimeoutGrace maxLoadingRetryTime maxRetriesPerRequest maintRelaxedCommandTimeout
    maintRelaxedSocketTimeout sentinelCommandTimeout sentinelMaxConnections maxRedirections
    retryDelayOnFailover retryDelayOnClusterDown retryDelayOnTryAgain retryDelayOnMoved slotsRefreshTimeout
    slotsRefreshInterval shardedSubscriberHealthCheckInterval`,
  boolean: `tls noDelay disableClientInfo autoResubscribe autoResendUnfulfilledCommands readOnly stringNumbers
    monitor enableAutoPipelining enableOfflineQueue enableReadyCheck lazyConnect showFriendlyErrorStack
    enableTLSForSentinelMode updateSentinels failoverDetector commandTimeoutIncludesOfflineQueue
    shardedSubscribers useSRVRecords`,
  other: `Connector retryStrategy reconnectOnError autoPipeliningIgnoredCommands scripts himportFieldsets
    sentinels sentinelRetryStrategy sentinelReconnectStrategy preferredSlaves sentinelTLS natMap cluster
    clusterRetryStrategy clusterNodeRetryStrategy redisOptions resolveSrv dnsLookup`,
};

/** Every option that ioredis reads, and Ravel's `cluster`. ioredis ignores any other name without a word. */
export const OPTION_TYPES: ReadonlyMap<string, OptionType> = new Map(
  Object.entries(NAMES).flatMap(([type, names]) =>
    names.split(/\s+/).map((name) => [name, type as OptionType] as const),
  ),
);
