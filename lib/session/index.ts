export { cookieIn, setCookie } from './cookie';
export { digestOf, type SessionData } from './entries';
export { LONGEST_AGE } from './options';
export type { RequestSession } from './request-session';
export type { SessionSettings } from './session-store';
export { knownSession, Sessions } from './sessions';
export { noteSessionUse, sessionUses } from './usage';
