/** Values by name: a row, or part of one. */
export type Values = Record<string, unknown>;

export function isPlainObject(value: unknown): value is Values {
  if (typeof value !== 'object' || value === null) return false;
  // Comparing with Object.prototype would fail under a test runner such as Jest, which has its own globals.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
