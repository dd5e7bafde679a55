import type { Handler } from './invocation';

/** Runs `after` once `first` has succeeded. It makes no promise unless one of them does. */
export function followedBy<I>(first: Handler<I>, after: Handler<I>): Handler<I> {
  return (invocation) => {
    const pending = first(invocation);
    return pending ? pending.then(() => after(invocation)) : after(invocation);
  };
}
