import { ApplicationError } from '../../core/errors';

const TEXT = 'The store is unavailable. Try again shortly.';

/**
 * Finds the code of an error reply, such as `READONLY`. The code usually comes first, but Redis 6 quotes it
 * after a script's position, and EXEC quotes it after its own code.
 */
const ERROR_CODE = /^(?:EXECABORT [^:]*: -?|.*@user_script: ?\d+: -)?([A-Z]+) /;

/** How a server that has just become a replica ends a blocking command, or on Redis 6.0 a MULTI. */
const DEMOTED = /^UNBLOCKED .*instance state changed|^ERR Transaction contains a write command but instance/;

/** The codes of a Redis that is reachable but can't serve. */
const REFUSAL =
  /^(?:OOM|LOADING|READONLY|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|BUSY|NOAUTH|WRONGPASS|MISCONF|NOREPLICAS)$/;

const codeOf = ({ message }: Error): string =>
  DEMOTED.test(message) ? 'READONLY' : (ERROR_CODE.exec(message)?.[1] ?? '');

/** Whether the reply shows that the server is a replica, and so will go on refusing writes. */
export const isReadOnly = (reply: unknown): boolean =>
  reply instanceof Error && /^(?:READONLY|MASTERDOWN)$/.test(codeOf(reply));

/** Makes the 503 for a store that can't serve. The cause goes to the log, and not to the client. */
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
  return name !== 'ReplyError' || REFUSAL.test(codeOf(error)) ? outage(error) : error;
}

/** Resolves to the work's result, or rejects with a 503 if the work takes longer than `ms`. */
export function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // After a blocked event loop, timers run before sockets are read, so the reply gets one more chance.
    const giveUp = (): unknown => setImmediate(() => reject(outage(new Error(`No answer within ${ms} ms.`))));
    const timer = setTimeout(giveUp, ms);
    const settling =
      <Value>(settle: (value: Value) => void) =>
      (value: Value): void => {
        clearTimeout(timer);
        settle(value);
      };
    work.then(settling<T>(resolve), settling<unknown>(reject));
  });
}
