import { ISOLATION_LEVELS } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import type { NestingLevel } from './nesting-level';
import { checkSupport, type TransactionPlan } from './plan';
import { Savepoint } from './savepoint';
import type { BeginOptions } from './data-source';
import { endedError, type Transaction } from './transaction';

const strength = (isolation: BeginOptions['isolation']): number =>
  ISOLATION_LEVELS.indexOf(isolation ?? 'read committed');

/** Brings an inner scope's providers into the transaction, and under the savepoints that it is in. */
export async function connect(
  { sources, begin, caller }: TransactionPlan,
  level: NestingLevel,
): Promise<void> {
  const { transaction } = level;
  const isolation = ISOLATION_LEVELS.findLast(
    (each) => each === begin.isolation || each === transaction.options.isolation,
  );
  const options = { ...transaction.options, isolation };
  for (const source of sources) {
    if (!level.live) break;
    let branch = transaction.branchOn(source);
    if (level instanceof Savepoint) checkSupport(source, { propagation: 'savepoint' }, caller);
    if (!branch) {
      checkSupport(source, options, caller);
      branch = await transaction.enlist(source, options, caller);
    }
    if (level instanceof Savepoint) await level.setOn(branch, caller);
  }
  if (!level.live) throw endedError(caller);
}

/** A transaction's isolation is fixed when it begins, so an inner scope can't raise it. */
export function checkIsolation(
  { sources, begin: { isolation }, caller }: TransactionPlan,
  transaction: Transaction,
): void {
  if (
    !isolation ||
    sources.every((each) => strength(transaction.branchOn(each)?.isolation) >= strength(isolation))
  )
    return;
  throw new UsageError(
    'RAVEL_ISOLATION_MISMATCH',
    `${caller} asks for the isolation level '${isolation}' inside a transaction that began without it. Give the outermost scope that level too.`,
  );
}
