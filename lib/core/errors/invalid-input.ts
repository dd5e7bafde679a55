import { ApplicationError } from './ravel-error';

const BRAND = Symbol.for('ravel.invalidInput');

/** One thing wrong with a request, and where. */
export interface InputIssue {
  in: 'params' | 'query' | 'headers' | 'body';
  /** Keys and indexes joined by dots; empty for the part as a whole. */
  path: string;
  message: string;
}

/** A 400 that lists its issues, and so is always answered as problem+json. */
export class InvalidInput extends ApplicationError.IllegalValue {
  constructor(
    message: string,
    readonly errors: readonly InputIssue[],
  ) {
    super(message);
  }
}
Object.defineProperty(InvalidInput.prototype, BRAND, { value: true });

export const isInvalidInput = (error: object): error is InvalidInput => BRAND in error;
