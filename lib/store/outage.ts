import { ApplicationError } from '../errors/ravel-error';

const TEXT = 'The store is unavailable. Try again shortly.';

/** The replies of a Redis that is there but can't serve. A script's error may quote one. */
const REFUSAL =
  /(?:^|^ERR Error running script.* -)(?:OOM|LOADING|READONLY|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|BUSY|NOAUTH|WRONGPASS|MISCONF|NOREPLICAS) /;

/** The 503 for a store that can't serve. The cause is for the log; the client isn't told it. */
export const outage = (cause: unknown): Error => new ApplicationError.Unavailable(TEXT, { cause });

export const isOutage = (error: unknown): boolean =>
  error instanceof ApplicationError.Unavailable && error.message === TEXT;

/** Turns a command's error into a 503, unless the command itself was at fault. */
export function translated(error: Error): Error {
  const { name, message } = error;
  if (
    isOutage(error) ||
    name === 'UsageError' ||
    name === 'WatchError' ||
    message.includes('subscriber mode')
  )
    return error;
  return name !== 'ReplyError' || REFUSAL.test(message) ? outage(error) : error;
}

/** The work's result, or a 503 if it takes longer than `ms`. */
export function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // After a blocked event loop, timers come before sockets. The reply may be there, unread.
    const giveUp = (): unknown => setImmediate(() => reject(outage(new Error(`No answer within ${ms} ms.`))));
    const timer = setTimeout(giveUp, ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
