import { ignore, within } from './promises';
import type { Session } from './session';

/** After a deadline, the milliseconds that ROLLBACK may take before the connection is closed in its place. */
const ROLLBACK_AFTER_DEADLINE_TIMEOUT = 500;

/** The milliseconds that a statement which follows a transaction may take. */
const CLEAN_UP_TIMEOUT = 1000;

/**
 * Commits, and gives the connection back. If that fails it rolls back, for at most `timeout` ms, and rejects.
 * It returns no promise if it had nothing to send.
 */
export function commit(session: Session, timeout: number): Promise<void> | undefined {
  const wasEnded = session.isEnded;
  session.isEnded = true;
  if (session.replacement && !wasEnded) {
    return session.replacement.then((successor) => {
      successor.cleanUp.push(...session.cleanUp);
      return commit(successor, timeout);
    });
  }
  let committing: Promise<unknown> | undefined;
  try {
    if (wasEnded) throw session.endedError();
    committing = session.commit();
  } catch (error) {
    return failToCommit(session, timeout, error);
  }
  if (!committing) return release(session);
  return committing.then(
    () => release(session),
    (error: unknown) => failToCommit(session, timeout, error),
  );
}

/** A commit that fails may leave the transaction open. */
async function failToCommit(session: Session, timeout: number, error: unknown): Promise<never> {
  await rollBack(session, timeout).catch(ignore);
  throw error;
}

/** Rolls back, and gives the connection back. After `timeout` ms it closes the connection, and rejects. */
export async function rollBack(session: Session, timeout: number): Promise<void> {
  session.isEnded = true;
  if (session.replacement) {
    // If no other connection could be had, there is nothing to roll back.
    const successor = await session.replacement.catch(ignore);
    if (!successor) return;
    successor.cleanUp.push(...session.cleanUp);
    return rollBack(successor, timeout);
  }
  // A server rolls back the transaction of a connection that closes.
  if (session.isReleased || session.cancelling) return session.cancelling;
  const limit = session.aborted ? Math.min(timeout, ROLLBACK_AFTER_DEADLINE_TIMEOUT) : timeout;
  try {
    const rollingBack = session.rollBack();
    if (rollingBack) await within(limit, rollingBack, 'ROLLBACK');
  } catch (error) {
    // The ROLLBACK may be waiting behind a statement that the app did not await.
    await session.cancel();
    throw error;
  }
  await release(session);
}

/** Returns a connection whose transaction has ended. If it can't be cleaned up it is closed, so this never rejects. */
function release(session: Session): Promise<void> | undefined {
  if (session.cleanUp.length > 0) {
    return cleanUp(session).then(
      () => release(session),
      () => session.release(true),
    );
  }
  // A cancel request that crossed the server's answer must not reach the connection's next user.
  if (!session.cancelling) session.release(false);
  return undefined;
}

async function cleanUp(session: Session): Promise<void> {
  for (const statement of session.cleanUp.splice(0))
    await within(CLEAN_UP_TIMEOUT, session.run(statement), 'Cleaning up');
}
