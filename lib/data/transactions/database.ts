import type { Middleware } from '../../../decorators/before';
import type { Connections, TransactionOptions } from '../../../decorators/transaction';

/** The connections that the app has given a type. */
type Typed = { [Name in keyof Connections as string extends Name ? never : Name]: Connections[Name] };
type AnyConnection = [keyof Typed] extends [never] ? unknown : Typed[keyof Typed];
type Work<T> = (ctx: { transaction: Connections }) => T;

/** `this.db`: transactions, anywhere in an app. */
export interface Database {
  /**
   * Runs the function in a transaction on the named providers, or on all, and resolves to its value.
   *
   * @example
   * ```ts
   * import type { PoolClient } from 'pg';
   * import { Module } from 'ravel';
   *
   * export default class Carts extends Module {
   *   removeOld() {
   *     return this.db.scoped({ timeout: 5000 }, () =>
   *       this.db.current<PoolClient>().query("delete from carts where seen < now() - interval '30 days'"),
   *     );
   *   }
   * }
   * ```
   */
  scoped<T>(...args: [...providers: string[], work: Work<T>]): Promise<Awaited<T>>;
  scoped<T>(
    ...args: [...providers: string[], options: TransactionOptions, work: Work<T>]
  ): Promise<Awaited<T>>;

  /** The connection of the transaction that the caller is in. It throws outside one. */
  current<Name extends keyof Typed>(provider: Name): Typed[Name];
  current<Connection extends AnyConnection = AnyConnection>(): Connection;
  current<Connection = unknown>(provider: string | undefined): Connection;

  /**
   * Runs the function after the outermost commit and before the response, and never after a rollback.
   * With no transaction it runs at once, and its promise is returned. A failure is logged.
   *
   * @example
   * ```ts
   * import { Module, transaction } from 'ravel';
   *
   * export default class Orders extends Module {
   *   @transaction
   *   async place() {
   *     this.db.afterCommit(() => this.log.info('An order was placed.'));
   *   }
   * }
   * ```
   */
  afterCommit(work: () => unknown): void | Promise<void>;
}

/** `app.db`: the same as `this.db`, with one more member for Ravel 0.2x apps. */
export interface ClassicDatabase extends Database {
  /** Koa middleware that runs the rest of the request in a transaction, with its connections in `ctx.transaction`. */
  middleware(...providers: string[]): Middleware;
}
