import type { Context } from '../../../../decorators/context';
import { isUserUnknown } from '../../../security/auth';
import { internalsOf } from '../../../app/built-ins';
import { isRavelError } from '../../../core/errors';
import type { Endpoint, Extension, Feature, Handler, Kernel, Step } from '../../../core/kernel';
import type { Store } from '../../../data/store';
import { retryFrame, setStreamHeaders } from '../../../http/streams';
import { retryDelay } from './stream';

type Needs = Pick<Kernel, 'logs'> & { readonly store: Pick<Store, 'isListening' | 'subscribed'> };

/** Removes what an override of `getAll` has said about the list's first page. */
export function removeListHeaders(ctx: Context): void {
  for (const name of ['Link', 'X-Total-Count']) ctx.remove(name);
}

/** Answers with a stream that only says when to try again. A browser gives up for good on any status but 200. */
export function answerRetry(ctx: Context, ms = retryDelay()): void {
  ctx.body = retryFrame(ms);
  setStreamHeaders(ctx);
  removeListHeaders(ctx);
  ctx.set('Retry-After', String(Math.ceil(ms / 1000)));
}

/** Whether trying again may help: a service is away or slow, or looking the user up failed. */
function isTransient(ctx: Context, error: unknown): boolean {
  const status = isRavelError(error)
    ? error.code
    : (error as { status?: unknown } | null | undefined)?.status;
  if (status === 502 || status === 503 || status === 504) return true;
  return isUserUnknown(ctx) && !(typeof status === 'number' && status < 500);
}

/** Keeps transient faults, in the guards too, from ending a browser's attempts to open a live stream. */
export class LiveFaults implements Feature {
  readonly #needs: Needs;
  /** The ModelResources that have `live`. */
  readonly resources = new WeakSet<object>();

  readonly steps: Step<Context>[] = [
    {
      name: 'live',
      place: 'trace',
      requires: ['response'],
      isUnlisted: true,
      wrap: (endpoint, next) => (this.#isLive(endpoint) ? (ctx) => this.#serve(ctx, next) : next),
    },
  ];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  #isLive({ part, member }: Endpoint): boolean {
    return member === 'live' && this.resources.has(part.instance as object);
  }

  async #serve(ctx: Context, next: Handler<Context>): Promise<void> {
    const { store, logs } = this.#needs;
    // An app that is served without listen() may be subscribing still.
    if (!store.isListening) await store.subscribed();
    try {
      await next(ctx);
    } catch (error) {
      if (ctx.headerSent || !isTransient(ctx, error)) throw error;
      logs.logger('models').warn('A reader of %s was told to try again:', ctx.path, error);
      answerRetry(ctx);
    }
  }
}

export const LIVE_FAULTS: Extension<LiveFaults> = {
  create: (app) => new LiveFaults(internalsOf(app, 'A ModelResource')),
};
