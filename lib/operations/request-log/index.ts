export { RequestLog } from './request-log';
