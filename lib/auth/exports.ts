export { authconfig } from '../../decorators/authconfig';
export { authenticated, type User } from '../../decorators/authenticated';
export { authorize } from '../../decorators/authorize';
export interface AuthenticationProvider {
  readonly name: string;
}
