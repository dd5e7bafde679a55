import type { Http } from '../http/http';
import type { Kernel } from '../kernel';
import type { Sessions } from '../session/sessions';
import type { Store } from '../store/store';
import type { Transactions } from '../transactions/transactions';

/** What authentication is handed. */
export interface AuthNeeds extends Pick<
  Kernel,
  'parameters' | 'container' | 'logs' | 'invocations' | 'diagnostics'
> {
  readonly store: Store;
  readonly transactions: Pick<Transactions, 'db' | 'outside'>;
  readonly http: Http;
  readonly sessions: Sessions;
}
