import { isPlainObject, type Values } from '../data/sql';

export type Kind =
  | 'string'
  | 'text'
  | 'email'
  | 'int'
  | 'float'
  | 'bool'
  | 'date'
  | 'json'
  | 'enum'
  | 'array'
  | 'uuid'
  | 'bigint'
  | 'decimal'
  | 'dateOnly';

/** What a field is at run time. */
export interface FieldSpec {
  readonly kind: Kind;
  readonly optional?: boolean;
  readonly default?: unknown;
  readonly unique?: boolean | 'global';
  readonly index?: boolean;
  /** A value, a length, or for a date a time in milliseconds. */
  readonly min?: number | undefined;
  readonly max?: number | undefined;
  /** The bounds of a bigint, a decimal or a dateOnly. They are text, like the values, so no digit is lost. */
  readonly exactMin?: string | undefined;
  readonly exactMax?: string | undefined;
  /** A decimal's number of digits in all. */
  readonly precision?: number;
  /** A decimal's number of digits after the point. */
  readonly scale?: number;
  /** The column's name, when the field's options give one. */
  readonly column?: string | undefined;
  /** Whether the database fills the column: when an insert leaves it out, or `'always'`. */
  readonly generated?: boolean | 'always';
  readonly readOnly?: boolean;
  readonly hidden?: boolean;
  /** An enum's choices. */
  readonly values?: readonly string[];
  /** An array's items. */
  readonly item?: FieldSpec;
}

/** A field as a Model holds it, with the name of its column settled. */
export interface ColumnSpec extends FieldSpec {
  readonly column: string;
}

export { isPlainObject, type Values };

const INT_32 = 2 ** 31;

export const isText = ({ kind }: FieldSpec): boolean => ['string', 'text', 'email', 'enum'].includes(kind);

/** Whether a field is stored as JSON. Such a field can't be sorted or indexed. */
export const isJson = ({ kind }: FieldSpec): boolean => kind === 'json' || kind === 'array';

/** Whether a field holds whole numbers, of either size. */
export const isInteger = ({ kind }: FieldSpec): boolean => kind === 'int' || kind === 'bigint';

export const isRequired = (spec: FieldSpec): boolean =>
  !spec.optional && !spec.generated && spec.default === undefined;

/** Whether an int's `min` or `max` asks for more than 32 bits. */
export const isWide = ({ min = 0, max = 0 }: FieldSpec): boolean =>
  Math.min(min, max) < -INT_32 || Math.max(min, max) >= INT_32;

/** The least and the greatest that an int's column holds. */
export const capacityOf = (spec: FieldSpec): [number, number] =>
  isWide(spec) ? [Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER] : [-INT_32, INT_32 - 1];

/** The value that a field takes when a write leaves it out, or `undefined` if the field is required. */
export function defaultOf(spec: FieldSpec): unknown {
  const value = typeof spec.default === 'function' ? (spec.default as () => unknown)() : spec.default;
  return value ?? (spec.optional ? null : undefined);
}

/** Reads an own property only, because a field may be called `constructor` or `valueOf`, which every object inherits. */
export const own = (values: Values, name: string): unknown =>
  Object.hasOwn(values, name) ? values[name] : undefined;
