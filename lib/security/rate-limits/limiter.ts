import { createHash } from 'node:crypto';
import { RavelError } from '../../core/errors';
import type { Store } from '../../data/store';
import type { Count, Counter } from './counter';
import { MemoryCounter } from './memory-counter';
import { RedisCounter } from './redis-counter';

export interface Rule {
  /** Identifies the rule. It must be unique, and the same in every replica. */
  readonly name: string;
  readonly limit: number;
  /** The window's length in seconds. */
  readonly per: number;
}

/** Applies one rate limit to each key, across replicas. */
export class Limiter {
  readonly #store: Store;
  readonly #rule: Rule;
  #loadedCounter: Counter | undefined;

  constructor(store: Store, rule: Rule) {
    this.#store = store;
    this.#rule = rule;
  }

  /** Counts one use. It rejects with a 429 once the key is over the limit, and with a 503 if Redis is down. */
  async consume(key: string): Promise<void> {
    this.#check(await this.#counter.add(this.#digest(key)));
  }

  /** Takes back one use, such as a sign-in attempt that turned out to be right. */
  async refund(key: string): Promise<void> {
    await this.#counter.subtract(this.#digest(key));
  }

  // The counter is made at first use, because a provider may ask for a limiter before the parameters are loaded.
  get #counter(): Counter {
    const store = this.#store;
    const { per } = this.#rule;
    this.#loadedCounter ??= store.isShared
      ? new RedisCounter(store, per)
      : new MemoryCounter(Math.ceil(per * 1000));
    return this.#loadedCounter;
  }

  /** Keys are hashed because they come from clients, and may be huge or secret. */
  #digest(key: string): string {
    return createHash('sha256').update(`${this.#rule.name}\n${key}`).digest('base64url');
  }

  #check({ used, msLeft }: Count): void {
    if (used <= this.#rule.limit) return;
    const seconds = Math.max(1, Math.ceil(msLeft / 1000));
    const error = new RavelError(`Too many requests. Try again in ${seconds} s.`, 429);
    error.headers = { 'Retry-After': String(seconds) };
    throw error;
  }
}
