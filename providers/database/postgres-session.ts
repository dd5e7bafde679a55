// A transaction's BEGIN normally waits for its first statement, and the two travel together:
//
//   deferred ──first statement──► sent ──server acknowledges──► begun ──► COMMIT or ROLLBACK
//      │                            │
//      │ no statement:              │ connection lost: nothing can have been committed, so a replacement
//      ▼ nothing is sent            ▼ session begins on another connection, and the statements go there
//
// A lone statement, which is its own transaction, takes the same path with a probe in the place of BEGIN.
import type pg from 'pg';
import type { PooledClient } from './postgres-client';
import { isRawConfig, RecordsQuery } from './postgres-records';
import {
  isExtended,
  isRefusal,
  reportsByItself,
  send,
  type Callback,
  type Statement,
} from './postgres-statement';
import { ServerSession, type ServerPool } from './server-pool';
import { ignore, rolledBackError, unavailable, unknownOutcome, type BeginOptions } from './session';

const READ_ONLY_TRANSACTION = '25006';

/** A connection that has been idle for more milliseconds gets a BEGIN of its own, which shows that it still works. */
const MAX_IDLE = 1000;

/** What a session needs of its pool. */
export interface PostgresHost extends ServerPool {
  /** The milliseconds that the server may take to acknowledge a BEGIN. */
  readonly timeout: number;
  cancelStatement(client: pg.PoolClient): Promise<void>;
  /** Takes back a connection that works. */
  takeBack(pooled: PooledClient): void;
}

const beginOf = ({ isolation, readOnly }: BeginOptions): string =>
  `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`;

/**
 * A transaction on a `pg` client. Statements that the app makes at the same time, as under `Promise.all`,
 * wait here for the one before, because pg has deprecated its own queue.
 */
export class PostgresSession extends ServerSession {
  readonly #pool: PostgresHost;
  readonly #pooled: PooledClient;
  readonly #waiting: Statement[] = [];
  #running = 0;
  /** The options of a transaction whose BEGIN has yet to be sent. */
  #deferred: BeginOptions | undefined;
  /** The options of a lone statement that has been sent. */
  #alone: BeginOptions | undefined;
  /** Set from when BEGIN is sent until it is acknowledged. */
  #failToBegin: ((error: Error) => void) | undefined;
  /** Whether the app has set something up on this client, which a replacement would lack. */
  #isPinned = false;
  #successor: PostgresSession | undefined;
  #connection: object | undefined;

  declare replacement: Promise<PostgresSession> | undefined;

  constructor(pool: PostgresHost, pooled: PooledClient) {
    super(pool, pooled.client);
    this.#pool = pool;
    this.#pooled = pooled;
  }

  /** It is made on demand, since a lone statement needs none. */
  get connection(): object {
    if (this.#connection) return this.#connection;
    const query = (...args: unknown[]): unknown => this.#query(args);
    return (this.#connection = new Proxy(this.#pooled.client, {
      get: (_, key) => (key === 'query' ? query : this.#member(key)),
    }));
  }

  /** Whether a lone statement has been answered on this connection, which leaves nothing to commit. */
  get isOver(): boolean {
    return !!this.#alone && !this.isEnded && !this.replacement && !this.cancelling;
  }

  /** Sends the one statement of a session that began with `isAlone`. */
  sendAlone(query: object, callback: Callback): void {
    this.#submit({ args: [query], callback, isOwn: false });
  }

  protected get isBusy(): boolean {
    return this.#running > 0 || !this.#pooled.isIdle;
  }

  protected isServerReadOnly(): Promise<boolean> {
    return this.#pooled.check();
  }

  protected start(options: BeginOptions): Promise<unknown> | undefined {
    const { wire, answeredAt } = this.#pooled;
    const { isAlone, isEager, readOnly } = options;
    const isRecent = performance.now() - answeredAt < MAX_IDLE;
    // A lone read can always be repeated, and no code of the app runs before it.
    const mayDefer = isAlone ? isRecent || readOnly : isRecent && this.isReused;
    if (!wire || isEager || !mayDefer) return this.run(beginOf(options));
    this.#deferred = options;
    return undefined;
  }

  commit(): Promise<unknown> | undefined {
    return this.#end('COMMIT');
  }

  override rollBack(): Promise<unknown> | undefined {
    return this.#end('ROLLBACK');
  }

  run(sql: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const callback: Callback = (error, result) => {
        if (error) reject(error);
        // After a failed statement, COMMIT succeeds with the tag ROLLBACK.
        else if (sql === 'COMMIT' && result?.command !== sql) reject(rolledBackError());
        else resolve(result);
      };
      this.#submit({ args: [sql], callback, isOwn: true });
    });
  }

  protected override cancelStatement(): Promise<void> {
    return this.#pool.cancelStatement(this.#pooled.client);
  }

  protected returnToDriver(shouldClose: boolean): void {
    const { client } = this.#pooled;
    if (shouldClose || this.#isPinned) client.release(shouldClose);
    else this.#pool.takeBack(this.#pooled);
    // pg says goodbye and waits for the server to hang up, which a silent server never does.
    if (this.cancelling) (client as unknown as pg.Client).connection.stream.destroy();
    this.#failToBegin?.(new Error('The connection closed as its transaction began.'));
  }

  /** Sends COMMIT or ROLLBACK, unless the server has no transaction to end. */
  #end(sql: string): Promise<unknown> | undefined {
    const isOpen = !this.#deferred && (!this.#alone || this.#running > 0);
    this.#deferred = undefined;
    return isOpen ? this.run(sql) : undefined;
  }

  /** A member of the client other than `query`, as the app sees it. */
  #member(key: string | symbol): unknown {
    const { client } = (this.#successor ?? this).#pooled;
    const member: unknown = Reflect.get(client, key);
    if (typeof member !== 'function' || key in Object.prototype) return member;
    if (key === 'release') return ignore;
    return (...args: unknown[]): unknown => {
      if (this.isEnded) throw this.endedError();
      this.#isPinned ||= !String(key).startsWith('escape');
      const result: unknown = Reflect.apply(member, client, args);
      return result === client ? this.connection : result;
    };
  }

  /** Runs one of the app's statements, in whichever of pg's styles it was given. */
  #query(args: unknown[]): unknown {
    if (!args[0] || reportsByItself(args[0])) {
      if (this.isEnded) throw this.endedError();
      const isFree =
        !this.#deferred && !this.replacement && (this.#running === 0 || this.#pooled.isPipelined);
      if (isFree || !args[0]) return send(this.#pooled.client, args);
      this.#submit({ args, callback: undefined, isOwn: false });
      return (args[0] as Partial<pg.Submittable>).submit ? args[0] : undefined;
    }
    if (typeof args.at(-1) === 'function') {
      const callback = args.pop() as Callback;
      if (!this.isEnded) return this.#submit({ args, callback, isOwn: false });
      if (!this.aborted) throw this.endedError();
      return process.nextTick(callback, this.endedError());
    }
    return this.quietOnceAborted(
      new Promise((resolve, reject) => {
        if (this.isEnded) throw this.endedError();
        this.#submit({
          args,
          callback: (error, result) => (error ? reject(error) : resolve(result)),
          isOwn: false,
        });
      }),
    );
  }

  #submit(statement: Statement): void {
    if (this.replacement) return this.#forward(this.replacement, statement);
    if (this.#running > 0 && !this.#pooled.isPipelined) return void this.#waiting.push(statement);
    this.#running++;
    if (this.#deferred) this.#beginWith(statement, this.#deferred);
    else this.#send(statement);
  }

  /** Sends a statement whose turn it is. The next is sent once this one has been answered. */
  #send({ args, callback, isOwn }: Statement): void {
    if (!callback) {
      // Nothing tells when a cursor has finished, so it keeps its place in the order but holds nobody up.
      const sending = (this.cancelling ?? Promise.resolve()).then(() => send(this.#pooled.client, args));
      return void sending.catch(ignore).finally(() => this.#passTurn());
    }
    const answer = this.#finishing(callback);
    if (isOwn ? this.cancelling : this.aborted) answer(this.endedError());
    else this.#call(args, answer);
  }

  #call(args: readonly unknown[], answer: Callback): void {
    const { client, wire, prepared } = this.#pooled;
    const config = args[0];
    try {
      if (!wire || !isRawConfig(config)) send(client, args, answer);
      else if (!this.#alone || !prepared) send(client, [new RecordsQuery(config, answer)]);
      else prepared.run(config, answer, () => !this.isEnded && !this.isReleased);
    } catch (error) {
      answer(error as Error);
    }
  }

  /** Sends BEGIN and the first statement: in one packet where the protocol makes that safe, or else in turn. */
  #beginWith(first: Statement, options: BeginOptions): void {
    this.#deferred = undefined;
    if (this.isReleased) return this.#replace(first, new Error('The connection has closed.'), true);
    const { client, wire, isIdle } = this.#pooled;
    const { args, callback, isOwn } = first;
    const isJoint = wire && isIdle && (isExtended(first) || isRawConfig(args[0]));
    if (isJoint && options.isAlone) this.#alone = options;

    let onBegun: (() => void) | undefined;
    let hasFailed = false;
    const fail = (error: Error, mayReplace = true): void => {
      if (!this.#failToBegin) return;
      [this.#failToBegin, hasFailed] = [undefined, true];
      clearTimeout(timer);
      // A lone write may have committed, unless the server's error came before it had even read the probe.
      const isUnknown = this.#alone?.readOnly === false && !('severity' in error);
      this.#replace(first, isUnknown ? unknownOutcome(error) : error, mayReplace && !isUnknown);
    };
    const onReply = (error?: Error | null): void => {
      if (error || hasFailed) return fail(error as Error);
      this.#failToBegin = undefined;
      clearTimeout(timer);
      onBegun?.();
    };
    const { timeout } = this.#pool;
    const timer = setTimeout(
      () => fail(new Error(`The server did not answer within ${timeout} ms.`), false),
      timeout,
    );
    this.#failToBegin = fail;

    if (isJoint) {
      const answer = this.#finishing(callback as Callback);
      const hold: Callback = (error, result) => {
        // An error of pg's own can come first. Whether the statement is tried again depends on BEGIN's fate.
        if (this.#failToBegin) onBegun ??= () => answer(error, result);
        else if (!hasFailed) answer(error, result);
      };
      wire.sendAhead(this.#alone ? undefined : beginOf(options), onReply, () => this.#call(args, hold));
    } else {
      onBegun = isOwn ? () => this.#finishing(callback as Callback)(null) : () => this.#send(first);
      client.query(isOwn ? `${beginOf(options)}; ${String(args[0])}` : beginOf(options), onReply);
    }
  }

  /** Gives this connection up, and moves its statements to a new session, or fails them all. */
  #replace(first: Statement, cause: Error, mayReplace: boolean): void {
    this.noteClosed();
    const replacement = (this.replacement = Promise.resolve().then(async () => {
      if (this.isEnded) throw this.endedError();
      if ('isOutcomeUnknown' in cause) throw cause;
      if (!mayReplace || this.#isPinned || !this.holder) throw unavailable(cause);
      return (this.#successor = (await this.holder.beginAgain()) as PostgresSession);
    }));
    for (const statement of [first, ...this.#waiting.splice(0)]) this.#forward(replacement, statement);
  }

  #forward(replacement: Promise<PostgresSession>, statement: Statement): void {
    // A cursor learns of the failure from the closed client.
    const { args, callback = () => send(this.#pooled.client, args) } = statement;
    replacement.then((successor) => successor.#submit(statement), callback);
  }

  /** Wraps a statement's callback, so that its answer passes the turn on. */
  #finishing(callback: Callback): Callback {
    let isFinished = false;
    return (error, result) => {
      // pg may call back twice for a statement whose values it could not encode.
      if (isFinished) return;
      isFinished = true;
      if (error) error = this.#noteError(error);
      else this.#pooled.answeredAt = performance.now();
      this.#passTurn();
      callback(error, result);
    };
  }

  #passTurn(): void {
    const next = this.#waiting.shift();
    if (next) queueMicrotask(() => this.#send(next));
    else this.#running--;
  }

  #noteError(error: Error): Error {
    if ((error as pg.DatabaseError).code === READ_ONLY_TRANSACTION) this.noteReadOnlyError();
    if (!this.#alone || isRefusal(error)) return error;
    // The statement may still be running, and no ROLLBACK will wait for it.
    void this.cancel();
    return this.#alone.readOnly ? error : unknownOutcome(error);
  }
}
