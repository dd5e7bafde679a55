import type { Invocation } from './invocation';

/**
 * Serves an invocation, or the rest of it. A handler with nothing to wait for returns no promise, and so
 * costs none. It may therefore throw as well as reject.
 */
export type Handler<I = Invocation> = (invocation: I) => void | Promise<unknown>;

/** Runs `after` once `first` has succeeded. It makes no promise unless one of them does. */
export function followedBy<I>(first: Handler<I>, after: Handler<I>): Handler<I> {
  return (invocation) => {
    const pending = first(invocation);
    return pending ? pending.then(() => after(invocation)) : after(invocation);
  };
}
