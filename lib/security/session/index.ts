export { cookieIn, setCookie } from './cookie';
export { digestOf, type SessionData } from './entries';
export { MAX_SESSION_AGE } from './options';
export type { RequestSession } from './request-session';
export type { SessionSettings } from './session-store';
export { knownSession, Sessions } from './sessions';
