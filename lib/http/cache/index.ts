export type { Cache } from './public';
export { ResponseCache } from './response-cache';
export { CACHE_SCOPE } from './scope';
