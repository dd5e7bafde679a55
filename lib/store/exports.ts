export type { Redis as KeyValueStore } from 'ioredis';
