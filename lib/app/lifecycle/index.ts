export { ENTRY_POINT_PARAMETERS } from './entry-point-parameters';
export { Lifecycle } from './lifecycle';
