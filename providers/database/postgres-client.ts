import type pg from 'pg';
import { PreparedStatements } from './postgres-prepared';
import { PostgresWire } from './postgres-wire';

/** Ravel's own options for PostgreSQL. Each is on by default, unless a pooler stands before the server. */
export interface Shortcuts {
  readonly deferBegin?: boolean | undefined;
  readonly preparedStatements?: boolean | undefined;
}

/** Asks whether the server refuses writes, and whether the client is connected to it directly. */
export async function describeServer(
  client: pg.ClientBase,
): Promise<{ isReadOnly: boolean; isDirect: boolean }> {
  try {
    const text = "SELECT current_setting('transaction_read_only'), pg_backend_pid()::text";
    const { rows } = await client.query<[unknown, unknown]>({ text, rowMode: 'array' });
    // A pooler makes up the process number that it gives a client at login, since the real one will vary.
    const { processID } = client as { processID?: number };
    return {
      isReadOnly: String(rows[0]?.[0]) === 'on',
      isDirect: String(rows[0]?.[1]) === String(processID),
    };
  } catch (error) {
    // Other databases speak this protocol, and may lack the setting.
    if ((error as pg.DatabaseError).severity === 'ERROR') return { isReadOnly: false, isDirect: false };
    throw error;
  }
}

/** What is known of one pooled connection, from one session to the next. */
export class PooledClient {
  readonly #shortcuts: Shortcuts;
  #isChecked = false;

  /** Present if BEGIN may be sent with the first statement. */
  wire: PostgresWire | undefined;
  prepared: PreparedStatements | undefined;
  /** When the connection was last seen to work. */
  answeredAt = -Infinity;

  constructor(
    readonly client: pg.PoolClient,
    shortcuts: Shortcuts,
  ) {
    this.#shortcuts = shortcuts;
  }

  /** In pipeline mode pg is meant to be given several statements at once. */
  get isPipelined(): boolean {
    return !!(this.client as { pipeline?: boolean }).pipeline;
  }

  /** False while pg awaits an answer, to a cursor or a stream too. */
  get isIdle(): boolean {
    return (this.client as { readyForQuery?: boolean }).readyForQuery !== false;
  }

  /** Resolves to whether the server refuses writes. The first check also decides on the shortcuts. */
  async check(): Promise<boolean> {
    const { isReadOnly, isDirect } = await describeServer(this.client);
    this.answeredAt = performance.now();
    if (this.#isChecked) return isReadOnly;
    this.#isChecked = true;
    const { deferBegin = isDirect, preparedStatements = isDirect } = this.#shortcuts;
    if (deferBegin && !this.isPipelined) this.wire = PostgresWire.of(this.client);
    if (this.wire && preparedStatements) this.prepared = new PreparedStatements(this.client, this.wire);
    return isReadOnly;
  }
}
