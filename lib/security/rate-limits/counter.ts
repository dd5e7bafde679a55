/** A key's uses in its current window, and the milliseconds until that ends. */
export interface Count {
  readonly used: number;
  readonly msLeft: number;
}

/** Counts uses of keys, each in a window that begins at its first use. */
export interface Counter {
  add(key: string): Count | Promise<Count>;
  /** Takes one use back, if the window is still open. */
  subtract(key: string): void | Promise<void>;
}
