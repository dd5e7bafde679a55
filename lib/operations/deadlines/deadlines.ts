import { lastOf } from '../../../decorators/metadata';
import { MAX_TIMEOUT, TIMEOUT } from '../../../decorators/timeout';
import { wholeNumber } from '../../core/config';
import {
  deadlineOf,
  hasTrait,
  type DeadlineSubject,
  type Endpoint,
  type Feature,
  type Handler,
  type Invocation,
  type Kernel,
  type OperationFacts,
  type Step,
} from '../../core/kernel';
import type { Transactions } from '../../data/transactions';
import { defineSignal } from './request-signal';

interface Needs extends Pick<Kernel, 'parameters'> {
  readonly http: { readonly koa: { readonly context: object } };
  readonly transactions: Pick<Transactions, 'withDeadline'>;
}

const TIME_SPENT = Symbol('time spent');
type Timed = Invocation & { [TIME_SPENT]?: number };

/** `@timeout`, `'request timeout'` and `ctx.signal`. */
export class Deadlines implements Feature {
  readonly #needs: Needs;

  readonly parameters = { 'request timeout': { type: wholeNumber(0, MAX_TIMEOUT), default: 0 } };
  readonly steps: Step[] = [
    {
      name: 'timeout',
      annotation: TIMEOUT,
      place: 'deadline',
      requires: ['result'],
      wrap: (endpoint, next) => this.#wrap(endpoint, next),
    },
    // A socket has no deadline, but its handshake has that of its class or of the app.
    {
      name: 'handshake timeout',
      place: 'deadline',
      requires: ['caller'],
      isUnlisted: true,
      wrap: (endpoint, next) => (hasTrait(endpoint, 'result') ? next : this.#wrap(endpoint, next)),
    },
    {
      name: 'timeout check',
      place: 'handler',
      requires: [],
      isUnlisted: true,
      wrap: (endpoint, next) => (this.timeoutOf(endpoint) ? unlessCancelled(next) : next),
    },
  ];

  constructor(needs: Needs) {
    this.#needs = needs;
    defineSignal(needs.http.koa.context);
  }

  get requestTimeout(): number | undefined {
    return this.#needs.parameters.get<number | null>('request timeout') || undefined;
  }

  /** The milliseconds that `@timeout` gives an endpoint, or else `'request timeout'`, which needs a caller. */
  timeoutOf(endpoint: Endpoint): number | undefined {
    const declared = lastOf(TIMEOUT, endpoint.decorations);
    if (declared !== undefined || !hasTrait(endpoint, 'caller')) return declared;
    return this.requestTimeout;
  }

  /**
   * Puts a deadline around a handler. At the deadline the result rejects with a 503, or resolves if the
   * endpoint's own transaction has committed. With `ms` at 0, only `cancel` stops the handler.
   */
  limit<I extends Invocation>(subject: DeadlineSubject, ms: number, handler: Handler<I>): Handler<I> {
    return this.#needs.transactions.withDeadline(subject, ms, (invocation: I) => {
      deadlineOf(invocation)?.deduct(this.timeSpentOn(invocation));
      return handler(invocation);
    });
  }

  /** Counts time towards a deadline that has yet to begin, as that of a route while its user is looked up. */
  addTimeSpent(invocation: Invocation, ms: number): void {
    (invocation as Timed)[TIME_SPENT] = this.timeSpentOn(invocation) + ms;
  }

  timeSpentOn(invocation: Invocation): number {
    return (invocation as Timed)[TIME_SPENT] ?? 0;
  }

  /** Makes the deadline of an invocation that runs under `limit` pass now. It fails with the reason. */
  cancel(invocation: Invocation, reason: Error): void {
    let deadline = deadlineOf(invocation);
    while (deadline?.outer) deadline = deadline.outer;
    deadline?.cancel(reason);
  }

  operationFacts({ steps }: Endpoint): OperationFacts {
    return { responses: { 503: steps.includes('timeout') && { description: 'The request took too long.' } } };
  }

  #wrap(endpoint: Endpoint, next: Handler): Handler {
    const ms = this.timeoutOf(endpoint);
    return ms ? this.limit(endpoint, ms, next) : next;
  }
}

/** A slow upload or guard may finish after the caller has had its 503. The handler then doesn't start. */
function unlessCancelled(next: Handler): Handler {
  return (invocation) => {
    const reason = deadlineOf(invocation)?.reason;
    if (reason) throw reason;
    return next(invocation);
  };
}
