import type { Middleware } from '../../../decorators/before';
import { readRequest, type Connections, type TransactionRequest } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import type { Logger } from '../../core/logging';
import { bindValues } from '../../core/unit-of-work';
import type { DataSource } from './data-source';
import type { ClassicDatabase } from './database';
import type { NestingLevel } from './nesting-level';
import type { TransactionPlan } from './plan';
import type { Scope } from './scope';

export const AFTER_COMMIT_FAILED = 'Work given to db.afterCommit() failed:';

/** What `this.db` takes of the feature. */
interface TransactionAccess {
  readonly scope: Scope | undefined;
  readonly level: NestingLevel | undefined;
  readonly runner: {
    run(plan: TransactionPlan, work: (connections: Connections) => unknown): Promise<unknown>;
  };
  plan(requests: readonly TransactionRequest[], caller: string): TransactionPlan;
  sourceNamed(name: string, caller: string): DataSource;
}

const misuse = (method: string, advice: string): UsageError =>
  new UsageError('RAVEL_BAD_ARGUMENT', `db.${method}() ${advice}.`);

/** `this.db`. Its members need no `this`, so they can be passed around. */
export function databaseOf(transactions: TransactionAccess, log: Logger): ClassicDatabase {
  async function scoped(...args: unknown[]): Promise<unknown> {
    const work = args.pop() as (ctx: { transaction: Connections }) => unknown;
    if (typeof work !== 'function') throw misuse('scoped', 'takes the function to run as its last argument');
    const request = readRequest(args, (advice) => misuse('scoped', advice));
    const plan = transactions.plan([request], 'db.scoped()');
    return await transactions.runner.run(plan, (transaction) => work({ transaction }));
  }

  function current(name?: string): unknown {
    const { scope, level } = transactions;
    const source = name === undefined ? undefined : transactions.sourceNamed(name, 'db.current()');
    const sources = source ? [source] : (scope?.plan.sources ?? []);
    if (level && sources.length > 1) {
      throw new UsageError(
        'RAVEL_PROVIDER_AMBIGUOUS',
        `db.current() was called in a transaction on '${sources.map((each) => each.name).join("' and '")}'. Name the one you mean.`,
      );
    }
    const branch = sources[0] && level?.transaction.branchOn(sources[0]);
    if (!level || !branch) {
      throw new UsageError(
        'RAVEL_NO_TRANSACTION',
        `db.current() was called outside a transaction${source ? ` on '${source.name}'` : ''}. Put @transaction on the route or the method, or use db.scoped(). If the work began in one that has ended, await it there.`,
      );
    }
    // Code beside a savepoint is about to use the connection, so undoing that savepoint would undo its work too.
    for (let inner = level.inner; inner; inner = inner.inner) inner.isShared = true;
    return branch.handle;
  }

  function afterCommit(work: () => unknown): void | Promise<void> {
    if (typeof work !== 'function') throw misuse('afterCommit', 'takes a function');
    const { scope, level } = transactions;
    if (level) {
      level.afterCommit ??= [];
      level.afterCommit.push(bindValues(work));
      return;
    }
    if (scope?.wasRolledBack) return;
    const report = (error: unknown): void => log.error(AFTER_COMMIT_FAILED, error);
    try {
      const result = work();
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return;
      const pending = Promise.resolve(result as PromiseLike<void>);
      pending.catch(report);
      return pending;
    } catch (error) {
      report(error);
    }
  }

  function middleware(...providers: string[]): Middleware {
    return (ctx, next) =>
      scoped(...providers, ({ transaction }: { transaction: Connections }) => {
        ctx.transaction = transaction;
        return next();
      });
  }

  return { scoped, current, afterCommit, middleware } as ClassicDatabase;
}
