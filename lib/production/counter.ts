/** A key's uses in its current window, and the milliseconds until that ends. */
export interface Count {
  readonly used: number;
  readonly msLeft: number;
}

/** Counts uses of keys, each in a window that begins at its first use. */
export interface Counter {
  add(key: string): Count | Promise<Count>;
  forget(key: string): void | Promise<void>;
}
