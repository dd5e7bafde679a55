import { CACHE } from '../../decorators/cache';
import { INVALIDATES } from '../../decorators/invalidates';
import { lastOf, usesOf } from '../../decorators/metadata';
import type { Context } from '../../decorators/context';
import { isRead, type Handler } from '../http/handler';
import type { Route } from '../http/route';
import {
  followedBy,
  type Endpoint,
  type Feature,
  type Layer,
  type OperationFacts,
  type Step,
} from '../kernel';
import type { CacheNeeds } from './needs';
import type { CachedRoute, Stamped } from './cached-route';
import type { Cache } from './public';
import type { Shelf } from './shelf';

const tagReaders = (): typeof import('./tags') => require('./tags') as typeof import('./tags');

/** The steps of `@cache` and `@invalidates`. Their code is loaded by the first route that has one. */
export class ResponseCache implements Feature {
  readonly #needs: CacheNeeds;
  readonly #routes: CachedRoute[] = [];
  #loaded: Shelf | undefined;

  readonly cache: Cache = {
    invalidate: async (...tags) => this.#invalidate(tagReaders().checkedTags(tags, 'cache.invalidate()')),
  };
  readonly services = { cache: this.cache };
  readonly layers: Layer[] = [{ place: 'arrival', wrap: (next) => this.#layer(next) }];
  readonly steps: Step<Context>[] = [
    {
      name: 'cache',
      annotation: CACHE,
      place: 'lookup',
      kinds: ['route'],
      wrap: (route: Route, next) => this.#cacheStep(route, next),
    },
    {
      name: 'invalidates',
      annotation: INVALIDATES,
      place: 'effects',
      kinds: ['route', 'message', 'job'],
      wrap: (endpoint, next) => this.#invalidatesStep(endpoint, next),
    },
  ];

  constructor(needs: CacheNeeds) {
    this.#needs = needs;
  }

  /** Notes when a request began, since middleware may read what a write changes before the cache step is reached. */
  #layer(next: Handler): Handler {
    if (!this.#routes.some((route) => route.needsStart)) return next;
    const shelf = this.#shelf;
    return (ctx) => {
      if (isRead(ctx)) (ctx as Stamped).cacheStart = shelf.now();
      return next(ctx);
    };
  }

  #cacheStep(route: Route, next: Handler): Handler {
    const policy = lastOf(CACHE, route.decorations);
    if (!policy || (route.verb !== 'GET' && route.verb !== 'ALL')) return next;
    const { CachedRoute } = require('./cached-route') as typeof import('./cached-route');
    const cached = new CachedRoute(this.#needs, this.#shelf, route, policy, next);
    this.#routes.push(cached);
    return (ctx) => (isRead(ctx) ? cached.serve(ctx) : next(ctx));
  }

  #invalidatesStep(endpoint: Endpoint, next: Handler): Handler {
    const uses = usesOf(INVALIDATES, endpoint.decorations);
    // A message or a job has no verb, and counts as a write.
    const { verb } = endpoint as Partial<Route>;
    // A class's tags are for its writes, or each of its reads would drop what it had just stored.
    const onReads = uses.filter(({ on }) => on !== 'class').flatMap(({ value }) => value);
    const onWrites = verb === 'GET' ? onReads : uses.flatMap(({ value }) => value);
    if (onWrites.length === 0) return next;
    const { tagsFor } = tagReaders();
    const where = `@invalidates on ${endpoint.part.where(endpoint.member)}`;
    return followedBy(next, (ctx) =>
      this.#invalidate(tagsFor(verb && isRead(ctx) ? onReads : onWrites, ctx, where)),
    );
  }

  operationFacts({ steps }: Endpoint, method: string): OperationFacts {
    return {
      responses: { 304: method === 'get' && steps.includes('cache') && { description: 'Not Modified' } },
    };
  }

  async stop(): Promise<void> {
    await this.#loaded?.close();
  }

  async #invalidate(tags: string[]): Promise<void> {
    if (tags.length > 0) await this.#needs.transactions.db.afterCommit(() => this.#shelf.invalidate(tags));
  }

  get #shelf(): Shelf {
    if (this.#loaded) return this.#loaded;
    const { store, logs } = this.#needs;
    if (store.isShared) {
      const { RedisShelf } = require('./redis/shelf') as typeof import('./redis/shelf');
      return (this.#loaded = new RedisShelf(store, logs.root));
    }
    const { MemoryShelf } = require('./memory-shelf') as typeof import('./memory-shelf');
    return (this.#loaded = new MemoryShelf());
  }
}
