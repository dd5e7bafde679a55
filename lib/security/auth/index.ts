export { Auth } from './auth';
export { isUserUnknown } from './current-user';
export { AuthenticationProvider, type Passport, type ProviderRouter, type Verify } from './provider';
