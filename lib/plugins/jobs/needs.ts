import type { Deadlines } from '../../operations/deadlines';
import type { EventBus } from '../../data/events';
import type { Kernel } from '../../core/kernel';
import type { Store } from '../../data/store';
import type { Transactions } from '../../data/transactions';

/** What the jobs feature is handed. */
export interface JobNeeds extends Pick<
  Kernel,
  'roots' | 'parameters' | 'logs' | 'container' | 'features' | 'status' | 'diagnostics' | 'work'
> {
  readonly transactions: Transactions;
  readonly deadlines: Pick<Deadlines, 'limit' | 'cancel'>;
  readonly eventBus: Pick<EventBus, 'onEmit'>;
  readonly store: Store;
}
