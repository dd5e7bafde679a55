export { validate } from '../../decorators/validate';
