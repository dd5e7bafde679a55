import type { Http } from '../http';
import type { Kernel } from '../kernel';
import type { Store } from '../store';
import type { Transactions } from '../transactions';

/** What the cache is handed. */
export interface CacheNeeds extends Pick<Kernel, 'parameters' | 'logs' | 'diagnostics' | 'invocations'> {
  readonly store: Store;
  readonly transactions: Transactions;
  readonly http: Pick<Http, 'koa'>;
}
