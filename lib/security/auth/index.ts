export { Auth } from './auth';
export { isUserUnknown, setLookupEndpoint } from './current-user';
export { AuthenticationProvider, type Passport, type ProviderRouter, type Verify } from './provider';
export { passesGuards } from './rules';
