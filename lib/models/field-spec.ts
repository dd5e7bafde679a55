export type Kind =
  'string' | 'text' | 'email' | 'int' | 'float' | 'bool' | 'date' | 'json' | 'enum' | 'array';

/** What a field is at run time. */
export interface FieldSpec {
  readonly kind: Kind;
  readonly optional?: boolean;
  readonly default?: unknown;
  readonly unique?: boolean;
  readonly index?: boolean;
  /** A value, a length, or for a date a time in milliseconds. */
  readonly min?: number | undefined;
  readonly max?: number | undefined;
  readonly readOnly?: boolean;
  readonly hidden?: boolean;
  /** An enum's choices. */
  readonly values?: readonly string[];
  /** An array's items. */
  readonly item?: FieldSpec;
}

/** Values by field name: a row, or part of one. */
export type Values = Record<string, unknown>;

const INT_32 = 2 ** 31;

export const isText = ({ kind }: FieldSpec): boolean => ['string', 'text', 'email', 'enum'].includes(kind);

/** Whether it is stored as JSON, and so has no order. */
export const isJson = ({ kind }: FieldSpec): boolean => kind === 'json' || kind === 'array';

export const isRequired = (spec: FieldSpec): boolean => !spec.optional && spec.default === undefined;

/** Whether an int's `min` or `max` asks for more than 32 bits. */
export const isWide = ({ min = 0, max = 0 }: FieldSpec): boolean =>
  Math.min(min, max) < -INT_32 || Math.max(min, max) >= INT_32;

/** The least and the greatest that an int's column holds. */
export const capacityOf = (spec: FieldSpec): [number, number] =>
  isWide(spec) ? [Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER] : [-INT_32, INT_32 - 1];

/** The value of a field that was given none. It is `undefined` for a required one. */
export function defaultOf(spec: FieldSpec): unknown {
  const value = typeof spec.default === 'function' ? (spec.default as () => unknown)() : spec.default;
  return value ?? (spec.optional ? null : undefined);
}

export function isPlainObject(value: unknown): value is Values {
  if (typeof value !== 'object' || value === null) return false;
  // By depth and not by identity, since a test runner may run the app in a realm of its own.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An own property. A field may be called `constructor` or `valueOf`, which every object inherits. */
export const own = (values: Values, name: string): unknown =>
  Object.hasOwn(values, name) ? values[name] : undefined;
