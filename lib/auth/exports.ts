export { authconfig } from '../../decorators/authconfig';
export { authenticated, type User } from '../../decorators/authenticated';
export interface AuthenticationProvider {
  readonly name: string;
}
