export type { Cache } from './public';
export { ResponseCache } from './response-cache';
