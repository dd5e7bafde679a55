import type { Deadlines } from '../../operations/deadlines';
import type { Http } from '../../http/server';
import type { Kernel } from '../../core/kernel';
import type { Sessions } from '../session';
import type { Store } from '../../data/store';
import type { Transactions } from '../../data/transactions';

/** What authentication is handed. */
export interface AuthNeeds extends Pick<
  Kernel,
  'parameters' | 'container' | 'logs' | 'work' | 'diagnostics'
> {
  readonly store: Store;
  readonly transactions: Pick<Transactions, 'db'>;
  readonly deadlines: Pick<
    Deadlines,
    'limit' | 'timeoutOf' | 'requestTimeout' | 'addTimeSpent' | 'timeSpentOn'
  >;
  readonly http: Http;
  readonly sessions: Sessions;
}
