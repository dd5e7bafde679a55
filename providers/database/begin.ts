import type { TransactionControl } from '../../lib/index';
import { PoolBusyError, type Caller } from './connection-queue';
import { unavailable, type BeginOptions, type Connections, type Pool, type Session } from './session';
import type { SessionList } from './session-list';

/** A provider's pool, for as long as it is open. */
export interface OpenPool {
  readonly pool: Pool;
  /** The milliseconds that the wait for a connection and its BEGIN may take together. */
  readonly timeout: number;
  /** Every session that is out of the pool, so that closing can cut them off. */
  readonly sessions: SessionList;
  isClosed: boolean;
}

/** One caller's attempt to begin a transaction. */
interface Attempt extends Caller {
  state: 'beginning' | 'begun' | 'given up';
  session: Session | undefined;
}

/** Takes a place in the pool and begins a transaction there. If that fails, the place is given back. */
async function connect(
  open: OpenPool,
  connections: Connections,
  options: BeginOptions,
  attempt: Attempt,
): Promise<Session> {
  const isUnwanted = (): boolean => attempt.state === 'given up' || open.isClosed;
  const closed = (): Error => new Error('The pool has closed.');
  const turn = connections.queue.enter(attempt);
  if (turn) await turn;
  try {
    for (;;) {
      if (isUnwanted()) throw closed();
      const session = await connections.acquire();
      if (isUnwanted()) {
        session.release(false);
        throw closed();
      }
      open.sessions.add((attempt.session = session));
      try {
        const beginning = session.begin(options);
        if (beginning) await beginning;
        if (session.isReleased) throw new Error('The connection closed as its transaction began.');
      } catch (error) {
        open.sessions.delete(session);
        session.release(true);
        // Nothing has run yet, so a connection that died in the pool is simply replaced.
        if (session.isReused) continue;
        throw error;
      }
      attempt.state = 'begun';
      session.onRelease = () => {
        open.sessions.delete(session);
        connections.queue.leave(!session.aborted);
      };
      return session;
    }
  } catch (error) {
    connections.queue.leave(false);
    throw error;
  }
}

/**
 * Resolves to a session with a transaction begun, or rejects with a 503 once the wait has run out. When the
 * transaction is cancelled, the wait ends or, later, the session is aborted.
 */
export function beginTransaction(
  name: string,
  open: OpenPool,
  options: BeginOptions,
  control?: TransactionControl,
): Promise<Session> {
  return new Promise((resolve, reject) => {
    const { timeout } = open;
    const connections = open.pool.connectionsFor(options);
    const attempt: Attempt = { timeout, control, state: 'beginning', session: undefined };
    const giveUp = (errorFor: (wasQueued: boolean) => Error): void => {
      attempt.state = 'given up';
      clearTimeout(timer);
      reject(errorFor(connections.queue.withdraw(attempt)));
      attempt.session?.release(true);
    };
    const timer = setTimeout(() => {
      const message = `'${name}' had no connection to give within ${timeout} ms.`;
      giveUp((wasQueued) => unavailable(wasQueued ? new PoolBusyError(message) : new Error(message)));
    }, timeout);
    control?.onCancel((reason) => {
      if (attempt.state === 'beginning') giveUp(() => reason);
      else if (attempt.state === 'begun') attempt.session?.abort(reason);
    });
    if (attempt.state === 'given up') return;
    connect(open, connections, options, attempt).then(
      (session) => {
        clearTimeout(timer);
        session.beginAgain = () => beginTransaction(name, open, { ...options, isEager: true }, control);
        resolve(session);
      },
      (error: unknown) => {
        attempt.state = 'given up';
        clearTimeout(timer);
        reject(unavailable(error));
      },
    );
  });
}
