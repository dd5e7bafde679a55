import type pg from 'pg';
import { ServerSession, type ServerPool } from './server-pool';
import { ignore, intercepted, rolledBackError, type BeginOptions } from './session';

const READ_ONLY_TRANSACTION = '25006';

type Callback = (error: Error | null, result?: pg.QueryResult) => void;

/** Whether the first argument of `query` is a cursor or a stream, or has its callback inside it. */
function reportsByItself(query: unknown): boolean {
  const { submit, callback } = Object(query) as { submit?: unknown; callback?: unknown };
  return !!(submit ?? callback);
}

/** Asks whether the server is a standby, or has been set to refuse writes. */
export async function isReadOnly(client: pg.ClientBase): Promise<boolean> {
  try {
    const { rows } = await client.query<[unknown]>({ text: 'SHOW transaction_read_only', rowMode: 'array' });
    return String(rows[0]?.[0]) === 'on';
  } catch (error) {
    // Other databases speak this protocol, and may lack the setting.
    if ((error as pg.DatabaseError).severity === 'ERROR') return false;
    throw error;
  }
}

/**
 * A transaction on a `pg` client. Statements that the app makes at the same time, as under `Promise.all`,
 * wait here for the one before, because pg has deprecated its own queue.
 */
export class PostgresSession extends ServerSession {
  readonly #client: pg.PoolClient;
  readonly #cancel: () => Promise<void>;
  /** In pipeline mode pg is meant to be given several statements at once. */
  readonly #isPipelined: boolean;
  #running = 0;
  readonly #waiting: (() => void)[] = [];
  readonly connection: object;

  constructor(pool: ServerPool, client: pg.PoolClient, cancel: () => Promise<void>) {
    super(pool, client);
    this.#client = client;
    this.#cancel = cancel;
    this.#isPipelined = !!(client as { pipeline?: boolean }).pipeline;
    this.connection = intercepted(client, (method, args, call) => {
      if (method === 'release') return undefined;
      if (method === 'query' && args[0]) return this.#query(args, call);
      if (this.isEnded) throw this.endedError();
      return call();
    });
  }

  protected get isBusy(): boolean {
    // The client's own flag covers cursors and streams.
    return this.#running > 0 || (this.#client as { readyForQuery?: boolean }).readyForQuery === false;
  }

  protected isServerReadOnly(): Promise<boolean> {
    return isReadOnly(this.#client);
  }

  protected start({ isolation, readOnly }: BeginOptions): Promise<unknown> {
    return this.run(
      `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    );
  }

  async commit(): Promise<void> {
    // After a failed statement, COMMIT succeeds with the tag ROLLBACK.
    if ((await this.run('COMMIT'))?.command !== 'COMMIT') throw rolledBackError();
  }

  // With a callback, pg makes two promises fewer.
  run(sql: string): Promise<pg.QueryResult | undefined> {
    return new Promise((resolve, reject) => {
      const send = (): void => {
        if (this.cancelling) return answer(this.endedError());
        this.#client.query(sql, answer);
      };
      const answer = this.#finishing((error, result) => (error ? reject(error) : resolve(result)));
      if (this.#takeTurn()) send();
      else this.#waiting.push(send);
    });
  }

  protected override cancelStatement(): Promise<void> {
    return this.#cancel();
  }

  protected returnToDriver(shouldClose: boolean): void {
    this.#client.release(shouldClose);
    // pg says goodbye and waits for the server to hang up, which a silent server never does.
    if (this.cancelling) (this.#client as unknown as pg.Client).connection.stream.destroy();
  }

  /** Runs one of the app's statements, in whichever of pg's styles it was given. */
  #query(args: unknown[], call: () => unknown): unknown {
    const callback = args.at(-1);
    const isSelfReporting = reportsByItself(args[0]);
    if (!isSelfReporting && typeof callback !== 'function')
      return this.quietOnceAborted(this.#promised(call as () => Promise<unknown>));
    if (this.isEnded) {
      if (!this.aborted || isSelfReporting) throw this.endedError();
      return process.nextTick(callback as Callback, this.endedError());
    }
    if (isSelfReporting) {
      // Nothing tells when a cursor has finished, so it keeps its place in the order but holds nobody up.
      if (this.#running === 0 || this.#isPipelined) return call();
      this.#waiting.push(() => {
        void (this.cancelling ?? Promise.resolve()).then(call).catch(ignore).finally(() => this.#passTurn());
      });
      return (args[0] as Partial<pg.Submittable>).submit ? args[0] : undefined;
    }
    const answer = (args[args.length - 1] = this.#finishing(callback as Callback));
    const send = (): void => {
      try {
        if (this.aborted) throw this.endedError();
        call();
      } catch (error) {
        answer(error as Error);
      }
    };
    if (this.#takeTurn()) send();
    else this.#waiting.push(send);
    return undefined;
  }

  async #promised(call: () => Promise<unknown>): Promise<unknown> {
    if (this.isEnded) throw this.endedError();
    if (!this.#takeTurn()) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      if (this.aborted) throw this.endedError();
      return await call();
    } catch (error) {
      this.#noteError(error);
      throw error;
    } finally {
      this.#passTurn();
    }
  }

  /** Wraps a statement's callback, so that the next statement is sent once this one has been answered. */
  #finishing(callback: Callback): Callback {
    let isFinished = false;
    return (error, result) => {
      if (error) this.#noteError(error);
      // pg may call back twice for a statement whose values it could not encode.
      if (!isFinished) this.#passTurn();
      isFinished = true;
      callback(error, result);
    };
  }

  #takeTurn(): boolean {
    if (this.#running > 0 && !this.#isPipelined) return false;
    this.#running++;
    return true;
  }

  #passTurn(): void {
    const next = this.#waiting.shift();
    if (next) queueMicrotask(next);
    else this.#running--;
  }

  #noteError(error: unknown): void {
    if ((error as pg.DatabaseError | undefined)?.code === READ_ONLY_TRANSACTION) this.noteReadOnlyError();
  }
}
