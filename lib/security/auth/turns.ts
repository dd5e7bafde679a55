/** Lets a limited number of callers work at once. The others wait, in the order that they came. */
export class Turns {
  readonly #waiting = new Set<(end: () => void) => void>();
  #free: number;

  constructor(most: number) {
    this.#free = most;
  }

  /** Resolves to the function that ends the turn, which has to be called once. */
  take(): Promise<() => void> {
    if (this.#free === 0) return new Promise((resolve) => this.#waiting.add(resolve));
    this.#free--;
    return Promise.resolve(this.#end);
  }

  readonly #end = (): void => {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next(this.#end);
  };
}
