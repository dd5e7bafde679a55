import { UsageError } from './usage-error';

const TOKEN = Symbol.for('ravel.token');
declare const provides: unique symbol;

/** Stands for a value of type `T` in `provide()` and `@inject`. */
export interface Token<T> {
  /** Names the token in error messages. */
  readonly label: string;
  readonly [provides]: T;
}

/**
 * Makes a typed key for injecting a value that is not a Module. Two tokens are different keys, even if they
 * have the same label.
 *
 * @example
 * ```ts
 * import Ravel, { inject, Module, token } from 'ravel';
 *
 * const TaxRate = token<number>('tax rate');
 *
 * class Invoices extends Module {
 *   @inject(TaxRate) rate!: number;
 * }
 *
 * new Ravel().provide(TaxRate, 0.25).module(Invoices);
 * ```
 */
export function token<T>(label: string): Token<T> {
  if (typeof label !== 'string' || !label) {
    throw new UsageError('RAVEL_BAD_ARGUMENT', "token() needs a label for messages: token('tax rate').");
  }
  return Object.freeze({ label, [TOKEN]: true }) as unknown as Token<T>;
}

/** @internal */
export function isToken(value: unknown): value is Token<unknown> {
  return typeof value === 'object' && value !== null && TOKEN in value;
}
