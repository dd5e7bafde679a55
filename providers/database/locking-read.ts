/**
 * A Model's statement that reads one row and locks it. Nobody else can then change that row, so until the
 * transaction sends another statement, the same read needs no second round trip.
 */
export class LockingRead<Result> {
  readonly #text: string | undefined;
  readonly #values: readonly unknown[];

  /** Set once the statement has found its row. */
  result: Result | undefined;

  constructor(text: string | undefined, values: readonly unknown[]) {
    this.#text = text;
    this.#values = values;
  }

  /** The result, if a later statement asks the very same thing. */
  resultFor(later: LockingRead<Result>): Result | undefined {
    const isSame =
      this.#text === later.#text && this.#values.every((value, at) => value === later.#values[at]);
    return isSame ? this.result : undefined;
  }
}
