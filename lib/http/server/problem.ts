import type { InputIssue } from '../../core/errors';

/** What went wrong with a request, as `app.formatError()` is told it. */
export interface Problem {
  readonly status: number;
  /** The name of the status, such as `Not Found`. */
  readonly title: string;
  /** The message that is safe to show to the client. For an unexpected error it is only the title. */
  readonly detail: string;
  /** What was wrong with the input, when validation refused it. */
  readonly errors: readonly InputIssue[] | undefined;
  /** What was thrown, if anything was. It is not enumerable, so that copying the problem into a body leaks nothing. */
  readonly cause: unknown;
}
