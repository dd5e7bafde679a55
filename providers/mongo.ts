import type { ClientSession, Db, MongoClient } from 'mongodb';
import { requirePeer } from '../lib/app/plugin';
import { DatabaseProvider, type Ravel, type TransactionControl, type TransactionOptions } from '../lib/index';
import { endedError } from './database/errors';
import { registerOptions, settingsOf } from './database/settings';
import { Deployment } from './mongo/deployment';
import { hasLabel } from './mongo/errors';
import type { MongoTransaction } from './mongo/transaction';

/** The driver's `Db`, whose collections' operations join the transaction. `session` is there for Mongoose. */
export type MongoConnection = Db & { readonly session: ClientSession };

/** For bundlers, which follow only a literal `require`, and take one inside a `try` to be optional. */
function requireBundled(): unknown {
  try {
    return require('mongodb');
  } catch {
    return undefined;
  }
}

/**
 * Connects an app to a MongoDB replica set or sharded cluster. `'<name> options'` is a URL, or `{ url }` with
 * the driver's options.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { MongoProvider } from 'ravel/providers/mongo';
 *
 * const app = new Ravel();
 * new MongoProvider(app);
 * app.set('mongo options', 'mongodb://localhost/shop?replicaSet=rs0');
 * ```
 */
export class MongoProvider extends DatabaseProvider<MongoConnection> {
  readonly #app: Ravel;
  readonly #transactions = new Map<MongoConnection, MongoTransaction>();
  #deployment: Deployment | undefined;

  /** Every transaction reads from one snapshot, which is what SQL databases call repeatable read. */
  override readonly supports = { isolation: ['repeatable read'], cancel: true } as const;

  /** Registers the provider with the app, under the name that `@transaction` and `ctx.transaction` use. */
  constructor(app: Ravel, name = 'mongo') {
    super(app, name);
    this.#app = app;
    registerOptions(app, name);
  }

  /** The connected client, for work outside transactions, such as making indexes or setting Mongoose up. */
  client(): Promise<MongoClient> {
    return this.#open().connect();
  }

  /** Connects, and refuses a server that can't run transactions. A server that is down doesn't stop the start. */
  override async prelisten(): Promise<void> {
    await this.#open()
      .connect()
      .catch((error: Error) => {
        if (error.name === 'UsageError') throw error;
        this.log.warn('MongoDB is not reachable yet:', error.cause);
      });
  }

  /** Resolves to a `Db` in a new transaction. It rejects with a 503 after `acquireTimeout`. */
  async getTransactionConnection(
    _options?: Pick<TransactionOptions, 'isolation'>,
    control?: TransactionControl,
  ): Promise<MongoConnection> {
    const transaction = await this.#open().begin(control);
    this.#transactions.set(transaction.connection, transaction);
    return transaction.connection;
  }

  /** Commits or aborts, and ends the session. It rejects unless a commit is known to have taken effect. */
  async exitTransaction(connection: MongoConnection, shouldCommit: boolean): Promise<void> {
    const transaction = this.#transactions.get(connection);
    if (!transaction) throw endedError();
    this.#transactions.delete(connection);
    await (shouldCommit ? transaction.commit() : transaction.rollBack());
  }

  /** Rejects while there is no primary to write to. */
  override ping(): Promise<void> {
    return this.#open().ping();
  }

  /** Whether MongoDB says that the whole transaction may safely run again. */
  override isRetryable(error: unknown): boolean {
    return hasLabel(error, 'TransientTransactionError') && !hasLabel(error, 'UnknownTransactionCommitResult');
  }

  /** Closes the client. A transaction that is still open is aborted. */
  override async end(): Promise<void> {
    const deployment = this.#deployment;
    this.#deployment = undefined;
    await Promise.all(
      [...this.#transactions.values()].map((transaction) => transaction.cancel(endedError())),
    );
    await deployment?.close();
  }

  #open(): Deployment {
    this.#deployment ??= new Deployment(
      requirePeer(this.#app, 'mongodb', 'MongoProvider', requireBundled),
      settingsOf(this.#app, this.name, 'url', this.log),
    );
    return this.#deployment;
  }
}
