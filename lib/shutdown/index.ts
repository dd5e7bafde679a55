export { Shutdown } from './shutdown';
