export { Intervals } from './intervals';
