import { readRequest, type Connections } from '../../decorators/transaction';
import { UsageError } from '../../decorators/usage-error';
import type { Database } from './database';
import type { Transactions } from './transactions';

const misuse = (method: string, advice: string): UsageError =>
  new UsageError('RAVEL_BAD_ARGUMENT', `db.${method}() ${advice}.`);

/** `this.db`. Its members need no `this`, so they can be passed around. */
export function databaseOf(transactions: Transactions): Database {
  async function scoped(...args: unknown[]): Promise<unknown> {
    const work = args.pop() as (ctx: { transaction: Connections }) => unknown;
    if (typeof work !== 'function') throw misuse('scoped', 'takes the function to run as its last argument');
    const request = readRequest(args, (advice) => misuse('scoped', advice));
    const plan = transactions.plan([request], 'db.scoped()');
    return await transactions.scopes.run(plan, (transaction) => work({ transaction }));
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
    const link = sources[0] && level?.unit.linkOf(sources[0]);
    if (!level || !link) {
      throw new UsageError(
        'RAVEL_NO_TRANSACTION',
        `db.current() was called outside a transaction${source ? ` on '${source.name}'` : ''}. Put @transaction on the route or the method, or use db.scoped(). If the work began in one that has ended, await it there.`,
      );
    }
    for (let inner = level.inner; inner; inner = inner.inner) inner.isShared = true;
    return link.handle;
  }

  function afterCommit(work: () => unknown): void | Promise<void> {
    if (typeof work !== 'function') throw misuse('afterCommit', 'takes a function');
    const { scope, level } = transactions;
    if (level) return void (level.afterCommit ??= []).push(work);
    if (scope?.isCutOff) return;
    const report = (error: unknown): void => transactions.reportAfterCommit(error);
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

  return { scoped, current, afterCommit } as Database;
}
