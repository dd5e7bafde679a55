/** The error for a mistake in using a provider. It has the `name` and `reason` of the framework's usage errors. */
export function misuse(reason: `RAVEL_${string}`, message: string, options?: ErrorOptions): Error {
  return Object.assign(new Error(message, options), { name: 'UsageError', reason });
}
