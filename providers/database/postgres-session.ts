// A transaction's BEGIN normally waits for its first statement, and the two travel together:
//
//   deferred ──first statement──► beginning ──acknowledged──► in transaction ──► COMMIT or ROLLBACK
//      │                              │
//      │ no statement:                │ connection lost: nothing can have been committed, so another session
//      ▼ nothing is sent              ▼ begins on another connection, and the statements go there
//   no transaction                 replaced
//
// A single read takes the same path with an empty statement in the place of BEGIN, and ends in 'no transaction'.
// SAVEPOINT and RELEASE also wait for the next statement, and travel with it.
import { AsyncResource } from 'node:async_hooks';
import type pg from 'pg';
import type { SqlSetting } from '../../lib/index';
import { markUnavailable, rolledBackError, unavailable } from './errors';
import { LockingRead } from './locking-read';
import type { PooledClient } from './postgres-client';
import { mayBeStale, type PreparedStatement } from './postgres-prepared';
import { NO_PRELUDE } from './postgres-query';
import { UnsentSavepoints } from './postgres-savepoints';
import { setInTransaction, setWithoutTransaction, type SettingValue } from './postgres-setting';
import {
  isExtended,
  isRefusal,
  repeatEarlyClose,
  reportsByItself,
  type Callback,
  type QueryConfig,
  type Statement,
} from './postgres-statement';
import { ignore } from './promises';
import { ServerSession, type ServerPool } from './server-pool';
import type { BeginOptions } from './session';

const READ_ONLY_TRANSACTION = '25006';
/** The disk is full, or the memory is. */
const OUT_OF_SPACE: readonly unknown[] = ['53100', '53200'];

/** A connection that has been idle for more milliseconds gets a BEGIN of its own, which shows that it still works. */
const MAX_IDLE_TIME = 1000;

/** What a session needs of its pool. */
export interface PostgresSessionPool extends ServerPool {
  /** The milliseconds that the server may take to acknowledge a BEGIN. */
  readonly timeout: number;
  cancelStatement(client: pg.PoolClient): Promise<void>;
  /** Takes back a connection that works. */
  takeBack(pooled: PooledClient): void;
}

type State =
  | { readonly name: 'deferred'; readonly options: BeginOptions; readonly queuedAt: number }
  | { readonly name: 'beginning'; readonly timer: NodeJS.Timeout; readonly first: Statement }
  | { readonly name: 'in transaction' }
  | { readonly name: 'no transaction' }
  | { readonly name: 'replaced'; readonly successor?: PostgresSession };

const IN_TRANSACTION: State = { name: 'in transaction' };
const NO_TRANSACTION: State = { name: 'no transaction' };

const beginOf = ({ isolation, readOnly }: BeginOptions): string =>
  `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`;

/** What is sent ahead of a statement in a transaction, in its packet. */
function preludeOf({ savepoints = [], setting }: Statement): readonly string[] {
  return setting ? [...savepoints, setInTransaction(setting)] : savepoints;
}

/** What is sent ahead of the first statement. */
function firstPreludeOf(options: BeginOptions, first: Statement): readonly string[] {
  if (!options.singleStatement) return [beginOf(options), ...preludeOf(first)];
  return [first.setting ? setWithoutTransaction(first.setting) : ''];
}

/**
 * A transaction on a `pg` client. Statements that the app makes at the same time, as under `Promise.all`,
 * wait here for the one before, because pg has deprecated its own queue.
 */
export class PostgresSession extends ServerSession {
  readonly #pool: PostgresSessionPool;
  readonly #pooled: PooledClient;
  readonly #waiting: Statement[] = [];
  readonly #unsent = new UnsentSavepoints();
  /** The latest statement, if it is of that kind. */
  #lockingRead: LockingRead<pg.QueryResult> | undefined;
  #running = 0;
  /** Whether the transaction may have failed. The server then refuses SAVEPOINT and RELEASE, and the caller must know. */
  #mayHaveFailed = false;
  #state = NO_TRANSACTION;
  /** Whether the app has set something up on this client, such as a listener, which a replacement would lack. */
  #isCustomised = false;
  #setting: SqlSetting | undefined;

  readonly connection: object;
  declare replacement: Promise<PostgresSession> | undefined;

  constructor(pool: PostgresSessionPool, pooled: PooledClient) {
    super(pool, pooled.client);
    this.#pool = pool;
    this.#pooled = pooled;
    const query = (...args: unknown[]): unknown => this.#query(args);
    this.connection = new Proxy(pooled.client, {
      get: (_, key) => (key === 'query' ? query : this.#member(key)),
    });
  }

  protected get isBusy(): boolean {
    return this.#running > 0 || this.#pooled.isBusy;
  }

  protected isServerReadOnly(): Promise<boolean> {
    return this.#pooled.check();
  }

  protected start(options: BeginOptions, queuedAt: number): Promise<unknown> | undefined {
    this.#setting = options.setting;
    if (this.#setting) this.#pooled.prepareForSettings();
    const { canSendPrelude, answeredAt } = this.#pooled;
    const isRecent = this.isReused && performance.now() - answeredAt < MAX_IDLE_TIME;
    // Before a single read no code of the app runs, so it does no harm if the connection turns out to be dead.
    if (canSendPrelude && !options.isEager && (isRecent || options.singleStatement)) {
      this.#state = { name: 'deferred', options, queuedAt };
      return undefined;
    }
    this.#state = IN_TRANSACTION;
    return this.run(beginOf(options));
  }

  commit(): Promise<unknown> | undefined {
    return this.#end('COMMIT');
  }

  override rollBack(): Promise<unknown> | undefined {
    return this.#end('ROLLBACK');
  }

  override setSavepoint(name: string): Promise<unknown> | undefined {
    if (!this.#mayDefer) return super.setSavepoint(name);
    this.#unsent.set(name);
    return undefined;
  }

  override async rollBackToSavepoint(name: string): Promise<void> {
    // One that was never sent has nothing to undo, and is withdrawn when it is released.
    if (this.#unsent.has(name)) return;
    await super.rollBackToSavepoint(name);
    this.#mayHaveFailed = false;
  }

  override releaseSavepoint(name: string): Promise<unknown> | undefined {
    if (!this.#mayDefer) return super.releaseSavepoint(name);
    this.#unsent.release(name);
    return undefined;
  }

  /** Whether the outcome of SAVEPOINT and RELEASE is known without asking the server. */
  get #mayDefer(): boolean {
    return this.#running === 0 && !this.#mayHaveFailed && !this.replacement && !this.isReleased;
  }

  run(sql: string): Promise<unknown> {
    const savepoints = this.#unsent.take();
    const text = savepoints ? [...savepoints, sql].join('; ') : sql;
    return new Promise((resolve, reject) => {
      const callback: Callback = (error, result) => {
        if (error) reject(error);
        // After a failed statement, COMMIT succeeds with the tag ROLLBACK.
        else if (sql === 'COMMIT' && result?.command !== sql) reject(rolledBackError());
        else resolve(result);
      };
      this.#submit({ args: [text], callback, isOwn: true });
    });
  }

  protected override cancelStatement(): Promise<void> {
    return this.#pool.cancelStatement(this.#pooled.client);
  }

  protected returnToDriver(shouldClose: boolean): void {
    const { client } = this.#pooled;
    if (shouldClose || this.#isCustomised) client.release(shouldClose);
    else this.#pool.takeBack(this.#pooled);
    // pg says goodbye and waits for the server to hang up, which a silent server never does.
    if (this.cancelling) (client as Partial<pg.Client>).connection?.stream.destroy();
    if (this.#state.name === 'beginning')
      this.#failToBegin(new Error('The connection closed as its transaction began.'), true);
  }

  /** Sends COMMIT or ROLLBACK, unless the server has no transaction to end and no statement to finish. */
  #end(sql: string): Promise<unknown> | undefined {
    this.#unsent.take();
    if (this.#state.name === 'deferred') this.#state = NO_TRANSACTION;
    return this.#state.name === 'no transaction' && this.#running === 0 ? undefined : this.run(sql);
  }

  /** A member of the client other than `query`, as the app sees it. */
  #member(key: string | symbol): unknown {
    const successor = this.#state.name === 'replaced' ? this.#state.successor : undefined;
    const { client } = (successor ?? this).#pooled;
    const member: unknown = Reflect.get(client, key);
    if (typeof member !== 'function' || key in Object.prototype) return member;
    if (key === 'release') return ignore;
    return (...args: unknown[]): unknown => {
      if (this.isEnded) throw this.endedError();
      this.#isCustomised ||= !String(key).startsWith('escape');
      const result: unknown = Reflect.apply(member, client, args);
      return result === client ? this.connection : result;
    };
  }

  /** Runs one of the app's statements, in whichever of pg's styles it was given. */
  #query(args: unknown[]): unknown {
    const setting = this.#setting && { name: this.#setting.name, value: this.#setting.value() };
    if (!args[0] || reportsByItself(args[0])) return this.#querySelfReporting(args, setting);
    if (typeof args.at(-1) === 'function') {
      const given = args.pop() as Callback;
      // A statement that the callback makes has to get this caller's value.
      const callback = setting ? AsyncResource.bind(given) : given;
      if (!this.isEnded) return this.#submitForApp(args, callback, setting);
      if (!this.aborted) throw this.endedError();
      return process.nextTick(callback, this.endedError());
    }
    return this.quietOnceAborted(
      new Promise((resolve, reject) => {
        if (this.isEnded) throw this.endedError();
        const callback: Callback = (error, result) => (error ? reject(error) : resolve(result));
        this.#submitForApp(args, callback, setting);
      }),
    );
  }

  #querySelfReporting(given: unknown[], setting: SettingValue | undefined): unknown {
    const [query] = given;
    if (this.isEnded) throw this.endedError();
    // pg throws its own error for a missing statement.
    if (!query) return this.#pooled.client.query(query as string);
    repeatEarlyClose(query);
    const args = setting ? this.#pooled.argsWithSetting(given, setting) : given;
    // Nothing tells this session how such a statement ends.
    this.#mayHaveFailed = true;
    this.#lockingRead = undefined;
    this.#sendSavepoints();
    if (this.#state.name === 'in transaction' && !this.#mustWait) this.#pooled.send(args);
    else this.#submit({ args, callback: undefined, isOwn: false });
    return (query as Partial<pg.Submittable>).submit ? query : undefined;
  }

  #submitForApp(args: unknown[], callback: Callback, setting: SettingValue | undefined): void {
    const { isRepeatable, text, values = [] } = args[0] as QueryConfig;
    if (!isRepeatable) return this.#submitWithSavepoints({ args, callback, isOwn: false, setting });
    const read = new LockingRead<pg.QueryResult>(text, [setting?.value, ...(values as unknown[])]);
    const known = this.#lockingRead?.resultFor(read);
    if (known) return callback(null, known);
    const onAnswer: Callback = (error, result) => {
      if (result?.rowCount === 1) read.result = result;
      callback(error, result);
    };
    this.#submitWithSavepoints({ args, callback: onAnswer, isOwn: false, setting });
    this.#lockingRead = read;
  }

  #submitWithSavepoints(statement: Statement): void {
    // pg would go on taking a named statement for prepared, should the savepoints ahead of it fail.
    const isNamed = !!(statement.args[0] as QueryConfig).name;
    if (this.#pooled.canSendPrelude && isExtended(statement) && !isNamed)
      statement.savepoints = this.#unsent.take();
    else this.#sendSavepoints();
    this.#submit(statement);
  }

  /** Sends the savepoints by themselves. If they fail, so does the statement that follows them. */
  #sendSavepoints(): void {
    const savepoints = this.#unsent.take();
    if (savepoints) this.#submit({ args: [savepoints.join('; ')], callback: ignore, isOwn: true });
  }

  get #mustWait(): boolean {
    return this.#running > 0 && !this.#pooled.isPipelined;
  }

  #submit(statement: Statement): void {
    this.#lockingRead = undefined;
    if (this.replacement) {
      this.#forward(this.replacement, statement);
    } else if (this.#mustWait) {
      this.#waiting.push(statement);
    } else {
      this.#running++;
      if (this.#state.name === 'deferred') this.#beginWith(statement, this.#state);
      else this.#send(statement);
    }
  }

  /** Sends a statement whose turn it is. The next is sent once this one has been answered. */
  #send(statement: Statement): void {
    const { args, callback, isOwn, setting, savepoints } = statement;
    if (!callback) {
      // Nothing tells when a cursor has finished, so it keeps its place in the order but holds nobody up.
      const sending = (this.cancelling ?? Promise.resolve()).then(() => this.#pooled.send(args));
      void sending.catch(ignore).finally(() => this.#sendNext());
      return;
    }
    const answer = this.#finishing(callback);
    // After a deadline the app's statements are refused, but a ROLLBACK is still sent.
    if (isOwn ? this.cancelling : this.aborted) return answer(this.endedError());
    try {
      if (savepoints) this.#pooled.sendWithPrelude({ statements: preludeOf(statement) }, args, answer);
      else this.#pooled.send(args, answer, setting);
    } catch (error) {
      answer(error as Error);
    }
  }

  /** Sends BEGIN and the first statement: in one packet where the protocol makes that safe, or else in turn. */
  #beginWith(first: Statement, { options, queuedAt }: State & { name: 'deferred' }): void {
    const needsNoPrelude = options.singleStatement && !first.setting && this.#pooled.answeredAt > queuedAt;
    if (needsNoPrelude && !this.isReleased && isExtended(first)) {
      this.#state = NO_TRANSACTION;
      const { prepared, callback } = this.#asPrepared(first, options);
      return this.#pooled.sendWithPrelude(NO_PRELUDE, first.args, callback, prepared);
    }
    const { timeout } = this.#pool;
    const giveUp = (): void =>
      this.#failToBegin(new Error(`The server did not answer within ${timeout} ms.`), false);
    this.#state = { name: 'beginning', timer: setTimeout(giveUp, timeout), first };
    if (this.isReleased) return this.#failToBegin(new Error('The connection has closed.'), true);
    if (isExtended(first)) return this.#beginInOnePacket(first, options);

    // The provider's own statements have no parameters, so they can share a simple query with BEGIN.
    const sql = first.isOwn ? `${beginOf(options)}; ${String(first.args[0])}` : beginOf(options);
    this.#pooled.send([sql], (error) => {
      if (error) return this.#failToBegin(error, true);
      if (!this.#noteBegun(IN_TRANSACTION)) return;
      if (first.isOwn) this.#finishing(first.callback as Callback)(null);
      else this.#send(first);
    });
  }

  #beginInOnePacket(first: Statement, options: BeginOptions): void {
    const { singleStatement } = options;
    const { prepared, callback } = this.#asPrepared(first, options);
    // pg may refuse a statement before BEGIN is answered. Whether it is tried again depends on BEGIN's fate.
    let earlyError: Error | undefined;
    const onAnswer: Callback = (error, result) => {
      if (this.#state.name === 'replaced') return;
      if (this.#state.name !== 'beginning') callback(error, result);
      else if (error && 'severity' in error) this.#failToBegin(error, true);
      else earlyError ??= error ?? undefined;
    };
    const onAcknowledged = (): void => {
      const hasBegun = this.#noteBegun(singleStatement ? NO_TRANSACTION : IN_TRANSACTION);
      if (hasBegun && earlyError) callback(earlyError);
    };
    const statements = firstPreludeOf(options, first);
    try {
      this.#pooled.sendWithPrelude({ statements, onAcknowledged }, first.args, onAnswer, prepared);
    } catch (error) {
      this.#failToBegin(error as Error, true);
    }
  }

  /** Has a single read stay prepared, if it may. One that has gone stale is sent again, unprepared. */
  #asPrepared(
    { args, callback, setting }: Statement,
    { singleStatement, prepare }: BeginOptions,
  ): { prepared: PreparedStatement | undefined; callback: Callback } {
    const finish = this.#finishing(callback as Callback);
    const { text } = args[0] as QueryConfig;
    const prepared = singleStatement && prepare && text ? this.#pooled.prepared?.of(text) : undefined;
    if (!prepared?.isParsed) return { prepared, callback: finish };
    const onAnswer: Callback = (error, result) => {
      if (!error || !mayBeStale(error) || this.isEnded || this.isReleased) return finish(error, result);
      prepared.isParsed = false;
      this.#pooled.send(args, finish, setting);
    };
    return { prepared, callback: onAnswer };
  }

  /** It returns false if the connection was given up before the server's answer came. */
  #noteBegun(next: State): boolean {
    if (this.#state.name !== 'beginning') return false;
    clearTimeout(this.#state.timer);
    this.#state = next;
    return true;
  }

  /** Closes a connection whose BEGIN is unanswered. Its statements move to a new session, or else they all fail. */
  #failToBegin(cause: Error, mayReplace: boolean): void {
    if (this.#state.name !== 'beginning') return;
    const { timer, first } = this.#state;
    clearTimeout(timer);
    this.#state = { name: 'replaced' };
    this.noteClosed();
    const replacement = Promise.resolve().then(() => this.#beginAgain(cause, mayReplace));
    this.replacement = replacement;
    for (const statement of [first, ...this.#waiting.splice(0)]) this.#forward(replacement, statement);
  }

  async #beginAgain(cause: Error, mayReplace: boolean): Promise<PostgresSession> {
    if (this.isEnded) throw this.endedError();
    if (!mayReplace || this.#isCustomised || !this.holder) throw unavailable(cause);
    const successor = (await this.holder.beginAgain()) as PostgresSession;
    this.#state = { name: 'replaced', successor };
    return successor;
  }

  #forward(replacement: Promise<PostgresSession>, statement: Statement): void {
    // A cursor learns of the failure from the closed client.
    const { args, callback = () => this.#pooled.send(args) } = statement;
    replacement.then((successor) => successor.#submit(statement), callback);
  }

  /** Wraps a statement's callback, so that its answer lets the next statement go. */
  #finishing(callback: Callback): Callback {
    let isFinished = false;
    return (error, result) => {
      // pg may call back twice for a statement whose values it could not encode.
      if (isFinished) return;
      isFinished = true;
      if (error) this.#noteError(error);
      else this.#pooled.answeredAt = performance.now();
      this.#sendNext();
      callback(error, result);
    };
  }

  #sendNext(): void {
    const next = this.#waiting.shift();
    if (next) queueMicrotask(() => this.#send(next));
    else this.#running--;
  }

  #noteError(error: Error): void {
    this.#mayHaveFailed = true;
    const { code, severity } = error as pg.DatabaseError;
    if (code === READ_ONLY_TRANSACTION) this.noteReadOnlyError(error);
    // After a PANIC there is no telling whether a commit was written.
    if (OUT_OF_SPACE.includes(code) && severity !== 'PANIC') markUnavailable(error);
    // A single read may still be running, and no ROLLBACK will wait for it.
    if (this.#state.name === 'no transaction' && !isRefusal(error)) void this.cancel();
  }
}
