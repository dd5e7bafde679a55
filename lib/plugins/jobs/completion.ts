import { usesOf } from '../../../decorators/metadata';
import { TRANSACTION } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import type { Step } from '../../core/kernel';
import type { Transactions } from '../../data/transactions';
import type { Engine } from './engine';
import type { JobInvocation } from './invocation';

/** The step that makes a job's completion part of its own commit, which is what makes it take effect exactly once. */
export function completionStep(transactions: Transactions, engine: () => Engine): Step {
  return {
    name: 'completion',
    place: 'replay',
    requires: ['result'],
    isUnlisted: true,
    wrap: ({ decorations, name, transport }, next) => {
      if (transport.kind !== 'job' || usesOf(TRANSACTION, decorations).length === 0) return next;
      return async (given) => {
        const invocation = given as JobInvocation;
        const { sql } = engine().backend;
        transactions.beforeCommit(async () => {
          // The handler may have brought the jobs' database into the transaction, so this is asked last.
          if (!sql || !transactions.isWritable || !transactions.isOpen(sql.database.provider.name)) return;
          if (!(await sql.claims.complete(invocation.claim))) {
            throw new UsageError(
              'RAVEL_JOB_LEASE_LOST',
              `The job '${name}' was rolled back, because its lease had ended and it was taken back. If that happens often, raise 'jobs lease'.`,
            );
          }
          invocation.isCompleting = true;
          transactions.afterEnd((outcome) => {
            invocation.isCompleting = invocation.isCompleted = outcome === 'committed';
          });
        });
        await engine().watchTransaction(invocation);
        return next(invocation);
      };
    },
  };
}
