import { UsageError } from '../../decorators/usage-error';
import { Invalid, parseValue } from './values';
import type { FieldSpec, Kind } from './field-spec';

/** One column of a Model. `IsNeeded` says whether `create` has to be given a value. */
export interface Field<Value = unknown, IsNeeded extends boolean = boolean> {
  /** Never set: it carries the types. */
  readonly types?: { value: Value; isNeeded: IsNeeded };
}

export interface FieldOptions<Value> {
  /** Whether it may be `null`, which it is when no value is given. */
  optional?: boolean;
  /** The value when none is given, or a function that makes one. */
  default?: Value | null | (() => Value | null);
  unique?: boolean;
  index?: boolean;
  /** The least number or date, or the shortest text or array. */
  min?: Value extends Date ? Date : number;
  /** The greatest number or date, or the longest text or array. */
  max?: Value extends Date ? Date : number;
  /** Clients can't write it. */
  readOnly?: boolean;
  /** Clients can't write, read, filter or sort by it. */
  hidden?: boolean;
}

type Made<Value, Options> = Field<
  Options extends { optional: true } ? Value | null : Value,
  Options extends { optional: true } | { default: unknown } ? false : true
>;
type Maker<Value> = <const Options extends FieldOptions<Value> = object>(
  options?: Options,
) => Made<Value, Options>;
type JsonOptions<Value> = Pick<FieldOptions<Value>, 'optional' | 'default' | 'readOnly' | 'hidden'>;

interface FieldMakers {
  /** Text of at most 255 characters, unless `max` says otherwise. */
  string: Maker<string>;
  /** Text of at most a million characters, unless `max` says otherwise. */
  text: Maker<string>;
  email: Maker<string>;
  /** A whole number of 32 bits, or of 53 when `min` or `max` needs them. */
  int: Maker<number>;
  float: Maker<number>;
  bool: Maker<boolean>;
  /** An instant, to the millisecond. */
  date: Maker<Date>;
  /** Any JSON. `Value` is a type of your choosing, and is not checked. */
  json<Value = unknown>(
    options: JsonOptions<NoInfer<Value>> & { optional: true },
  ): Field<NoInfer<Value> | null, false>;
  json<Value = unknown>(
    options: JsonOptions<NoInfer<Value>> & { default: unknown },
  ): Field<NoInfer<Value>, false>;
  json<Value = unknown>(options?: JsonOptions<NoInfer<Value>>): Field<NoInfer<Value>, true>;
  /** One of the given texts. */
  enum<const Value extends string, const Options extends FieldOptions<Value> = object>(
    values: readonly Value[],
    options?: Options,
  ): Made<NoInfer<Value>, Options>;
  /** A list whose items are each checked by the given field. */
  array<Item, const Options extends FieldOptions<readonly Item[]> = object>(
    item: Field<Item>,
    options?: Options,
  ): Made<NoInfer<Item>[], Options>;
}

const FLAGS = ['optional', 'readOnly', 'hidden'];
const INDEXES = ['unique', 'index'];
const RANGE = ['min', 'max'];
const OPTIONS: Partial<Record<Kind, string[]>> = { json: [], array: RANGE, bool: INDEXES, enum: INDEXES };
const LONGEST: Partial<Record<Kind, number>> = { string: 255, email: 254, text: 1_000_000, array: 10_000 };
/** PostgreSQL refuses an index entry of over 2,704 bytes, and a character may take four. */
const LONGEST_INDEXED = 600;

// A registered symbol, so that fields from a second copy of the package are known too.
const BRAND = Symbol.for('ravel.field');

/** @internal */
export const isField = (value: unknown): value is FieldSpec =>
  Object(value) === value && BRAND in (value as object);

const refusal = (kind: Kind, advice: string): UsageError =>
  new UsageError('RAVEL_MODEL_INVALID', `field.${kind}() ${advice}.`);

function checkOptions(kind: Kind, options: unknown): FieldOptions<unknown> {
  const known = [...FLAGS, 'default', ...(OPTIONS[kind] ?? [...INDEXES, ...RANGE])];
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw refusal(kind, `takes its options as an object: { ${known.join(', ')} }`);
  for (const [name, value] of Object.entries(options)) {
    if (!known.includes(name))
      throw refusal(kind, `has no option '${name}'. Its options are ${known.join(', ')}`);
    if (value === undefined || name === 'default') continue;
    if (!RANGE.includes(name)) {
      if (typeof value !== 'boolean') throw refusal(kind, `takes '${name}' as true or false`);
    } else if (kind === 'date') {
      if (!(value instanceof Date) || Number.isNaN(Number(value)))
        throw refusal(kind, `takes '${name}' as a Date`);
    } else if (kind in LONGEST) {
      if (!Number.isSafeInteger(value) || value < (name === 'max' ? 1 : 0))
        throw refusal(kind, `takes '${name}' as a length, which is a whole number`);
    } else if (!Number.isFinite(value)) throw refusal(kind, `takes '${name}' as a number`);
  }
  return options;
}

/** @internal */
export function makeField(kind: Kind, given: unknown = {}, extra: Partial<FieldSpec> = {}): FieldSpec {
  const { min, max = LONGEST[kind], ...options } = checkOptions(kind, given);
  const spec: FieldSpec = {
    kind,
    ...options,
    min: min === undefined ? undefined : Number(min),
    max: max === undefined ? undefined : Number(max),
    ...extra,
  };
  if ((spec.min ?? -Infinity) > (spec.max ?? Infinity))
    throw refusal(kind, `has a 'min' above its 'max' of ${spec.max}`);
  if ((spec.unique || spec.index) && kind in LONGEST && Number(spec.max) > LONGEST_INDEXED)
    throw refusal(kind, `can only be unique or indexed with a 'max' of ${LONGEST_INDEXED} or less`);
  if (spec.default !== undefined && typeof spec.default !== 'function') {
    const parsed = parseValue(spec, spec.default);
    if (parsed instanceof Invalid) throw refusal(kind, `has a default that ${parsed.message}`);
  }
  return Object.freeze(Object.defineProperty(spec, BRAND, { value: true }));
}

const plain = (kind: Kind) => (options?: unknown) => makeField(kind, options);

/** Makes the fields of a Model. */
export const field = Object.freeze({
  string: plain('string'),
  text: plain('text'),
  email: plain('email'),
  int: plain('int'),
  float: plain('float'),
  bool: plain('bool'),
  date: plain('date'),
  json: plain('json'),
  enum(values: unknown, options?: unknown): FieldSpec {
    const isText = (value: unknown): boolean =>
      !(parseValue({ kind: 'string', max: 255 }, value) instanceof Invalid);
    if (!Array.isArray(values) || values.length === 0 || !values.every(isText))
      throw refusal('enum', "needs a list of texts first, each of at most 255 characters: ['new', 'paid']");
    return makeField('enum', options, { values: [...(values as string[])] });
  },
  array(item: unknown, options?: unknown): FieldSpec {
    if (!isField(item))
      throw refusal('array', 'needs the field of its items first: field.array(field.string())');
    return makeField('array', options, { item });
  },
}) as unknown as FieldMakers;
