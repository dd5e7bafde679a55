// A generated handler has a transaction, so that an override, a step or a job can take part in it. Mostly
// nothing does, and the handler then reaches the database directly:
//
//   alone                on PostgreSQL, its one statement is its own transaction, with no BEGIN and COMMIT
//   in the transaction   its statements run on the route's connection, with no savepoint and no second read
import type { Context } from '../../../decorators/context';
import type { Handler } from '../../http/server';
import type { Run } from '../../data/sql';
import { isFailedCommit } from '../../data/transactions';
import { GUARD_FAILED } from '../columns/readable';
import type { DirectAccess, Table } from '../table';
import { refusalFor } from '../write/refusals';
import { returningSql } from '../write/statements';

/** What the transaction step calls with a route's handler, in its transaction and without it. */
export type Shortcut = (inTransaction: Handler, alone: Handler) => Handler;

const DIRECT = Symbol('direct access');

type Marked = Context & { [DIRECT]?: DirectAccess | undefined };

/** These take further statements, which share one connection. */
const ASKS_FOR_MORE = /include|count/;

/** Thrown by a handler that runs alone, before it has written anything, when one statement won't do. */
export const NEEDS_TRANSACTION = new Error('The request needs a transaction.');

/** The request's direct access, if nothing else takes part in its transaction. */
export const directAccessOf = (ctx: Context): DirectAccess | undefined => (ctx as Marked)[DIRECT];

/** A class, for the reason that providers/database/begin.ts gives. */
class Access implements DirectAccess {
  written: DirectAccess['written'];

  constructor(
    readonly run: Run,
    readonly isAlone: boolean,
  ) {}
}

function grant(ctx: Marked, run: Run, isAlone: boolean): DirectAccess {
  return (ctx[DIRECT] = new Access(run, isAlone));
}

/** Access through the route's connection ends with its transaction, though steps further out may go on to read. */
function revoke(ctx: Marked): void {
  ctx[DIRECT] = undefined;
}

function routeRunner({ database }: Table, ctx: Context): Run {
  return (statement) => database.runnerOn(ctx.transaction[database.provider.name])(statement);
}

function guardedRunner(table: Table, ctx: Context, guard: string): Run {
  const run = table.database.loneRunner(false, ctx);
  if (!guard) return run;
  const returning = returningSql(table);
  return ({ sql, parameters }) => run({ sql: sql.endsWith(returning) ? sql + guard : sql, parameters });
}

/** `isPlain` tells whether none of the app's own code would run in the transaction. A test may stub a method at any time. */
export function readShortcut(table: Table, isPlain: () => boolean): Shortcut {
  const { database, definition } = table;

  async function read(ctx: Context, inTransaction: Handler): Promise<unknown> {
    grant(ctx, routeRunner(table, ctx), false);
    try {
      return await inTransaction(ctx);
    } finally {
      revoke(ctx);
    }
  }

  return (inTransaction, alone) => (ctx) => {
    if (!isPlain()) return inTransaction(ctx);
    // The route's transaction may write, so on SQLite it would wait for the one writer. The Model's own is read-only.
    if (database.dialect === 'sqlite') return alone(ctx);
    if (!database.isReadyFor(definition)) return inTransaction(ctx);
    if (!database.canRunAlone(true) || ASKS_FOR_MORE.test(ctx.url)) return read(ctx, inTransaction);
    grant(ctx, database.loneRunner(true, ctx), true);
    return alone(ctx);
  };
}

/** As `readShortcut`, for a handler that writes. */
export function writeShortcut(table: Table, isPlain: () => boolean): Shortcut {
  const { database, definition, changes } = table;

  async function write(ctx: Context, inTransaction: Handler, alone: Handler): Promise<unknown> {
    const guard = table.layout.readableGuard;
    // Nothing may fail after a lone write, as a computed value might, and no job may be added with it.
    if (
      guard !== undefined &&
      definition.computed.size === 0 &&
      !changes.isHeardHere &&
      database.canRunAlone(false)
    ) {
      const direct = grant(ctx, guardedRunner(table, ctx, guard), true);
      try {
        return await alone(ctx);
      } catch (error) {
        if (isFailedCommit(error)) changes.publishMissed();
        const isUndone = error === NEEDS_TRANSACTION || (error as { code?: unknown }).code === GUARD_FAILED;
        if (!isUndone) throw await refusalFor(table, error, direct.written);
      } finally {
        revoke(ctx);
      }
    }
    // A transaction from further out goes on after a refusal, so the write needs its savepoint.
    if (database.isInTransaction) return inTransaction(ctx);
    const direct = grant(ctx, routeRunner(table, ctx), false);
    try {
      return await inTransaction(ctx);
    } catch (error) {
      // Finding the keys at fault takes statements, which the failed transaction could not have run.
      throw await refusalFor(table, error, direct.written);
    } finally {
      revoke(ctx);
    }
  }

  return (inTransaction, alone) => (ctx) =>
    isPlain() && database.isReadyFor(definition) ? write(ctx, inTransaction, alone) : inTransaction(ctx);
}
