export { VALIDATION } from './steps';
