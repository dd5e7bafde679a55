/** A mistake in using the framework. Its `reason` is stable, and listed in docs/errors.md. */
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
