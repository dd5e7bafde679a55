export { EventBus } from './event-bus';
export type { Events } from './events';
