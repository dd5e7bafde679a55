import { hash } from 'node:crypto';
import { UsageError } from '../../../decorators/usage-error';
import { object, parseJson } from '../../core/config';
import { outage, type Store } from '../../data/store';
import { maxAge, type MaxAge } from './options';

const VERSION = 1;
const MAX_SESSION_BYTES = 1024 * 1024;

export type SessionData = Record<string, unknown>;

/** A session as the store holds it. */
export interface StoredSession {
  readonly data: SessionData;
  /** The time, in epoch milliseconds, from which a request renews the session. */
  readonly renewAt: number;
  /** The lifetime that the app gave this session with `ctx.session.maxAge`, if any. */
  readonly maxAge?: MaxAge | undefined;
  /** Whether the session holds only an unfinished sign-in, and so lasts an hour at most. */
  readonly isBrief?: boolean | undefined;
}

/** The name of a session in the store. Someone who can list the keys can't learn the session's id from it. */
export const digestOf = (id: string): string => hash('sha256', id, 'base64url');

function parseEntry(text: string | null): StoredSession | undefined {
  const entry = (text ? parseJson(text) : undefined) as Record<string, unknown> | null | undefined;
  if (entry?.v !== VERSION || typeof entry.renewAt !== 'number') return undefined;
  if (typeof entry.data !== 'object' || !object.convert(entry.data)) return undefined;
  if (entry.maxAge !== undefined && maxAge.convert(entry.maxAge) !== entry.maxAge) return undefined;
  return entry as unknown as StoredSession;
}

function unavailable(error: Error): never {
  // Only the message is kept, because the Redis driver's error holds the command, with the session's data.
  throw outage(new Error((error.cause instanceof Error ? error.cause : error).message));
}

/**
 * Reads and writes session records in the store. Each call is one command on one key, so it works on Redis
 * Cluster too.
 */
export class Entries {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Reads a session's record. A stored value that can't be parsed counts as no session. */
  read(id: string): Promise<StoredSession | undefined> {
    return this.#store.own.get(this.#key(id)).then(parseEntry, (error: Error) => {
      return error.message.startsWith('WRONGTYPE') ? undefined : unavailable(error);
    });
  }

  /**
   * Writes a record. An existing session is written only if it is still in the store, so that an ended
   * session is never brought back. Resolves to whether the record was written.
   */
  async write(id: string, entry: StoredSession, lifetime: number, isNew: boolean): Promise<boolean> {
    const text = JSON.stringify({ v: VERSION, ...entry });
    if (Buffer.byteLength(text) > MAX_SESSION_BYTES) {
      throw new UsageError(
        'RAVEL_SESSION_TOO_LARGE',
        'ctx.session holds over 1 MiB, so it was not saved. Keep the data elsewhere, and its id in the session.',
      );
    }
    const { own } = this.#store;
    const key = this.#key(id);
    const writing = isNew ? own.set(key, text, 'PX', lifetime) : own.set(key, text, 'PX', lifetime, 'XX');
    return (await writing.catch(unavailable)) !== null;
  }

  /** Deletes a record, and resolves to whether it existed. */
  remove(id: string): Promise<boolean> {
    return this.#store.revoke(this.#key(id)).catch(unavailable);
  }

  #key(id: string): string {
    return this.#store.key('session', VERSION, digestOf(id));
  }
}
