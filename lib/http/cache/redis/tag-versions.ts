import { randomUUID } from 'node:crypto';
import type { KeyValueStore, Store } from '../../../data/store';
import { DOUBT_DURATION } from '../commit-window';
import { FORMAT } from './format';
import * as scripts from './tag-scripts';
import { INVALIDATION_RETENTION, MARK_SEPARATOR } from './tag-scripts';

/** A tag that every tagged response has. It can't clash with an app's tag, which is never empty. */
export const EVERY_TAG = '';

const MAX_CLAIM_ATTEMPTS = 3;

/** MGET, or on a Cluster, where keys in different slots can't share a command, one MGET for each key. */
async function readAll(client: KeyValueStore, keys: string[]): Promise<(Buffer | null)[]> {
  if (keys.length === 0) return [];
  if (!client.isCluster) return client.mgetBuffer(keys);
  return (await Promise.all(keys.map((key) => client.mgetBuffer(key)))).flat();
}

const withEveryTag = (tags: readonly string[]): string[] => (tags.length === 0 ? [] : [EVERY_TAG, ...tags]);

/**
 * Each tag has a random version in Redis, which an invalidation replaces. A stored response is current while
 * its tags have the versions that it was made under, so losing a tag's key can only cause a miss.
 */
export class TagVersions {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Reads the tags' versions, joined, and other keys with them. That is one round trip unless a tag is in doubt. */
  read(
    tags: readonly string[],
    ...keys: string[]
  ): Promise<[versions: string, ...values: (Buffer | null)[]]> {
    const allTags = withEveryTag(tags);
    return this.#store.run(async (client) => {
      const values = await readAll(client, [...keys, ...allTags.map((tag) => this.#keyOf(tag))]);
      let versions: unknown[] = values.splice(keys.length);
      const isInDoubt = (version: unknown): boolean => !!(version as Buffer | null)?.includes(MARK_SEPARATOR);
      if (versions.some(isInDoubt)) {
        versions = await Promise.all(
          allTags.map((tag, at) =>
            isInDoubt(versions[at]) ? this.#eval(client, scripts.CHECK, tag) : Promise.resolve(versions[at]),
          ),
        );
      }
      return [versions.join(), ...values];
    });
  }

  /**
   * Gives the tags' versions, joined, and keeps them for `lifetime` ms. Gives nothing if a tag was invalidated
   * after `since`, which is a `performance.now()`.
   */
  async claim(
    tags: readonly string[],
    lifetime: number,
    since: number | undefined,
  ): Promise<string | undefined> {
    if (tags.length === 0) return '';
    // Only spans of time are compared, so Redis's clock and this process's need not agree.
    const elapsed = (): number => (since === undefined ? -Infinity : performance.now() - since);
    for (let attempt = 0; attempt < MAX_CLAIM_ATTEMPTS && elapsed() < INVALIDATION_RETENTION; attempt++) {
      const atSending = elapsed();
      const replies = await this.#evalEach(
        scripts.CLAIM,
        withEveryTag(tags),
        lifetime + INVALIDATION_RETENTION,
      );
      const claims = replies as [version: string, microseconds: number][];
      const age = claims.reduce((least, [, microseconds]) => Math.min(least, microseconds / 1000), Infinity);
      if (age > elapsed()) return claims.map(([version]) => version).join();
      // An age between the two means that the reply was too slow to tell which came first, so ask again.
      if (age < atSending) break;
    }
    return undefined;
  }

  /** Gives the tags new versions, and removes `mark` from them. */
  async invalidate(tags: readonly string[], mark?: string): Promise<void> {
    await this.#evalEach(scripts.INVALIDATE, tags, INVALIDATION_RETENTION, mark);
  }

  /** Puts the tags in doubt until `mark`, which is hex digits, is removed or runs out. */
  async mark(tags: readonly string[], mark: string): Promise<void> {
    await this.#evalEach(scripts.MARK, tags, DOUBT_DURATION, mark);
  }

  async unmark(tags: readonly string[], mark: string): Promise<void> {
    await this.#evalEach(scripts.UNMARK, tags, INVALIDATION_RETENTION, mark);
  }

  /** Frees the memory of the tags' keys. Their responses become misses. */
  async evict(tags: readonly string[]): Promise<void> {
    if (tags.length > 0) await this.#evalEach(scripts.EVICT, tags);
  }

  #evalEach(script: string, tags: readonly string[], keepFor?: number, mark?: string): Promise<unknown[]> {
    return this.#store.run((client) =>
      Promise.all(tags.map((tag) => this.#eval(client, script, tag, keepFor, mark))),
    );
  }

  #eval(
    client: KeyValueStore,
    script: string,
    tag: string,
    keepFor = INVALIDATION_RETENTION,
    mark = '',
  ): Promise<unknown> {
    return client.eval(script, 1, this.#keyOf(tag), randomUUID(), keepFor, mark);
  }

  #keyOf(tag: string): string {
    return this.#store.key('cache', FORMAT, `tag:${tag}`);
  }
}
