import type { State } from '../../../decorators/context';
import type { Connections } from '../../../decorators/transaction';
import type { Work } from '../unit-of-work';
import type { TraceCarrier } from './diagnostics';

/**
 * One unit of work under way: a request, a job or a socket message. A request's Invocation is its Koa `ctx`
 * itself, so that a plain request allocates nothing more.
 *
 * Its signal and whether it has committed are read with the functions below. They are kept under symbols,
 * because an app may use any name on `ctx` for itself.
 */
export interface Invocation {
  /** `state.user` is the caller. */
  state: State;
  /** The client's address. It is empty for a job. */
  readonly ip: string;
  /** What `@validate` parsed. */
  input: unknown;
  /** The connections that `@transaction` opened. */
  transaction: Connections;
  /** The result: a response's body, or what the handler of a message or a job returned. */
  body: unknown;
}

/**
 * Serves an invocation, or the rest of it. A handler with nothing to wait for returns no promise, and so
 * costs none. It may therefore throw as well as reject.
 */
export type Handler<I = Invocation> = (invocation: I) => void | Promise<unknown>;

const COMMITTED = Symbol('committed');
const CONTROLLER = Symbol('abort controller');

type Marked = Invocation & { [COMMITTED]?: true; [CONTROLLER]?: AbortController };

/** Whether its own transaction has committed, or any other in its call chain that could have written. */
export const hasCommitted = (invocation: Invocation): boolean => (invocation as Marked)[COMMITTED] === true;

export function markCommitted(invocation: Invocation): void {
  (invocation as Marked)[COMMITTED] = true;
}

const controllerOf = (invocation: Marked): AbortController =>
  (invocation[CONTROLLER] ??= new AbortController());

/** Aborts when nobody waits for the result any longer. It is made on first use. */
export const signalOf = (invocation: Invocation): AbortSignal => controllerOf(invocation).signal;

/** Aborts the invocation's signal. Only the first reason counts. */
export function abort(invocation: Invocation, reason: unknown): void {
  controllerOf(invocation).abort(reason);
}

/** The key of a getter with which a transport tells, without making a signal, that the caller has hung up. */
export const CALLER_HAS_LEFT = Symbol('caller has left');

/** Whether nobody waits for the result any longer. Under overload such work is the first to be refused. */
export const hasCallerLeft = (invocation: Marked & { [CALLER_HAS_LEFT]?: boolean }): boolean =>
  invocation[CALLER_HAS_LEFT] ?? invocation[CONTROLLER]?.signal.aborted ?? false;

/** The Invocation of a transport that has no `ctx` of its own: a job, or a socket message. */
export class BaseInvocation implements Invocation {
  input: unknown;
  transaction: Connections = {};
  body: unknown;
  /** The trace that the work came from, when that was in another process or at another time. */
  traceCarrier: TraceCarrier | undefined;

  constructor(
    /** The payload, as it arrived. `@validate({ body })` checks it. */
    readonly data: unknown,
    public state: State = {},
    readonly ip: string = '',
  ) {}

  get signal(): AbortSignal {
    return signalOf(this);
  }
}

/**
 * Knows which Invocation the caller is working for. That slows every promise on Node 20 and 22, so an
 * invocation is tracked only where a feature has wrapped its handler with `tracked`.
 */
export class Invocations {
  readonly #work: Work;

  constructor(work: Work) {
    this.#work = work;
  }

  /** The tracked invocation whose call chain this is. */
  get current(): Invocation | undefined {
    return this.#work.current?.invocation as Invocation | undefined;
  }

  /** Makes each invocation `current` for the handler, and for whatever the handler starts. */
  tracked<I extends Invocation>(handler: Handler<I>): Handler<I> {
    const work = this.#work;
    return (invocation) => {
      if (this.current === invocation) return handler(invocation);
      const unit = work.copy();
      unit.invocation = invocation;
      return work.runHeld(unit, handler, invocation);
    };
  }
}
