import type { Deadlines } from '../deadlines';
import type { EventBus } from '../events';
import type { Kernel } from '../kernel';
import type { Store } from '../store';
import type { Transactions } from '../transactions';

/** What the jobs feature is handed. */
export interface JobNeeds extends Pick<
  Kernel,
  'roots' | 'parameters' | 'logs' | 'container' | 'features' | 'status' | 'diagnostics'
> {
  readonly transactions: Transactions;
  readonly deadlines: Pick<Deadlines, 'limit' | 'cancel'>;
  readonly eventBus: Pick<EventBus, 'onEmit'>;
  readonly store: Store;
}
