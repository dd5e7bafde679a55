import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { RATE_LIMIT } from '../../../decorators/rate-limit';
import type { Endpoint, Feature, Handler, Invocation, OperationFacts, Step } from '../../core/kernel';
import type { Store } from '../../data/store';
import type { Limiter, Rule } from './limiter';

/** The two kinds of key have different prefixes, so that a client can't choose a key that uses up another's address. */
function keyOf({ ip }: Invocation, chosen: unknown): string {
  if (chosen === undefined || chosen === null) return `ip ${ip}`;
  return `key ${typeof chosen === 'object' ? JSON.stringify(chosen) : (chosen as string)}`;
}

/** The step of `@rateLimit`. */
export class RateLimits implements Feature {
  readonly #store: Store;
  readonly #endpointLimiters: { endpoint: Endpoint; limiter: Limiter }[] = [];

  readonly steps: Step[] = [
    {
      name: 'rateLimit',
      annotation: RATE_LIMIT,
      place: 'admission',
      requires: [],
      wrap: (endpoint, next) => this.#wrap(endpoint, next),
    },
  ];

  constructor({ store }: { store: Store }) {
    this.#store = store;
  }

  operationFacts({ steps }: Endpoint): OperationFacts | undefined {
    if (!steps.includes('rateLimit')) return undefined;
    const description = 'Too many requests. Retry-After says how many seconds to wait.';
    return { responses: { 429: { description, headers: { 'Retry-After': 'integer' } } } };
  }

  stop(): void {
    this.#endpointLimiters.length = 0;
  }

  /** A count for each key, shared across replicas. */
  limiter(rule: Rule): Limiter {
    const { Limiter } = require('./limiter') as typeof import('./limiter');
    return new Limiter(this.#store, rule);
  }

  #wrap(endpoint: Endpoint, next: Handler): Handler {
    const options = lastOf(RATE_LIMIT, endpoint.decorations);
    if (!options) return next;
    const { limit, per, key } = options;
    // A handler with several paths has one allowance, or each path would add to it.
    const sameHandler = this.#endpointLimiters.find(
      (each) => each.endpoint.part === endpoint.part && each.endpoint.member === endpoint.member,
    );
    const limiter = sameHandler?.limiter ?? this.limiter({ name: endpoint.name, limit, per });
    this.#endpointLimiters.push({ endpoint, limiter });
    return async (invocation) => {
      await limiter.consume(keyOf(invocation, await key?.(invocation as Context)));
      await next(invocation);
    };
  }
}
