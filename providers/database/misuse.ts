/** A mistake in using a provider, in the shape of the framework's own. */
export function misuse(reason: `RAVEL_${string}`, message: string): Error {
  return Object.assign(new Error(message), { name: 'UsageError', reason });
}
