import { InvocationDeadline, type DeadlineSubject, type Handler, type Invocation } from '../../core/kernel';
import type { ScopeContext } from './scope-context';

/** Gives each invocation of a handler a deadline. With a context, the transactions that it begins find that deadline. */
export function withDeadline<I extends Invocation>(
  subject: DeadlineSubject,
  ms: number,
  handler: Handler<I>,
  context: ScopeContext | undefined,
): Handler<I> {
  return (invocation) => {
    const deadline = new InvocationDeadline(ms, invocation, subject);
    let pending;
    try {
      pending = context ? context.under(deadline, handler, invocation) : handler(invocation);
    } finally {
      if (!pending) deadline.end();
    }
    return pending && deadline.limit(pending);
  };
}
