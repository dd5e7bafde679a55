import type { Deadlines } from '../deadlines';
import type { Http } from '../http';
import type { Kernel } from '../kernel';
import type { Sessions } from '../session';
import type { Store } from '../store';
import type { Transactions } from '../transactions';

/** What authentication is handed. */
export interface AuthNeeds extends Pick<
  Kernel,
  'parameters' | 'container' | 'logs' | 'invocations' | 'diagnostics'
> {
  readonly store: Store;
  readonly transactions: Pick<Transactions, 'db' | 'outside'>;
  readonly deadlines: Pick<Deadlines, 'limit' | 'timeoutOf' | 'requestTimeout'>;
  readonly http: Http;
  readonly sessions: Sessions;
}
