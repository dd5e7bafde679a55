/**
 * A mistake in using the framework or a plugin. Its `reason` is stable, and Ravel's own are listed in the manual.
 *
 * @example
 * ```ts
 * import { UsageError } from 'ravel/plugin';
 *
 * throw new UsageError('RAVEL_BAD_ARGUMENT', 'reports.run() takes the name of a report, such as "sales".');
 * ```
 */
export class UsageError extends Error {
  override readonly name = 'UsageError';

  constructor(
    readonly reason: `RAVEL_${string}`,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}
