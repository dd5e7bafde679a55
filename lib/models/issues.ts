import { InvalidInput, type InputIssue } from '../core/errors';
import { Invalid } from './values';

const MAX_ISSUES = 100;
const MAX_PATH_LENGTH = 200;

/** Gathers what is wrong with values or conditions, to refuse them with one 400. */
export class Issues {
  readonly #place: InputIssue['in'];
  readonly #found: InputIssue[] = [];

  constructor(place: InputIssue['in']) {
    this.#place = place;
  }

  add(path: string, message: string): undefined {
    if (this.#found.length < MAX_ISSUES)
      this.#found.push({ in: this.#place, path: path.slice(0, MAX_PATH_LENGTH), message });
  }

  /** Gives a parsed value back, or notes that it is an Invalid. */
  take(path: string, parsed: unknown): unknown {
    return parsed instanceof Invalid ? this.add(path + parsed.at, parsed.message) : parsed;
  }

  throwIfAny(): void {
    if (this.#found.length > 0) throw refusalOf(this.#found);
  }
}

export function refusalOf(issues: readonly InputIssue[]): InvalidInput {
  const sentences = issues
    .slice(0, 5)
    .map(({ in: place, path, message }) => `${path ? `'${path}'` : `The ${place}`} ${message}.`);
  return new InvalidInput(sentences.join(' '), issues);
}

/** The 400 for one fault of a query. */
export const badQuery = (path: string, message: string): InvalidInput =>
  refusalOf([{ in: 'query', path: path.slice(0, MAX_PATH_LENGTH), message }]);

export const NO_SUCH_FIELD = 'is not a known field';
