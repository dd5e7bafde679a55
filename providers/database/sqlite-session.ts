import { setTimeout as sleep } from 'node:timers/promises';
import type Sqlite from 'better-sqlite3';
import { managedError, markUnavailable, rolledBackError } from './errors';
import { intercepted } from './intercept';
import { promiseTry } from './promises';
import { Session, type BeginOptions } from './session';
import { isBusy } from './sqlite-file';
import type { ConnectionSetup } from './sqlite-setup';

/** A full disk gives the first. A quota, or a limit on a file's size, gives the others. */
const OUT_OF_SPACE = ['SQLITE_FULL', 'SQLITE_IOERR_WRITE', 'SQLITE_IOERR_SHMSIZE'];

/** The driver's errors only inherit from Error, and a response takes its status only from a real one. */
function asNativeError(error: Error): Error {
  const copy = Object.assign(new Error(error.message), error, { stack: error.stack });
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(error) as object) as Error;
}

/** A transaction on a `better-sqlite3` connection. */
export class SqliteSession extends Session {
  readonly #db: Sqlite.Database;
  readonly #setup: ConnectionSetup;
  readonly #returnToPool: () => void;
  /** While an iterator is unfinished, the driver refuses to commit or roll back. */
  readonly #iterators: Iterator<unknown>[] = [];
  #isReadOnly = false;
  #restoresForeignKeys = false;
  readonly connection: object;
  readonly isReused = false;
  /** Statements are synchronous, so no other code sees one running. */
  protected readonly isBusy = false;

  constructor(db: Sqlite.Database, setup: ConnectionSetup, returnToPool: () => void) {
    super();
    this.#db = db;
    this.#setup = setup;
    this.#returnToPool = returnToPool;
    this.connection = this.#guarded(db);
  }

  /** Every transaction here is serializable, which satisfies any isolation level. */
  async begin({ readOnly = false, foreignKeys }: BeginOptions): Promise<void> {
    this.#restoresForeignKeys = foreignKeys === false && !!this.#db.pragma('foreign_keys', { simple: true });
    if (this.#restoresForeignKeys) this.#db.exec('PRAGMA foreign_keys = off');
    this.#isReadOnly = readOnly;
    if (readOnly) this.#db.exec('PRAGMA query_only = on; BEGIN');
    else while (!this.isReleased && !this.#tryToLock()) await sleep(2 + Math.random() * 10);
  }

  commit(): Promise<unknown> {
    this.#closeIterators();
    return this.run('COMMIT');
  }

  override rollBack(): Promise<unknown> {
    this.#closeIterators();
    return promiseTry(() => this.#db.inTransaction && this.#db.exec('ROLLBACK'));
  }

  run(sql: string): Promise<unknown> {
    return promiseTry(() => {
      this.#assertInTransaction();
      return this.#call(() => this.#db.exec(sql));
    });
  }

  protected giveBack(): void {
    const db = this.#db;
    try {
      this.#closeIterators();
      if (db.inTransaction) db.exec('ROLLBACK');
      if (this.#isReadOnly) db.exec('PRAGMA query_only = off');
      if (this.#restoresForeignKeys) db.exec('PRAGMA foreign_keys = on');
    } catch {
      db.close();
    } finally {
      this.#returnToPool();
    }
  }

  /** The driver waits for another process's lock by blocking the event loop, so the waiting is done here. */
  #tryToLock(): boolean {
    const db = this.#db;
    const busyTimeout = Number(db.pragma('busy_timeout', { simple: true }));
    try {
      db.exec('PRAGMA busy_timeout = 0');
      db.exec(db.readonly ? 'BEGIN' : 'BEGIN IMMEDIATE');
      return true;
    } catch (error) {
      if (isBusy(error)) return false;
      throw error;
    } finally {
      db.exec(`PRAGMA busy_timeout = ${busyTimeout}`);
    }
  }

  /** Some errors roll the transaction back, and each statement after that would commit by itself. */
  #assertInTransaction(): void {
    if (!this.#db.inTransaction) throw rolledBackError();
  }

  #call(call: () => unknown): unknown {
    try {
      return call();
    } catch (error) {
      const code = String((error as { code?: unknown } | undefined)?.code);
      const hasTurnedReadOnly = code.startsWith('SQLITE_READONLY') && !this.#isReadOnly && !this.#db.readonly;
      if (!hasTurnedReadOnly && !OUT_OF_SPACE.includes(code)) throw error;
      const refusal = asNativeError(error as Error);
      markUnavailable(refusal);
      throw refusal;
    }
  }

  #closeIterators(): void {
    for (const iterator of this.#iterators.splice(0)) iterator.return?.();
  }

  #guarded<T extends object>(target: T): T {
    return intercepted(target, (method, args, call) => {
      if (method === 'return') return call();
      if (this.isEnded) throw this.endedError();
      if (method === 'close') throw managedError(method);
      this.#assertInTransaction();
      const result = this.#call(call);
      if (target === this.#db) this.#setup.record(this.#db, method, args);
      if (method === 'iterate') this.#iterators.push(result as Iterator<unknown>);
      return method === 'prepare' || method === 'iterate' ? this.#guarded(result as object) : result;
    });
  }
}
