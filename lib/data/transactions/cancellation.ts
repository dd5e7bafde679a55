import { hasCallerLeft, type Invocation } from '../../core/kernel';
import type { TransactionControl } from './provider';

/** Tells a transaction's providers, and whatever waits on the transaction, that a deadline has cancelled it. */
export class Cancellation implements TransactionControl {
  readonly #invocation: Invocation | undefined;
  readonly #listeners: ((reason: Error) => void)[] = [];

  reason: Error | undefined;

  constructor(
    /** Whether the transaction began under a deadline. */
    readonly isExpected: boolean,
    invocation: Invocation | undefined,
  ) {
    this.#invocation = invocation;
  }

  get isAbandoned(): boolean {
    return !!this.#invocation && hasCallerLeft(this.#invocation);
  }

  onCancel(listener: (reason: Error) => void): void {
    if (this.reason) listener(this.reason);
    else this.#listeners.push(listener);
  }

  /** Calls each listener once. `report` gets whatever a provider's listener throws. */
  cancel(reason: Error, report: (error: unknown) => void): void {
    this.reason ??= reason;
    for (const listener of this.#listeners.splice(0)) {
      try {
        listener(reason);
      } catch (error) {
        report(error);
      }
    }
  }

  /** Stops waiting for the work when the transaction is cancelled. With no deadline this costs nothing. */
  race<T>(pending: T | Promise<T>): T | Promise<T> {
    if (!this.isExpected) return pending;
    return new Promise((resolve, reject) => {
      this.onCancel(reject);
      Promise.resolve(pending).then(resolve, reject);
    });
  }
}
