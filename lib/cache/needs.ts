import type { Http } from '../http/http';
import type { Kernel } from '../kernel';
import type { Store } from '../store/store';
import type { Transactions } from '../transactions/transactions';

/** What the cache is handed. */
export interface CacheNeeds extends Pick<Kernel, 'parameters' | 'logs' | 'diagnostics'> {
  readonly store: Store;
  readonly transactions: Transactions;
  readonly http: Pick<Http, 'koa'>;
}
