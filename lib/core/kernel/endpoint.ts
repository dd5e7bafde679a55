import type { Decoration } from '../../../decorators/metadata';
import type { Part } from '../container';
import type { Invocation } from './invocation';

/**
 * What an endpoint has, by which a step tells whether it applies:
 * - `caller`: a client, who may be signed in, and who waits for the outcome.
 * - `request`: a Koa `ctx`. Without it, the invocation is a `BaseInvocation`.
 * - `response`: an HTTP response, with a status and headers.
 * - `result`: an input and a result. A handshake has neither, and only lets its client in.
 */
export type Trait = 'caller' | 'request' | 'response' | 'result';

/** What a step can't do by itself, because it depends on how the work arrived and how it is answered. */
export interface Transport {
  /** What messages call such an endpoint: `route`, `socket message`, `job`. */
  readonly kind: string;
  readonly traits: readonly Trait[];
  /** Throws for a result that could not be sent. It is called before the commit, which then doesn't happen. */
  checkResult?(invocation: Invocation): void;
  /**
   * Notes the result as it stands before a transaction with `retries`. The returned function restores it
   * before each retry, or returns false if the work can't run again.
   */
  checkpoint?(invocation: Invocation): () => boolean;
  /** Whether the result is already on its way to the caller, after which it has no deadline. */
  isSending?(invocation: Invocation): boolean;
  /** At a deadline, sends the failure unless it has been sent, so that the handler can't change it later. */
  sendFailure?(this: void, invocation: Invocation, error: Error): void;
}

/** A handler with its decorators: a route, a socket message or a job. Its steps are composed once, in `init()`. */
export interface Endpoint {
  readonly transport: Transport;
  /** Tells it from the others of its kind, and is the same in every replica: `GET /orders/:id`, `mail.receipt`. */
  readonly name: string;
  readonly part: Part;
  /** The handler's name. A class-level `@mapping` has none. */
  readonly member: string | symbol | undefined;
  /** From the outermost: the app's, the class's, then the method's. An ancestor's come before a subclass's. */
  readonly decorations: readonly Decoration[];
  /** The names of the steps that it turned out to need, in the order they run. */
  readonly steps: string[];
}

export const hasTrait = ({ transport }: Endpoint, trait: Trait): boolean => transport.traits.includes(trait);
