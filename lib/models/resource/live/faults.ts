import type { Context } from '../../../../decorators/context';
import { internalsOf } from '../../../app/built-ins';
import type { Endpoint, Extension, Feature, Handler, Kernel, Step } from '../../../core/kernel';
import type { Store } from '../../../data/store';
import { answerRetry, answerTo, isTransient } from '../../../http/server';

type Needs = Pick<Kernel, 'logs'> & { readonly store: Pick<Store, 'isListening' | 'subscribed'> };

/** Removes what an override of `getAll` has said about the list's first page. */
export function removeListHeaders(ctx: Context): void {
  for (const name of ['Link', 'X-Total-Count']) ctx.remove(name);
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
      if (ctx.headerSent || !isTransient(ctx, answerTo(error).status)) throw error;
      logs.logger('models').warn('A reader of %s was told to try again:', ctx.path, error);
      removeListHeaders(ctx);
      answerRetry(ctx);
    }
  }
}

export const LIVE_FAULTS: Extension<LiveFaults> = {
  create: (app) => new LiveFaults(internalsOf(app, 'A ModelResource')),
};
