import type { ConnectionQueue } from './connection-queue';
import { markUnavailable, poolClosedError } from './errors';
import { Failover } from './failover';
import { Session, type BeginOptions, type Connections, type Pool } from './session';

/** A busy pool whose server has answered within this many milliseconds needs no other check. */
const MAX_ANSWER_AGE = 1000;

/** The milliseconds that a connection outside the pool, made to cancel or to check, may take at each step. */
export const SIDE_CONNECTION_TIMEOUT = 2000;

/** A session on a database server, which may fail over to another. */
export abstract class ServerSession extends Session {
  readonly #pool: ServerPool;
  readonly #driverConnection: object;
  #isReadOnly = false;
  readonly isReused: boolean;

  /** `driverConnection` is the driver's own object, which outlives the session. */
  constructor(pool: ServerPool, driverConnection: object) {
    super();
    this.#pool = pool;
    this.#driverConnection = driverConnection;
    this.isReused = pool.failover.isKnown(driverConnection);
    pool.sessions.set(driverConnection, this);
  }

  /** Asks whether the server refuses writes. */
  protected abstract isServerReadOnly(): Promise<boolean>;
  protected abstract start(options: BeginOptions, queuedAt: number): Promise<unknown> | undefined;
  protected abstract returnToDriver(shouldClose: boolean): void;

  begin(options: BeginOptions, queuedAt: number): Promise<unknown> | undefined {
    this.#isReadOnly = !!options.readOnly;
    if (!this.isReused) return this.checkServer().then(() => this.start(options, queuedAt));
    if (!this.#pool.failover.isRetired(this.#driverConnection)) return this.start(options, queuedAt);
    return Promise.reject(new Error('The connection leads to a server that has turned read-only.'));
  }

  async checkServer(): Promise<void> {
    this.#pool.failover.noteState(await this.isServerReadOnly(), this.#driverConnection);
  }

  /** In a transaction that asked to be read-only, a refused write is the app's own mistake. */
  protected noteReadOnlyError(error: unknown): void {
    if (this.#isReadOnly) return;
    markUnavailable(error);
    this.#pool.failover.noteRefusedWrite(this.#driverConnection);
  }

  protected giveBack(isBroken: boolean): void {
    this.#pool.sessions.set(this.#driverConnection, undefined);
    if (!isBroken) this.#pool.answeredAt = performance.now();
    this.returnToDriver(isBroken || this.#pool.failover.isRetired(this.#driverConnection));
  }
}

/** What the pools of PostgreSQL and MySQL share: one queue, the watch for a failover, and the health check. */
export abstract class ServerPool implements Pool, Connections {
  readonly failover = new Failover();
  /** The session of each connection that is in use. */
  readonly sessions = new WeakMap<object, Session | undefined>();
  /** When a transaction last ended with its connection in working order. */
  answeredAt = -Infinity;

  abstract readonly queue: ConnectionQueue;
  abstract acquire(): ServerSession | Promise<ServerSession>;
  protected abstract close(): Promise<void>;
  /** Opens a connection outside the pool, to ask whether the server is read-only. Undefined means it was full. */
  protected abstract askServer(): Promise<boolean | undefined>;

  connectionsFor(): Connections {
    return this;
  }

  /** A busy pool is not a failure, so the health check never waits in the queue. */
  async ping(inTransaction: Parameters<Pool['ping']>[0]): Promise<void> {
    if (!this.failover.isPrimaryLost) {
      if (this.queue.hasRoom) return inTransaction((session) => (session as ServerSession).checkServer());
      if (performance.now() - this.answeredAt < MAX_ANSWER_AGE) return;
    }
    const isReadOnly = await this.askServer();
    if (isReadOnly !== undefined) this.failover.noteState(isReadOnly);
    if (this.failover.isPrimaryLost)
      throw new Error('The database has turned read-only, and refuses writes.');
  }

  end(): Promise<void> {
    this.queue.close(poolClosedError());
    return this.close();
  }
}
