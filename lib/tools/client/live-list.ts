import { Connection, type ListHost } from './connection';
import type { Row } from './order';
import { Refusal } from './requests';
import { reusing } from './rows';

/** The pause before reconnecting doubles from the first of these to the second, in milliseconds. */
const FIRST_PAUSE = 250;
const MAX_PAUSE = 8000;
/** A connection that was live for this long counts as a success, and the pauses start again from the first. */
const STABLE_TIME = 1000;

/** Where a live list stands. `refused` and `closed` are final. */
export type LiveListStatus = 'loading' | 'live' | 'reconnecting' | 'refused' | 'closed';

/** The options of `liveList`. */
export interface LiveListOptions {
  /** Used in place of the global `fetch`, for example to send cookies to another origin or to add a fresh token. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** Sent with every request. */
  headers?: RequestInit['headers'];
}

/** The rows of a live ModelResource, kept current. Its methods may be passed around without binding. */
export interface LiveList<T> {
  /** The rows, in the list's order. It is a new array after each change, and stays through a reconnection. */
  readonly rows: T[];
  /** Whether the rows are current. */
  readonly status: LiveListStatus;
  /** Why the last attempt failed, while the status is `reconnecting` or `refused`. */
  readonly error: Error | undefined;
  /** Calls the listener at once, and after each change of `rows` or `status`. The result unsubscribes. */
  subscribe(this: void, listener: (rows: T[]) => void): () => void;
  /** Stops following the list, and drops the listeners. */
  close(this: void): void;
}

class Follower implements ListHost {
  readonly #options: LiveListOptions;
  readonly #listeners = new Set<{ listener: (rows: Row[]) => void }>();
  #connection: Connection | undefined;
  #pause: ReturnType<typeof setTimeout> | undefined;
  #failures = 0;
  #liveSince = Infinity;

  readonly url: string;
  rows: Row[] = [];
  status: LiveListStatus = 'loading';
  error: Error | undefined;
  hasRows = false;

  constructor(url: string, options: LiveListOptions) {
    this.url = url;
    this.#options = { ...options, headers: new Headers(options.headers) };
    void this.#connect();
  }

  get(url: string, accept: string, signal: AbortSignal): Promise<Response> {
    // A browser's fetch throws if it is called as another object's method.
    const { fetch = globalThis.fetch, headers } = this.#options;
    const init = {
      headers: { ...Object.fromEntries(headers as Headers), accept },
      signal,
      cache: 'no-store',
    };
    return fetch(url, init);
  }

  onFetched(rows: Row[], isLive: boolean): void {
    this.hasRows = true;
    if (isLive) {
      this.#liveSince = Date.now();
      this.error = undefined;
    }
    this.#update(reusing(this.rows, rows), isLive ? 'live' : 'reconnecting');
  }

  onChanged(rows: Row[]): void {
    this.#update(rows, this.status);
  }

  subscribe(listener: (rows: Row[]) => void): () => void {
    const entry = { listener };
    listener(this.rows);
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  close(): void {
    this.status = 'closed';
    this.#listeners.clear();
    this.#connection?.abort();
    clearTimeout(this.#pause);
  }

  async #connect(): Promise<void> {
    const connection = new Connection(this);
    this.#connection = connection;
    this.#liveSince = Infinity;
    const error = await connection.run().catch((thrown: unknown) => thrown as Error);
    if (this.status === 'closed') return;
    this.error = error ?? undefined;
    if (error instanceof Refusal) return this.#update(this.rows, 'refused');

    if (Date.now() - this.#liveSince >= STABLE_TIME) this.#failures = 0;
    const backoff = Math.min(FIRST_PAUSE * 2 ** this.#failures++, MAX_PAUSE) * (0.5 + Math.random() / 2);
    this.#pause = setTimeout(() => void this.#connect(), Math.max(backoff, connection.retry));
    this.#update(this.rows, 'reconnecting');
  }

  #update(rows: Row[], status: LiveListStatus): void {
    if (this.status === 'closed' || (rows === this.rows && status === this.status)) return;
    this.rows = rows;
    this.status = status;
    for (const entry of [...this.#listeners]) {
      try {
        if (this.#listeners.has(entry)) entry.listener(rows);
      } catch (error) {
        // One listener's error must not stop the list, or the other listeners.
        console.error('A listener of a live list failed:', error);
      }
    }
  }
}

/**
 * Keeps the rows of a `live` ModelResource current. `url` is the list's, with its filters and `sort`. It
 * follows every page, misses no change between fetching and listening, and reconnects by itself.
 *
 * @example
 * ```ts
 * import { liveList } from 'ravel/client';
 *
 * const notes = liveList<{ id: number; text: string }>('/notes?sort=-id');
 * notes.subscribe((rows) => console.log(notes.status, rows));
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- untyped rows are JSON, as from response.json()
export function liveList<T = any>(url: string | URL, options: LiveListOptions = {}): LiveList<T> {
  if (!(url instanceof URL) && (typeof url !== 'string' || url === ''))
    throw new TypeError("liveList() takes the URL of a list, such as '/notes?sort=-id'.");
  const follower = new Follower(String(url), options);
  return {
    get rows() {
      return follower.rows as T[];
    },
    get status() {
      return follower.status;
    },
    get error() {
      return follower.error;
    },
    subscribe: (listener) => follower.subscribe(listener as (rows: unknown[]) => void),
    close: () => follower.close(),
  };
}
