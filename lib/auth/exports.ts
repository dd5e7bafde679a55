export { authconfig } from '../../decorators/authconfig';
export { authenticated, type User } from '../../decorators/authenticated';
export { authorize } from '../../decorators/authorize';
export { AuthenticationProvider, type Passport, type ProviderRouter, type Verify } from './provider';
