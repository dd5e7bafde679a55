/** A reader who is further behind than this many bytes is closed. */
export const MAX_BACKLOG_BYTES = 2 * 1024 * 1024;
/** A waiting frame counts as this many bytes more than its data, since tiny ones cost far more memory than that. */
export const FRAME_OVERHEAD = 64;
/** Nobody can read while a burst is being written, so a reader gets this many milliseconds to catch up. */
const GRACE = 1000;
/** The backlog at which one more write closes the reader at once. It bounds the memory of the grace period. */
const MAX_GRACE_BYTES = 2 * MAX_BACKLOG_BYTES;

/** Closes the connections whose peers don't read what they are sent. It keeps nothing for those who keep up. */
export class SlowReaders<Connection> {
  readonly #backlogOf: (connection: Connection) => number;
  readonly #cut: (connection: Connection) => void;
  readonly #inGrace = new Set<Connection>();

  constructor(backlogOf: (connection: Connection) => number, cut: (connection: Connection) => void) {
    this.#backlogOf = backlogOf;
    this.#cut = cut;
  }

  /** Takes the bytes that a connection had yet to send, before and after a write. */
  noteWrite(connection: Connection, before: number, after: number): void {
    if (after <= MAX_BACKLOG_BYTES) return;
    if (before > MAX_GRACE_BYTES) return this.#cut(connection);
    if (this.#inGrace.has(connection)) return;
    this.#inGrace.add(connection);
    const check = (): void => {
      this.#inGrace.delete(connection);
      if (this.#backlogOf(connection) > MAX_BACKLOG_BYTES) this.#cut(connection);
    };
    setTimeout(check, GRACE).unref();
  }
}
