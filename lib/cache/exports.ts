export { cache, type CacheOptions } from '../../decorators/cache';
export { invalidates } from '../../decorators/invalidates';
export type { Cache } from './public';
