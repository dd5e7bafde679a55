import type { CachePolicy } from '../../decorators/cache';
import type { Context } from '../../decorators/context';
import { hasBefore } from '../http/before';
import type { Handler } from '../http/handler';
import { beforeResponse } from '../http/response';
import type { Route } from '../http/route';
import { capture } from './capture';
import { replay, suits, type Entry } from './entry';
import { Flights, type Flight } from './flights';
import { keyMaker, type KeyOf } from './key';
import type { CacheNeeds } from './needs';
import type { Claim, Shelf } from './shelf';
import { tagsFor } from './tags';

/** A `ctx` that the cache's layer has seen. */
export interface Stamped {
  cacheStart?: number;
}

const PATIENCE = 30_000;
/** A waiter in a transaction holds a connection, and perhaps a lock, that the handler it waits for may need. */
const PATIENCE_IN_TRANSACTION = 3000;

const noTags = (): string[] => [];

/** The `@cache` step of one route. */
export class CachedRoute {
  readonly #needs: CacheNeeds;
  readonly #shelf: Shelf;
  readonly #route: Route;
  readonly #policy: CachePolicy;
  readonly #handler: Handler;
  readonly #where: string;
  readonly #keyOf: KeyOf;
  readonly #flights = new Flights();
  readonly #led = new WeakMap<Context, Flight>();

  constructor(needs: CacheNeeds, shelf: Shelf, route: Route, policy: CachePolicy, handler: Handler) {
    this.#needs = needs;
    this.#shelf = shelf;
    this.#route = route;
    this.#policy = policy;
    this.#handler = handler;
    this.#where = `@cache on ${route.part.where(route.member)}`;
    this.#keyOf = keyMaker(policy, this.#where, needs.logs.root);
  }

  /** Whether the app's code runs before this step, and so may have read something that is stale by now. */
  get needsStart(): boolean {
    const isPreceded = this.#route.steps.indexOf('cache') > 0 || this.#needs.http.koa.middleware.length > 0;
    return isPreceded && this.#policy.tags.length > 0;
  }

  /** A hit in this process is served with no promise. */
  serve(ctx: Context): void | Promise<unknown> {
    const key = this.#keyOf(ctx);
    if (key === undefined) return this.#runUncached(ctx);
    const found = this.#shelf.find(key, this.#policy.tags.length === 0 ? noTags : () => this.#tagsOf(ctx));
    if (found instanceof Promise) return found.then((entry) => this.#answer(ctx, key, entry));
    return this.#answer(ctx, key, found);
  }

  #answer(ctx: Context, key: string, entry: Entry | undefined | null): void | Promise<unknown> {
    if (entry && suits(entry, ctx)) return replay(ctx, entry);
    return entry === null ? this.#runUncached(ctx) : this.#miss(ctx, key);
  }

  #tagsOf(ctx: Context): string[] {
    return tagsFor(this.#policy.tags, ctx, this.#where);
  }

  #runUncached(ctx: Context): Promise<unknown> {
    return capture(ctx, this.#handler, this.#policy, false);
  }

  async #miss(ctx: Context, key: string): Promise<unknown> {
    const hasTransaction = this.#route.steps.includes('transaction');
    // The step can't see the rollback of a transaction that has begun and ended inside it.
    if (hasTransaction && this.#needs.parameters.get('always rollback transactions'))
      return this.#runUncached(ctx);
    // A transaction that is retried must not wait for its own first attempt.
    this.#led.get(ctx)?.land();

    const since = this.needsStart ? (ctx as Stamped).cacheStart : undefined;
    const lifetime = Math.ceil(this.#policy.expire * 1000);
    const claim = await this.#shelf.claim({ key, tags: this.#tagsOf(ctx), lifetime, since });
    if (!claim) return this.#runUncached(ctx);

    const joined = this.#flights.join(claim);
    if (joined) {
      const entry = await joined;
      return entry && suits(entry, ctx) ? replay(ctx, entry) : this.#fill(ctx, claim);
    }
    return this.#lead(
      ctx,
      claim,
      hasTransaction && hasBefore(this.#route) ? PATIENCE_IN_TRANSACTION : PATIENCE,
    );
  }

  async #lead(ctx: Context, claim: Claim, patience: number): Promise<void> {
    const flight = this.#flights.start(claim, patience);
    this.#led.set(ctx, flight);
    // After a rollback, this is the only call that comes.
    beforeResponse(ctx, () => flight.land());
    const outcome = await claim.lead();
    if (outcome !== true) flight.land(outcome || undefined);
    if (typeof outcome === 'object' && suits(outcome, ctx)) return replay(ctx, outcome);
    await this.#fill(ctx, claim, flight);
  }

  /** Runs the handler, and stores its response once that is committed. */
  async #fill(ctx: Context, claim: Claim, flight?: Flight): Promise<void> {
    let entry;
    try {
      entry = await capture(ctx, this.#handler, this.#policy, true);
    } finally {
      if (!entry) flight?.land();
    }
    if (!entry) return;
    await this.#needs.transactions.db.afterCommit(async () => {
      const isStored = await claim.save(entry);
      flight?.land(isStored ? entry : undefined);
    });
  }
}
