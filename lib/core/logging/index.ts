export type { AppLog, Logger } from './logger';
export { Logs } from './logs';
