import type * as Driver from 'mongodb';
import { UsageError } from '../../lib/app/plugin';
import type { TransactionControl } from '../../lib/index';
import { ConnectionQueue, MAX_QUEUE_LENGTH } from '../database/connection-queue';
import { PoolBusyError, unavailable } from '../database/errors';
import { ignore, within } from '../database/promises';
import { invalid, type Settings } from '../database/settings';
import { createClient } from './client';
import { MongoTransaction } from './transaction';

const HOW_TO_REPLICATE =
  'Transactions need a replica set, and one server is enough: start mongod with --replSet rs0, and run rs.initiate() once in mongosh';

/** The milliseconds that connecting may take beyond the search for a server. */
const LOGIN_TIMEOUT = 1000;

/** One client of a replica set or a sharded cluster, and the limit on how many transactions it runs at once. */
export class Deployment {
  readonly #client: Driver.MongoClient;
  readonly #settings: Settings;
  readonly #queue: ConnectionQueue;
  #connecting: Promise<Driver.MongoClient> | undefined;

  constructor(driver: typeof Driver, settings: Settings) {
    this.#settings = settings;
    this.#client = createClient(driver, settings);
    this.#queue = new ConnectionQueue(this.#client.options.maxPoolSize || Infinity, MAX_QUEUE_LENGTH);
  }

  /** After a failure, the next call tries again. Once it has connected, the driver reconnects by itself. */
  connect(): Promise<Driver.MongoClient> {
    this.#connecting ??= this.#connectAndCheck().catch((error: unknown) => {
      this.#connecting = undefined;
      throw error;
    });
    return this.#connecting;
  }

  async begin(control: TransactionControl | undefined): Promise<MongoTransaction> {
    const timeout = this.#settings.acquireTimeout;
    const caller = { timeout, control };
    const state: { reason?: Error; transaction?: MongoTransaction } = {};
    control?.onCancel((reason) => {
      state.reason = reason;
      if (state.transaction) void state.transaction.cancel(reason);
      else this.#queue.withdraw(caller);
    });
    const client = await this.connect();
    if (state.reason) throw state.reason;

    const waiting = this.#queue.enter(caller);
    if (waiting) {
      const timer = setTimeout(() => this.#queue.withdraw(caller), timeout);
      await waiting
        .catch((error: unknown) => Promise.reject(state.reason ?? unavailable(error)))
        .finally(() => clearTimeout(timer));
    }
    try {
      state.transaction = new MongoTransaction(client, timeout, (wasServed) => this.#queue.leave(wasServed));
    } catch (error) {
      this.#queue.leave(false);
      throw error;
    }
    if (state.reason) void state.transaction.cancel(state.reason);
    return state.transaction;
  }

  async ping(): Promise<void> {
    await this.connect();
    if (!(await this.#hello()).isWritablePrimary) throw new Error('The server is not a primary.');
  }

  async close(): Promise<void> {
    this.#queue.close(new PoolBusyError('The client has closed.'));
    await this.#connecting?.catch(ignore);
    await within(this.#settings.acquireTimeout, this.#client.close(), 'Closing the client');
  }

  #hello(): Promise<Driver.Document> {
    const timeout = this.#settings.acquireTimeout;
    // The driver ignores `timeoutMS` while it waits for this answer. The signal also closes the silent connection.
    const options = { signal: AbortSignal.timeout(timeout), readPreference: 'primary' } as const;
    return within(timeout, this.#client.db().command({ hello: 1 }, options), "MongoDB's answer to hello");
  }

  async #connectAndCheck(): Promise<Driver.MongoClient> {
    const { parameter } = this.#settings;
    const notInitiated = (): Error =>
      unavailable(
        new Error(
          `The replica set of '${parameter}' has not been set up. Run rs.initiate() once in mongosh.`,
        ),
      );
    let hello;
    try {
      // Once it has found a server, the driver waits without limit for the answer to its login.
      const limit = this.#client.options.serverSelectionTimeoutMS || this.#settings.acquireTimeout;
      await within(limit + LOGIN_TIMEOUT, this.#client.connect(), 'Connecting');
      hello = await this.#hello();
    } catch (error) {
      const { reason } = error as Partial<Driver.MongoServerSelectionError>;
      const types = [...(reason?.servers.values() ?? [])].map(({ type }) => type);
      if (types.includes('RSGhost')) throw notInitiated();
      // The driver forgets each server that isn't in the replica set that the URL names.
      if (reason && types.length === 0)
        throw invalid(parameter, `names a replica set that its servers are not in. ${HOW_TO_REPLICATE}`);
      throw unavailable(error);
    }
    if (hello.setName || hello.msg === 'isdbgrid') return this.#client;
    if (hello.isreplicaset) throw notInitiated();
    throw new UsageError(
      'RAVEL_PROVIDER_UNSUPPORTED',
      `The MongoDB server of '${parameter}' is not a replica set. ${HOW_TO_REPLICATE}.`,
    );
  }
}
