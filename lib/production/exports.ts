export { rateLimit } from '../../decorators/rate-limit';
