export { Deadlines } from './deadlines';
export { clientLeft } from './request-signal';
