import type { User } from '../../../decorators/authenticated';
import type { Verdict } from '../../core/kernel';
import type { Credential } from './credential';

/** A reader, with what its checks need. */
export interface WatchedReader {
  readonly credential: Credential;
  /** Whether the user passes the endpoint's rules. It is absent where there are none. */
  readonly passes: ((user: User) => boolean | Promise<boolean>) | undefined;
  /** Called as a check begins. */
  begin(): void;
  /** Takes the outcome of a check. */
  settle(verdict: Verdict, user: User | undefined): void;
}
