import type { User } from '../../../decorators/authenticated';
import type { Kernel } from '../../core/kernel';
import type { Transactions } from '../../data/transactions';

/** What `@idempotent` is handed. */
export interface IdempotencyNeeds extends Pick<Kernel, 'parameters' | 'logs' | 'work'> {
  readonly transactions: Transactions;
  readonly auth: { serializedUser(user: User): Promise<unknown> };
}
