export { on } from '../../decorators/on';
export { type Events } from './events';
