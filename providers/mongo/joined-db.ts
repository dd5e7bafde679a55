// The driver puts an operation in a transaction only if it is given the session. These wrappers pass it each time,
// so that a forgotten option can't make a write escape.
import type { ClientSession, Collection, Db, MongoClient } from 'mongodb';
import { intercepted } from '../database/intercept';

/** What the wrappers need of their transaction. */
export interface JoinableTransaction {
  readonly session: ClientSession;
  readonly signal: AbortSignal;
  /** Whether it has committed or rolled back. One that a deadline cut off never has, since its handler may run on. */
  readonly isFinished: boolean;
  assertOpen(): void;
  enqueue<T>(operation: () => Promise<T>): Promise<T>;
}

/** The methods that MongoDB allows in a transaction, with the position of their options. The rest run outside it. */
type Methods = ReadonlyMap<unknown, number>;

const optionsAt = (position: number, names: string): [string, number][] =>
  names.split(' ').map((name) => [name, position]);

const DB_METHODS: Methods = new Map(optionsAt(1, 'command aggregate runCursorCommand'));
const COLLECTION_METHODS: Methods = new Map([
  ...optionsAt(0, 'initializeOrderedBulkOp initializeUnorderedBulkOp'),
  ...optionsAt(1, 'find findOne aggregate count countDocuments'),
  ...optionsAt(1, 'insertOne insertMany bulkWrite deleteOne deleteMany findOneAndDelete'),
  ...optionsAt(2, 'distinct updateOne updateMany replaceOne findOneAndUpdate findOneAndReplace'),
]);

/** These return a collection, or a promise of one. */
const COLLECTION_MAKERS: readonly unknown[] = ['createCollection', 'renameCollection', 'rename'];

/** MongoDB allows no transaction to use these. */
const SYSTEM_DATABASES = ['admin', 'config', 'local'];

/** These return a cursor or a bulk builder, which contacts the server only when one of `SENDING` is called. */
const DEFERRED: readonly unknown[] = [
  'find',
  'aggregate',
  'runCursorCommand',
  'initializeOrderedBulkOp',
  'initializeUnorderedBulkOp',
];
/** A cursor's other ways of reading, such as `toArray` and `for await`, go through these. */
const SENDING = ['next', 'tryNext', 'hasNext', 'execute'];

type Deferred = Record<string, ((...args: unknown[]) => Promise<unknown>) | undefined>;

function queueSends(deferred: Deferred, transaction: JoinableTransaction): Deferred {
  for (const name of SENDING) {
    const send = deferred[name]?.bind(deferred);
    if (send) deferred[name] = (...args) => transaction.enqueue(() => send(...args));
  }
  return deferred;
}

/** Gives an operation the session, in the options that are its argument at `position`. */
function runJoined(
  transaction: JoinableTransaction,
  method: unknown,
  args: unknown[],
  position: number,
  call: () => unknown,
): unknown {
  const options = args[position] as { session?: ClientSession; signal?: AbortSignal } | undefined;
  // An operation that is given a session of the app's own belongs to that session.
  if (options?.session && options.session !== transaction.session) return call();
  const signal = options?.signal ? AbortSignal.any([options.signal, transaction.signal]) : transaction.signal;
  args[position] = { ...options, session: transaction.session, signal };
  if (!DEFERRED.includes(method)) return transaction.enqueue(call as () => Promise<unknown>);
  transaction.assertOpen();
  return queueSends(call() as Deferred, transaction);
}

/** Wraps a `Db` or a `Collection`, and each one that can be reached from it. */
function joined<T extends Db | Collection>(target: T, methods: Methods, transaction: JoinableTransaction): T {
  const asJoined = (collection: unknown): Collection =>
    joined(collection as Collection, COLLECTION_METHODS, transaction);

  function intercept(method: unknown, args: unknown[], call: () => unknown): unknown {
    const position = methods.get(method);
    if (position !== undefined) return runJoined(transaction, method, args, position, call);
    transaction.assertOpen();
    if (method === 'collection') return asJoined(call());
    if (method === 'collections') return (call() as Promise<unknown[]>).then((all) => all.map(asJoined));
    return COLLECTION_MAKERS.includes(method) ? (call() as Promise<unknown>).then(asJoined) : call();
  }

  function wrapProperty(key: unknown, value: unknown): unknown {
    if (key === 'db' && value) return joined(value as Db, DB_METHODS, transaction);
    return key === 'client' ? joinedClient(value as MongoClient, transaction) : value;
  }

  return intercepted(target, intercept, wrapProperty);
}

/** The client outlives the transaction, and an app may keep it. From then on it is the plain client. */
function joinedClient(client: MongoClient, transaction: JoinableTransaction): MongoClient {
  return intercepted(client, (method, args, call) => {
    if (transaction.isFinished) return call();
    if (method === 'bulkWrite') return runJoined(transaction, method, args, 1, call);
    if (method !== 'db') return call();
    const db = call() as Db;
    return SYSTEM_DATABASES.includes(db.databaseName) ? db : joinedDb(db, transaction);
  });
}

/** Makes `db`, which nothing else may use, a connection of the transaction. */
export function joinedDb(db: Db, transaction: JoinableTransaction): Db & { readonly session: ClientSession } {
  return joined(Object.assign(db, { session: transaction.session }), DB_METHODS, transaction);
}
