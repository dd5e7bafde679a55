export type { Session } from '../../decorators/session';
