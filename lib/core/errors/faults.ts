import { types } from 'node:util';
import { UsageError } from '../../../decorators/usage-error';

/** It also knows an error from another realm, as under Jest. */
export const isError = (value: unknown): value is Error =>
  value instanceof Error || types.isNativeError(value);

/** The message of anything thrown. */
export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

/** Gathers the faults that `init()` finds, so that they are reported together. */
export class Faults {
  readonly #found = new Map<string, Error>();

  get all(): Error[] {
    return [...this.#found.values()];
  }

  add(fault: unknown): void {
    const error = fault instanceof Error ? fault : new Error(String(fault));
    if (!this.#found.has(error.message)) this.#found.set(error.message, error);
  }

  /** Runs the work, and keeps what it throws as a fault. */
  attempt<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.add(error);
      return undefined;
    }
  }

  /** Throws the only fault, or one error that lists them all under the reason and cause of the first. */
  throwIfAny(): void {
    const errors = this.all;
    const [first] = errors;
    if (!first) return;
    if (errors.length === 1) throw first;
    const list = errors.map(({ message }) => `\n- ${message}`).join('');
    const reason = (first as Partial<UsageError>).reason ?? 'RAVEL_INIT_FAILED';
    const summary = `The app has ${errors.length} faults:${list}`;
    throw Object.assign(new UsageError(reason, summary, { cause: first.cause }), { errors });
  }
}
