import { RavelError } from '../../core/errors';

/** The 409 for a repeat that overlaps the first request. */
export function stillRunning(cause?: unknown): RavelError {
  const text = 'A request with this Idempotency-Key is still under way. Try again shortly.';
  const error = new RavelError(text, 409, cause === undefined ? undefined : { cause });
  error.headers = { 'Retry-After': '1' };
  return error;
}

/** One request's hold on its key in this process. */
export interface KeyHold {
  /** Says that the key is new, and that the handler is about to run. */
  markRunning(): void;
  /** May be called more than once. */
  release(): void;
}

/**
 * The keys that this process is working on. The database's lock would refuse a repeat too, but only once the
 * repeat has a connection. With SQLite, or a full pool, that is after the first request has ended.
 */
export class InFlightKeys {
  /** Each resolves to whether its request runs the handler, as soon as that is known. */
  readonly #holds = new Map<string, Promise<boolean>>();

  /** Rejects with a 409 if another request is running the handler for this key. Replays don't refuse each other. */
  async hold(id: string): Promise<KeyHold> {
    const other = this.#holds.get(id);
    if (other && (await other) && this.#holds.get(id) === other) throw stillRunning();

    let decide: (isRunning: boolean) => void = () => {};
    const own = new Promise<boolean>((resolve) => {
      decide = resolve;
    });
    if (!this.#holds.has(id)) this.#holds.set(id, own);
    return {
      markRunning: () => decide(true),
      release: () => {
        if (this.#holds.get(id) === own) this.#holds.delete(id);
        decide(false);
      },
    };
  }
}
