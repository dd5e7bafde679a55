import type pg from 'pg';
import { UsageError } from '../../lib/app/plugin';
import { PreparedStatements, type PreparedStatement } from './postgres-prepared';
import {
  NO_PRELUDE,
  plainQuery,
  queryClassOf,
  queryWithPrelude,
  textQuery,
  type Prelude,
  type QueryClass,
} from './postgres-query';
import { watchTransactionStatus, withSetting, type SettingValue } from './postgres-setting';
import type { Callback, QueryConfig } from './postgres-statement';

/** Ravel's own options for PostgreSQL. Each is on by default, unless a pooler stands before the server. */
export interface Optimisations {
  readonly deferBegin?: boolean | undefined;
  readonly preparedStatements?: boolean | undefined;
}

const AS_TEXT = { getTypeParser: () => String };

/** Runs one of the provider's own questions, and gives its row as text, whatever the app's type parsers. */
export async function askRow(client: pg.ClientBase, text: string): Promise<string[]> {
  const { rows } = await client.query<string[]>({ text, rowMode: 'array', types: AS_TEXT });
  return rows[0] ?? [];
}

/** Asks whether the server refuses writes, and whether the client is connected to it directly. */
export async function describeServer(
  client: pg.ClientBase,
): Promise<{ isReadOnly: boolean; isDirect: boolean }> {
  try {
    const [readOnly, pid] = await askRow(
      client,
      "SELECT current_setting('transaction_read_only'), pg_backend_pid()",
    );
    // A pooler makes up the process number that it gives a client at login, since the real one will vary.
    const { processID } = client as { processID?: number };
    return { isReadOnly: readOnly === 'on', isDirect: pid === String(processID) };
  } catch (error) {
    // Other databases speak this protocol, and may lack the setting.
    if ((error as pg.DatabaseError).severity === 'ERROR') return { isReadOnly: false, isDirect: false };
    throw error;
  }
}

/** One connection of the pool, and what is known of it from one session to the next. */
export class PooledClient {
  readonly #optimisations: Optimisations;
  readonly #Query: QueryClass | undefined;
  #isChecked = false;

  /** Whether `sendWithPrelude` may be used. */
  canSendPrelude = false;
  prepared: PreparedStatements | undefined;
  /** When the connection was last seen to work. */
  answeredAt = -Infinity;
  /** Whether pg awaits an answer, to a cursor or a stream too. */
  isBusy = false;

  constructor(
    readonly client: pg.PoolClient,
    optimisations: Optimisations,
  ) {
    this.#optimisations = optimisations;
    this.#Query = queryClassOf(client);
    client.on('drain', () => {
      this.isBusy = false;
    });
  }

  /** In pipeline mode pg is meant to be given several statements at once. */
  get isPipelined(): boolean {
    return !!(this.client as { pipeline?: boolean }).pipeline;
  }

  /** Hands a statement to pg. One that reports by itself, such as a cursor, has no callback. */
  send(args: readonly unknown[], callback?: Callback, setting?: SettingValue): unknown {
    const client = this.client as unknown as {
      binary?: boolean;
      query(...all: unknown[]): Promise<pg.QueryResult>;
    };
    const [query, values] = args;
    this.isBusy = true;
    if (!callback) return client.query(...args);
    if (this.canSendPrelude && !setting && (query as QueryConfig).isRaw)
      return this.sendWithPrelude(NO_PRELUDE, args, callback);
    const needsText = client.binary && (query as QueryConfig).binary === false;
    if ((needsText || setting) && this.#Query) {
      const made = (needsText ? textQuery : plainQuery)(this.#Query, args, callback);
      return client.query(setting ? withSetting(made, setting) : made);
    }
    if (typeof query === 'string') return client.query(query, values, callback);
    // pg may store a callback in the config, which the app may use again. So this takes a promise.
    return client.query(...args).then((result) => callback(null, result), callback);
  }

  /** Call it before a statement is given a setting. It throws if this client can't send one. */
  prepareForSettings(): void {
    if (!this.#Query || this.isPipelined) {
      throw new UsageError(
        'RAVEL_PROVIDER_UNSUPPORTED',
        "Row security needs pg's own client. Remove the 'pipeline' option, and don't use pg-native.",
      );
    }
    watchTransactionStatus((this.client as unknown as pg.Client).connection);
  }

  /** The arguments for `send` of a statement that reports by itself, so that it runs with the setting. */
  argsWithSetting(args: readonly unknown[], setting: SettingValue): unknown[] {
    const query = args[0] as Partial<pg.Submittable>;
    const submittable = query.submit ? query : plainQuery(this.#Query as QueryClass, args);
    return args.with(0, withSetting(submittable, setting));
  }

  sendWithPrelude(
    prelude: Prelude,
    args: readonly unknown[],
    callback: Callback,
    prepared?: PreparedStatement,
  ): void {
    const query = queryWithPrelude(this.#Query as QueryClass, this.client, prelude, args, callback, prepared);
    this.isBusy = true;
    this.client.query(query as pg.Submittable);
  }

  /** Resolves to whether the server refuses writes. The first check also decides on the optimisations. */
  async check(): Promise<boolean> {
    const { isReadOnly, isDirect } = await describeServer(this.client);
    this.answeredAt = performance.now();
    if (this.#isChecked) return isReadOnly;
    this.#isChecked = true;
    const { deferBegin = isDirect, preparedStatements = isDirect } = this.#optimisations;
    this.canSendPrelude = deferBegin && !this.isPipelined && !!this.#Query && (await this.#tryPrelude());
    if (preparedStatements) this.prepared = new PreparedStatements();
    return isReadOnly;
  }

  /** Whether a prelude reaches the server, through this version of pg and whatever has wrapped it. */
  #tryPrelude(): Promise<boolean> {
    return new Promise((resolve) => {
      let isAcknowledged = false;
      const onAcknowledged = (): void => {
        isAcknowledged = true;
      };
      this.sendWithPrelude({ statements: [''], onAcknowledged }, ['SELECT $1::text', ['']], (error, result) =>
        resolve(isAcknowledged && !error && result?.rowCount === 1),
      );
    });
  }
}
