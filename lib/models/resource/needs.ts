import type { Kernel } from '../../core/kernel';
import type { EventBus } from '../../data/events';
import type { Store } from '../../data/store';
import type { Transactions } from '../../data/transactions';
import type { Http } from '../../http/server';

/** What ModelResources are handed. */
export interface ResourceNeeds extends Pick<Kernel, 'logs' | 'features' | 'diagnostics' | 'work'> {
  readonly transactions: Transactions;
  readonly http: Pick<Http, 'router' | 'keys'>;
  readonly store: Store;
  readonly eventBus: EventBus;
}
