import type { Count, Counter } from './counter';

const MAX_KEYS = 100_000;

/** The counter of an app with no Redis. It holds a bounded number of keys, and needs no timer. */
export class MemoryCounter implements Counter {
  readonly #ms: number;
  // Windows are equally long, so the order of insertion is the order in which they end.
  readonly #windows = new Map<string, { used: number; end: number }>();
  #nextSweep = 0;

  constructor(ms: number) {
    this.#ms = ms;
  }

  add(key: string): Count {
    const now = performance.now();
    let window = this.#windows.get(key);
    if (!window || window.end <= now) {
      this.#windows.delete(key);
      if (now >= this.#nextSweep || this.#windows.size >= MAX_KEYS) this.#sweep(now);
      window = { used: 0, end: now + this.#ms };
      this.#windows.set(key, window);
    }
    window.used++;
    return { used: window.used, msLeft: Math.min(window.end - now, this.#ms) };
  }

  subtract(key: string): void {
    const window = this.#windows.get(key);
    if (!window) return;
    window.used--;
    if (window.used === 0) this.#windows.delete(key);
  }

  /** Drops the windows that have ended and, when full, the oldest hundredth. */
  #sweep(now: number): void {
    const keep = this.#windows.size >= MAX_KEYS ? MAX_KEYS * 0.99 : MAX_KEYS;
    for (const [key, { end }] of this.#windows) {
      if (end > now && this.#windows.size <= keep) break;
      this.#windows.delete(key);
    }
    this.#nextSweep = now + 1000;
  }
}
