import type { EventBus } from '../data/events';
import type { Http } from '../http/server';
import type { Kernel } from '../core/kernel';
import type { Transactions } from '../data/transactions';

/** What a database's Models are handed. */
export interface DatabaseNeeds extends Pick<Kernel, 'parameters' | 'logs'> {
  readonly transactions: Transactions;
}

/** What the Models feature is handed. */
export interface ModelsNeeds extends DatabaseNeeds, Pick<Kernel, 'container'> {
  readonly eventBus: EventBus;
  readonly http: Pick<Http, 'server'>;
}
