import type Sqlite from 'better-sqlite3';

/** The driver's methods that change one connection for good. Those in the first list take a name. */
const NAMED: readonly unknown[] = ['function', 'aggregate', 'table', 'loadExtension'];
const SWITCHES: readonly unknown[] = ['defaultSafeIntegers', 'unsafeMode'];

/** SQL that leaves something on its connection which a later read may depend on. */
const LEAVES_STATE =
  /(?:^|;|\*\/|\n)\s*(?:attach\s|create\s+temp(?:orary)?\s|create\s[\w\s]{1,40}\stemp\.|(?:pragma\s+)?case_sensitive_like)/i;

type Call = { readonly method: string; readonly args: unknown[] };

/**
 * What the app has set up on its connection, such as SQL functions. The app sees one database, so each of
 * the pool's connections has to have the same.
 */
export class ConnectionSetup {
  readonly #calls = new Map<string, Call>();
  readonly #applied = new WeakMap<Sqlite.Database, WeakSet<Call>>();

  /** Whether the app has made something that can't be copied: an attached database, or a temporary table. */
  needsOneConnection = false;

  /** Notes a call that the app has made on a connection. */
  record(db: Sqlite.Database, method: string | symbol, args: unknown[]): void {
    if (method === 'prepare' || method === 'exec' || method === 'pragma') {
      this.needsOneConnection ||= LEAVES_STATE.test(String(args[0]));
    } else if (NAMED.includes(method) || SWITCHES.includes(method)) {
      const call: Call = { method: String(method), args };
      // SQLite tells functions of one name apart by their number of arguments.
      const arity = (args.at(-1) as { length?: number } | undefined)?.length;
      this.#calls.set(
        NAMED.includes(method) ? `${call.method} ${String(args[0])} ${arity}` : call.method,
        call,
      );
      this.#appliedTo(db).add(call);
    }
  }

  /** Makes the calls that a connection has missed. */
  applyTo(db: Sqlite.Database): void {
    for (const call of this.#calls.values()) {
      const applied = this.#appliedTo(db);
      if (applied.has(call)) continue;
      Reflect.apply(Reflect.get(db, call.method) as () => unknown, db, call.args);
      applied.add(call);
    }
  }

  #appliedTo(db: Sqlite.Database): WeakSet<Call> {
    const applied = this.#applied.get(db) ?? new WeakSet();
    this.#applied.set(db, applied);
    return applied;
  }
}
