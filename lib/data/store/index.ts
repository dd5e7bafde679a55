// The store that features share: Redis, or a stand-in inside the process. Importing this loads no Redis client.
export type { KeyValueStore } from './key-value-store';
export { isOutage, outage } from './outage';
export type { Lease } from './redis/lease';
export { Store } from './store';
