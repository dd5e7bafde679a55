import type { TransactionControl } from '../../lib/index';
import type { Caller } from './connection-queue';
import { PoolBusyError, poolClosedError, unavailable } from './errors';
import { Session, type BeginOptions, type Connections, type Pool, type SessionHolder } from './session';
import type { SessionList } from './session-list';

/** A provider's pool, for as long as it is open. */
export interface OpenPool {
  readonly name: string;
  readonly pool: Pool;
  /** The milliseconds that the wait for a connection and its BEGIN may take together. */
  readonly timeout: number;
  /** Every session that is out of the pool, so that closing can cut them off. */
  readonly sessions: SessionList;
  isClosed: boolean;
}

/**
 * One caller's attempt to begin a transaction, which then holds its place in the pool.
 *
 * What waits for a connection is made by classes and not by object literals. When most objects from one literal
 * outlive a collection, as they do in a queue, V8 starts to allocate them in its old generation. There they
 * would keep finished requests in memory, and make every collection several times slower.
 */
class Attempt implements Caller, SessionHolder {
  readonly #open: OpenPool;
  readonly #connections: Connections;
  readonly #options: BeginOptions;
  readonly #reject: (error: Error) => void;
  readonly #timer: NodeJS.Timeout;
  #state: 'beginning' | 'begun' | 'given up' = 'beginning';
  #session: Session | undefined;

  readonly timeout: number;
  readonly control: TransactionControl | undefined;

  constructor(
    open: OpenPool,
    options: BeginOptions,
    control: TransactionControl | undefined,
    reject: (error: Error) => void,
  ) {
    this.#open = open;
    this.#connections = open.pool.connectionsFor(options);
    this.#options = options;
    this.#reject = reject;
    this.timeout = open.timeout;
    this.control = control;
    this.#timer = setTimeout(() => this.#expire(), open.timeout);
    control?.onCancel((reason) => {
      if (this.#state === 'beginning') this.#giveUp(() => reason);
      else if (this.#state === 'begun') this.#session?.abort(reason);
    });
  }

  /** Takes a place in the pool and begins a transaction there. If that fails, the place is given back. */
  async run(onBegun: (session: Session) => void): Promise<void> {
    if (this.#state === 'given up') return;
    const { queue } = this.#connections;
    let hasPlace = false;
    try {
      const waiting = queue.enter(this);
      const queuedAt = waiting ? performance.now() : Infinity;
      if (waiting) await waiting;
      hasPlace = true;
      for (;;) {
        if (this.#isUnwanted) throw poolClosedError();
        const acquiring = this.#connections.acquire();
        const session = acquiring instanceof Session ? acquiring : await acquiring;
        this.#adopt(session);
        try {
          const beginning = session.begin(this.#options, queuedAt);
          if (beginning) await beginning;
          if (session.isReleased) throw new Error('The connection closed as its transaction began.');
        } catch (error) {
          this.#open.sessions.delete(session);
          session.release(true);
          // Nothing has run yet, so a connection that died in the pool is simply replaced.
          if (session.isReused) continue;
          throw error;
        }
        this.#state = 'begun';
        session.holder = this;
        return onBegun(session);
      }
    } catch (error) {
      if (hasPlace) queue.leave(false);
      this.#state = 'given up';
      this.#reject(unavailable(error));
    } finally {
      clearTimeout(this.#timer);
    }
  }

  onRelease(): void {
    const session = this.#session as Session;
    this.#open.sessions.delete(session);
    this.#connections.queue.leave(!session.aborted);
  }

  beginAgain(): Promise<Session> {
    return beginTransaction(this.#open, { ...this.#options, isEager: true }, this.control);
  }

  get #isUnwanted(): boolean {
    return this.#state === 'given up' || this.#open.isClosed;
  }

  #adopt(session: Session): void {
    if (this.#isUnwanted) {
      session.release(false);
      throw poolClosedError();
    }
    this.#session = session;
    this.#open.sessions.add(session);
  }

  #expire(): void {
    const message = `'${this.#open.name}' had no connection to give within ${this.timeout} ms.`;
    this.#giveUp((wasQueued) => unavailable(wasQueued ? new PoolBusyError(message) : new Error(message)));
  }

  #giveUp(errorFor: (wasQueued: boolean) => Error): void {
    this.#state = 'given up';
    clearTimeout(this.#timer);
    this.#reject(errorFor(this.#connections.queue.withdraw(this)));
    this.#session?.release(true);
  }
}

/**
 * Begins a transaction. It rejects with a 503 once the wait has run out. When the transaction is cancelled,
 * the wait ends or, later, the session is aborted.
 */
export function beginTransaction(
  open: OpenPool,
  options: BeginOptions,
  control?: TransactionControl,
): Promise<Session> {
  return new Promise((resolve, reject) => {
    void new Attempt(open, options, control, reject).run(resolve);
  });
}
