import { CACHE, type CachePolicy } from '../../../decorators/cache';
import { INVALIDATES, type Tag } from '../../../decorators/invalidates';
import { lastOf, usesOf } from '../../../decorators/metadata';
import type { Context } from '../../../decorators/context';
import { bytes, type ParameterType } from '../../core/config';
import { isRead, type Handler, type Route } from '../server';
import {
  type Endpoint,
  type Feature,
  type Handler as InvocationHandler,
  type Invocation,
  type Layer,
  type OperationFacts,
  type Step,
} from '../../core/kernel';
import type { Invalidator } from './invalidator';
import type { CacheNeeds } from './needs';
import type { CachedRoute, WithStartTime } from './cached-route';
import type { Cache } from './public';
import type { ResponseStorage } from './storage';

const positiveBytes: ParameterType<number> = {
  expected: "a size in bytes above 0, or such as '200mb'",
  convert: (value) => Math.floor(bytes.convert(value) ?? 0) || undefined,
};

function policyOf({ verb, decorations }: Route): CachePolicy | undefined {
  return verb === 'GET' || verb === 'ALL' ? lastOf(CACHE, decorations) : undefined;
}

function createStorage({ store, logs, parameters }: CacheNeeds): ResponseStorage {
  const maxSize = parameters.get<number | null | undefined>('cache max size') ?? undefined;
  if (store.isShared) {
    const { RedisStorage } = require('./redis/storage') as typeof import('./redis/storage');
    return new RedisStorage(store, logs.root, maxSize);
  }
  const { MemoryStorage } = require('./memory-storage') as typeof import('./memory-storage');
  return new MemoryStorage(maxSize);
}

/** The steps of `@cache` and `@invalidates`. Their code is loaded by the first route that has one. */
export class ResponseCache implements Feature {
  readonly #needs: CacheNeeds;
  readonly #routes = new Map<Endpoint, CachedRoute>();
  #loadedStorage: ResponseStorage | undefined;
  #loadedInvalidator: Invalidator | undefined;

  readonly cache: Cache = {
    invalidate: async (...tags) => {
      const { checkedTags } = require('./tags') as typeof import('./tags');
      await this.#invalidator.invalidate(checkedTags(tags, 'cache.invalidate()'));
    },
  };
  readonly parameters = { 'cache max size': { type: positiveBytes } };
  readonly services = { cache: this.cache };
  readonly layers: Layer[] = [{ place: 'arrival', wrap: (next) => this.#layer(next) }];
  readonly steps: Step<Context>[] = [
    {
      name: 'cache',
      annotation: CACHE,
      place: 'lookup',
      requires: ['response'],
      wrap: (route: Route, next) => this.#cacheStep(route, next),
    },
    {
      name: 'cache',
      isUnlisted: true,
      place: 'innermost',
      requires: ['response'],
      wrap: (route: Route, next) => this.#isolationStep(route, next),
    },
    {
      name: 'invalidates',
      annotation: INVALIDATES,
      place: 'effects',
      requires: ['result'],
      wrap: (endpoint, next) => this.#invalidatesStep(endpoint, next),
    },
  ];

  constructor(needs: CacheNeeds) {
    this.#needs = needs;
  }

  /** Notes when a request began, since middleware may read what a write changes before the cache step is reached. */
  #layer(next: Handler): Handler {
    if (![...this.#routes.values()].some((route) => route.needsStartTime)) return next;
    const storage = this.#storage;
    return (ctx) => {
      if (isRead(ctx)) (ctx as WithStartTime).cacheStart = storage.now();
      return next(ctx);
    };
  }

  #cacheStep(route: Route, next: Handler): Handler {
    const policy = policyOf(route);
    if (!policy) return next;
    const { CachedRoute } = require('./cached-route') as typeof import('./cached-route');
    const cached = new CachedRoute(this.#needs, this.#storage, route, policy, next);
    this.#routes.set(route, cached);
    return (ctx) => (isRead(ctx) ? cached.serve(ctx) : next(ctx));
  }

  #isolationStep(route: Route, next: Handler): Handler {
    if (!policyOf(route)) return next;
    return (ctx) => {
      this.#routes.get(route)?.checkIsolation(ctx);
      return next(ctx);
    };
  }

  #invalidatesStep(endpoint: Endpoint, next: Handler): Handler {
    const uses = usesOf(INVALIDATES, endpoint.decorations);
    // A message or a job has no verb, and counts as a write.
    const { verb } = endpoint as Partial<Route>;
    // A class's tags are for its writes, or each of its reads would drop what it had just stored.
    const onReads = uses.filter(({ on }) => on !== 'class').flatMap(({ value }) => value);
    const onWrites = verb === 'GET' ? onReads : uses.flatMap(({ value }) => value);
    if (onWrites.length === 0) return next;
    const where = `@invalidates on ${endpoint.part.where(endpoint.member)}`;
    const tagsOf = (invocation: Invocation): Tag[] =>
      verb && isRead(invocation as Context) ? onReads : onWrites;
    return this.#invalidator.around(next as InvocationHandler, tagsOf, where);
  }

  operationFacts({ steps }: Endpoint, method: string): OperationFacts {
    return {
      responses: { 304: method === 'get' && steps.includes('cache') && { description: 'Not Modified' } },
    };
  }

  async stop(): Promise<void> {
    await this.#loadedStorage?.close();
  }

  get #invalidator(): Invalidator {
    if (!this.#loadedInvalidator) {
      const { Invalidator } = require('./invalidator') as typeof import('./invalidator');
      this.#loadedInvalidator = new Invalidator(this.#needs, this.#storage);
    }
    return this.#loadedInvalidator;
  }

  get #storage(): ResponseStorage {
    this.#loadedStorage ??= createStorage(this.#needs);
    return this.#loadedStorage;
  }
}
