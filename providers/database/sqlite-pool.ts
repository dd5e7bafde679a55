import type Sqlite from 'better-sqlite3';
import { ConnectionQueue, MAX_QUEUE_LENGTH } from './connection-queue';
import { poolClosedError } from './errors';
import { promiseTry } from './promises';
import type { BeginOptions, Connections, Pool, Session } from './session';
import type { Settings } from './settings';
import { openDatabase, unknownPragmas } from './sqlite-file';
import { sqliteOptions } from './sqlite-options';
import { SqliteSession } from './sqlite-session';
import { ConnectionSetup } from './sqlite-setup';

/** The most connections for read-only transactions. Each is opened when it is first needed. */
const MAX_READERS = 10;

/** Up to `size` connections to one database. */
class SqliteConnections implements Connections {
  readonly #open: () => Sqlite.Database;
  readonly #setup: ConnectionSetup;
  readonly #all = new Set<Sqlite.Database>();
  readonly #idle: Sqlite.Database[] = [];
  readonly queue: ConnectionQueue;

  constructor(size: number, open: () => Sqlite.Database, setup: ConnectionSetup) {
    this.#open = open;
    this.#setup = setup;
    this.queue = new ConnectionQueue(size, MAX_QUEUE_LENGTH);
  }

  /** Any open connection, in use or not. */
  get anyConnection(): Sqlite.Database {
    const [first] = this.#all;
    if (first) return first;
    const db = this.#add();
    this.#idle.push(db);
    return db;
  }

  acquire(): Promise<Session> {
    return promiseTry(() => {
      const db = this.#idle.pop() ?? this.#add();
      // A session closes a connection that it could not roll back.
      const giveBack = (): void => {
        if (db.open) this.#idle.push(db);
        else this.#all.delete(db);
      };
      try {
        this.#setup.applyTo(db);
      } catch (error) {
        giveBack();
        throw error;
      }
      return new SqliteSession(db, this.#setup, giveBack);
    });
  }

  close(): void {
    this.queue.close(poolClosedError());
    for (const db of this.#all) db.close();
  }

  #add(): Sqlite.Database {
    const db = this.#open();
    this.#all.add(db);
    return db;
  }
}

/** One connection that writers take in turn and, for a file in WAL mode, others on which reads never wait for them. */
export class SqlitePool implements Pool {
  readonly #setup = new ConnectionSetup();
  readonly #writer: SqliteConnections;
  readonly #readers: SqliteConnections | undefined;

  constructor(Driver: typeof Sqlite, settings: Settings, folder: string) {
    const options = sqliteOptions(settings, folder);
    const open = (): Sqlite.Database => openDatabase(Driver, options);
    this.#writer = new SqliteConnections(1, open, this.#setup);
    const db = this.#writer.anyConnection;
    for (const name of unknownPragmas(db, options.pragmas))
      settings.warn(`has the pragma ${name}, which SQLite doesn't know. Correct or remove it`);
    // In the other journal modes a reader would make the writer's commit block the event loop.
    const mode = (name: string): unknown => db.pragma(name, { simple: true });
    if (mode('journal_mode') === 'wal' && mode('locking_mode') === 'normal')
      this.#readers = new SqliteConnections(MAX_READERS, open, this.#setup);
  }

  connectionsFor({ readOnly }: BeginOptions): Connections {
    return (readOnly && !this.#setup.needsOneConnection && this.#readers) || this.#writer;
  }

  ping(): Promise<void> {
    return promiseTry(() => {
      this.#writer.anyConnection.prepare('SELECT 1 FROM sqlite_master LIMIT 1').get();
    });
  }

  end(): Promise<void> {
    return promiseTry(() => {
      this.#readers?.close();
      this.#writer.close();
    });
  }
}
