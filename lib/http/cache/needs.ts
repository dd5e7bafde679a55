import type { Http } from '../server';
import type { Kernel } from '../../core/kernel';
import type { Store } from '../../data/store';
import type { Transactions } from '../../data/transactions';

/** What the cache is handed. */
export interface CacheNeeds extends Pick<Kernel, 'parameters' | 'logs' | 'diagnostics' | 'invocations'> {
  readonly store: Store;
  readonly transactions: Transactions;
  readonly http: Pick<Http, 'koa'>;
}
