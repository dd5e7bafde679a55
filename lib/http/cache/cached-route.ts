import type { CachePolicy } from '../../../decorators/cache';
import type { Context } from '../../../decorators/context';
import { beforeResponse, hasBefore, type Handler, type Route } from '../server';
import type { DiagnosticsChannel } from '../../core/kernel';
import { isolationKey } from '../../core/unit-of-work';
import { capture } from './capture';
import { replay, matchesRequest, type CachedResponse } from './cached-response';
import { keyMaker, withScope, type KeyOf } from './key';
import type { CacheNeeds } from './needs';
import { CACHE_SCOPE, type CacheScoped } from './scope';
import { SingleFlight, type SharedRun } from './single-flight';
import type { Claim, ResponseStorage } from './storage';
import { tagsFor } from './tags';

/** A `ctx` on which the cache's layer has noted when the request began. */
export interface WithStartTime {
  cacheStart?: number;
}

/** How many milliseconds a miss waits for another request's run of the handler. */
const MAX_WAIT = 30_000;
/** A waiter in a transaction holds a connection, and perhaps a lock, that the handler it waits for may need. */
const MAX_WAIT_IN_TRANSACTION = 3000;

const noTags = (): string[] => [];

/** The `@cache` step of one route. */
export class CachedRoute {
  readonly #needs: CacheNeeds;
  readonly #storage: ResponseStorage;
  readonly #route: Route;
  readonly #policy: CachePolicy;
  readonly #handler: Handler;
  readonly #where: string;
  readonly #keyOf: KeyOf;
  readonly #scopeOf: CacheScoped[typeof CACHE_SCOPE];
  readonly #lookups: DiagnosticsChannel<{ route: string; isHit: boolean }>;
  readonly #singleFlight = new SingleFlight();
  readonly #runs = new WeakMap<Context, SharedRun>();
  /** For each request whose response may be stored, the isolation key under which it was looked up. */
  readonly #lookedUpUnder = new WeakMap<Context, string>();
  /** Set once a step inside this one has set an isolating value. No key can hold that value, so caching stops. */
  #isIsolatedLate = false;

  constructor(
    needs: CacheNeeds,
    storage: ResponseStorage,
    route: Route,
    policy: CachePolicy,
    handler: Handler,
  ) {
    this.#needs = needs;
    this.#storage = storage;
    this.#route = route;
    this.#policy = policy;
    this.#handler = handler;
    this.#lookups = needs.diagnostics.channel('cache lookup');
    this.#where = `@cache on ${route.part.where(route.member)}`;
    this.#keyOf = keyMaker(policy, this.#where, needs.logs.root);
    const { instance } = route.part;
    this.#scopeOf = (instance as CacheScoped | undefined)?.[CACHE_SCOPE]?.bind(instance);
  }

  /** Whether the app's code runs before this step, and so may have read something that is stale by now. */
  get needsStartTime(): boolean {
    const isPreceded = this.#route.steps.indexOf('cache') > 0 || this.#needs.http.koa.middleware.length > 0;
    return isPreceded && this.#policy.tags.length > 0;
  }

  /** A hit in this process is served with no promise. */
  serve(ctx: Context): void | Promise<unknown> {
    const key = this.#isIsolatedLate ? undefined : this.#keyOf(ctx);
    if (key === undefined || !this.#scopeOf) return this.#lookUp(ctx, key);
    return Promise.resolve(this.#scopeOf(ctx)).then((scope) => this.#lookUp(ctx, withScope(key, scope)));
  }

  /** Called just before the route's method. */
  checkIsolation(ctx: Context): void {
    const lookedUpUnder = this.#lookedUpUnder.get(ctx);
    if (this.#isIsolatedLate || lookedUpUnder === undefined || lookedUpUnder === isolationKey()) return;
    this.#isIsolatedLate = true;
    this.#needs.logs.root.warn(
      "%s stores nothing, because a step at 'handler' sets an isolating value after the lookup. Put that step at 'guarded'.",
      this.#where,
    );
  }

  #lookUp(ctx: Context, key: string | undefined): void | Promise<unknown> {
    if (key === undefined) return this.#runUncached(ctx);
    const found = this.#storage.find(key, this.#policy.tags.length === 0 ? noTags : () => this.#tagsOf(ctx));
    if (found instanceof Promise) return found.then((entry) => this.#answer(ctx, key, entry));
    return this.#answer(ctx, key, found);
  }

  #answer(ctx: Context, key: string, entry: CachedResponse | undefined | null): void | Promise<unknown> {
    if (entry && matchesRequest(entry, ctx)) return this.#hit(ctx, entry);
    return entry === null ? this.#runUncached(ctx) : this.#miss(ctx, key);
  }

  #tagsOf(ctx: Context): string[] {
    return tagsFor(this.#policy.tags, ctx, this.#where);
  }

  #hit(ctx: Context, entry: CachedResponse): void {
    this.#report(true);
    replay(ctx, entry);
  }

  #report(isHit: boolean): void {
    if (this.#lookups.hasSubscribers) this.#lookups.publish({ route: this.#route.name, isHit });
  }

  #runUncached(ctx: Context): Promise<unknown> {
    this.#report(false);
    return capture(ctx, this.#handler, this.#policy, false);
  }

  async #miss(ctx: Context, key: string): Promise<unknown> {
    const hasTransaction = this.#route.steps.includes('transaction');
    // A transaction that begins inside this step has ended by the time of storing, so its rollback would go unseen.
    if (hasTransaction && this.#needs.parameters.get('always rollback transactions'))
      return this.#runUncached(ctx);
    // A transaction that is retried must not wait for its own first attempt.
    this.#runs.get(ctx)?.finish();

    const since = this.needsStartTime ? (ctx as WithStartTime).cacheStart : undefined;
    const lifetime = Math.ceil(this.#policy.expire * 1000);
    const claim = await this.#storage.claim({ key, tags: this.#tagsOf(ctx), lifetime, since });
    if (!claim) return this.#runUncached(ctx);

    const joined = this.#singleFlight.join(claim);
    if (joined) {
      const entry = await joined;
      return entry && matchesRequest(entry, ctx) ? this.#hit(ctx, entry) : this.#fill(ctx, claim);
    }
    return this.#lead(
      ctx,
      claim,
      hasTransaction && hasBefore(this.#route) ? MAX_WAIT_IN_TRANSACTION : MAX_WAIT,
    );
  }

  async #lead(ctx: Context, claim: Claim, maxWait: number): Promise<void> {
    const run = this.#singleFlight.start(claim, maxWait);
    this.#runs.set(ctx, run);
    // After a rollback #fill's afterCommit work never runs, and without this the waiters would sit out maxWait.
    beforeResponse(ctx, () => run.finish());
    const { isLocked, stored } = await claim.lock();
    if (stored || !isLocked) run.finish(stored);
    if (stored && matchesRequest(stored, ctx)) return this.#hit(ctx, stored);
    await this.#fill(ctx, claim, run);
  }

  /** Runs the handler, and stores its response once that is committed. */
  async #fill(ctx: Context, claim: Claim, run?: SharedRun): Promise<void> {
    this.#report(false);
    this.#lookedUpUnder.set(ctx, isolationKey());
    let entry;
    try {
      entry = await capture(ctx, this.#handler, this.#policy, true);
      if (this.#isIsolatedLate) entry = undefined;
    } finally {
      if (!entry) run?.finish();
    }
    if (!entry) return;
    await this.#needs.transactions.db.afterCommit(async () => {
      const isStored = await claim.save(entry);
      run?.finish(isStored ? entry : undefined);
    });
  }
}
