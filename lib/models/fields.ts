import { UsageError } from '../../decorators/usage-error';
import { isJson, type FieldSpec, type Kind } from './field-spec';
import { isSqlName, SQL_NAME_RULE } from './names';
import { Invalid, parseType, parseValue } from './values';

/** One column of a Model. `IsNeeded` says whether `create` has to be given a value. */
export interface Field<Value = unknown, IsNeeded extends boolean = boolean> {
  /** This property is never set. It exists to carry the field's types. */
  readonly types?: { value: Value; isNeeded: IsNeeded };
}

export interface FieldOptions<Value> {
  /** Whether it may be `null`, which it is when no value is given. */
  optional?: boolean;
  /** The value when none is given, or a function that makes one. */
  default?: Value | null | (() => Value | null);
  /** On a Model with `tenant`, `true` is unique within a tenant, and `'global'` among all. */
  unique?: boolean | 'global';
  index?: boolean;
  /** The least number or date, or the shortest text or array. */
  min?: Value extends Date ? Date : number;
  /** The greatest number or date, or the longest text or array. */
  max?: Value extends Date ? Date : number;
  /** Clients can't write it. */
  readOnly?: boolean;
  /** Clients can't write, read, filter or sort by it. */
  hidden?: boolean;
  /** The name of its column, when that differs from the field's. */
  column?: string;
  /**
   * With `true`, the database fills the column when `create` is given no value, as for `default now()`.
   * With `'always'`, the database computes the column, and Ravel never writes it.
   */
  generated?: boolean | 'always';
}

/** The options of a field whose values are text that stands for something else, such as a number. */
type ExactOptions<Given> = Omit<FieldOptions<Given>, 'min' | 'max'> & { min?: Given; max?: Given };
type UuidOptions = Omit<FieldOptions<string>, 'min' | 'max'>;
type DecimalOptions = ExactOptions<string | number> & {
  /** The number of digits in all, from 1 to 65. */
  precision: number;
  /** The number of digits after the point, from 0 to 30. */
  scale: number;
};

type Generated = { generated: true | 'always' };
type Made<Value, Options> = Field<
  Options extends { optional: true } ? Value | null : Value,
  Options extends { optional: true } | { default: unknown } | Generated ? false : true
>;
type Maker<Value> = <const Options extends FieldOptions<Value> = object>(
  options?: Options,
) => Made<Value, Options>;
type JsonOptions<Value> = Pick<
  FieldOptions<Value>,
  'optional' | 'default' | 'readOnly' | 'hidden' | 'column' | 'generated'
>;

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
  /** A UUID, as text in lower case. */
  uuid<const Options extends UuidOptions = object>(
    options?: Options,
  ): Made<string, Options> & { readonly kind: 'uuid' };
  /** A whole number of 64 bits, as text: `'9007199254740993'`. */
  bigint<const Options extends ExactOptions<string | number> = object>(
    options?: Options,
  ): Made<string, Options> & { readonly kind: 'bigint' };
  /** An exact number, as text that always has `scale` digits after the point: `'9.50'`. */
  decimal<const Options extends DecimalOptions>(
    options: Options,
  ): Made<string, Options> & { readonly kind: 'decimal' };
  /** A day with no time or zone, as text: `'2024-02-29'`. */
  dateOnly<const Options extends ExactOptions<string> = object>(
    options?: Options,
  ): Made<string, Options> & { readonly kind: 'dateOnly' };
  /** Any JSON. `Value` is a type of your choosing, and is not checked. */
  json<Value = unknown>(
    options: JsonOptions<NoInfer<Value>> & { optional: true },
  ): Field<NoInfer<Value> | null, false>;
  json<Value = unknown>(
    options: JsonOptions<NoInfer<Value>> & ({ default: unknown } | Generated),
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
const OPTIONS: Partial<Record<Kind, string[]>> = {
  json: [],
  array: RANGE,
  bool: INDEXES,
  enum: INDEXES,
  uuid: INDEXES,
  decimal: ['precision', 'scale', ...INDEXES, ...RANGE],
};
/** The kinds whose bounds are kept as text. */
const EXACT_KINDS: readonly Kind[] = ['bigint', 'decimal', 'dateOnly'];
/** MySQL's limits, which are the lowest. */
const MAX_PRECISION = 65;
const MAX_SCALE = 30;
const DEFAULT_MAX_LENGTHS: Partial<Record<Kind, number>> = {
  string: 255,
  email: 254,
  text: 1_000_000,
  array: 10_000,
};
/** @internal PostgreSQL refuses an index entry of over 2,704 bytes, and a character may take four. */
export const MAX_INDEXED_LENGTH = 600;

// A registered symbol, so that fields from a second copy of the package are known too.
const BRAND = Symbol.for('ravel.field');

/** @internal */
export const isField = (value: unknown): value is FieldSpec =>
  Object(value) === value && BRAND in (value as object);

/** @internal */
export const isIndexable = (spec: FieldSpec): boolean =>
  !isJson(spec) && !(spec.kind in DEFAULT_MAX_LENGTHS && Number(spec.max) > MAX_INDEXED_LENGTH);

const refusal = (kind: Kind, advice: string): UsageError =>
  new UsageError('RAVEL_MODEL_INVALID', `field.${kind}() ${advice}.`);

function checkOptions(kind: Kind, options: unknown): FieldOptions<unknown> {
  const known = [...FLAGS, 'default', 'column', 'generated', ...(OPTIONS[kind] ?? [...INDEXES, ...RANGE])];
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw refusal(kind, `takes its options as an object: { ${known.join(', ')} }`);
  for (const [name, value] of Object.entries(options)) {
    if (!known.includes(name))
      throw refusal(kind, `has no option '${name}'. Its options are ${known.join(', ')}`);
    if (value === undefined) continue;
    if (name === 'column') {
      if (!isSqlName(value)) throw refusal(kind, `takes 'column' as a name of ${SQL_NAME_RULE}`);
    } else if (name === 'generated') {
      if (typeof value !== 'boolean' && value !== 'always')
        throw refusal(kind, "takes 'generated' as true, false or 'always'");
    } else if (name === 'unique') {
      if (typeof value !== 'boolean' && value !== 'global')
        throw refusal(kind, "takes 'unique' as true or false, or as 'global'");
    } else if (FLAGS.includes(name) || name === 'index') {
      if (typeof value !== 'boolean') throw refusal(kind, `takes '${name}' as true or false`);
    } else if (!RANGE.includes(name) || EXACT_KINDS.includes(kind)) {
      // makeField checks these, since they depend on the field's other options.
      continue;
    } else if (kind === 'date') {
      if (!(value instanceof Date) || Number.isNaN(Number(value)))
        throw refusal(kind, `takes '${name}' as a Date`);
    } else if (kind in DEFAULT_MAX_LENGTHS) {
      if (!Number.isSafeInteger(value) || value < (name === 'max' ? 1 : 0))
        throw refusal(kind, `takes '${name}' as a length, which is a whole number`);
    } else if (!Number.isFinite(value)) throw refusal(kind, `takes '${name}' as a number`);
  }
  return options;
}

function checkDigits({ precision = NaN, scale = NaN }: FieldSpec): void {
  const isWithin = (value: number, min: number, max: number): boolean =>
    Number.isInteger(value) && value >= min && value <= max;
  if (isWithin(precision, 1, MAX_PRECISION) && isWithin(scale, 0, Math.min(precision, MAX_SCALE))) return;
  throw refusal(
    'decimal',
    `needs a 'precision' of 1 to ${MAX_PRECISION} digits, and a 'scale' of at most ${MAX_SCALE} of those, as in { precision: 12, scale: 2 }`,
  );
}

function boundsOf(unbounded: FieldSpec, min: unknown, max: unknown): Partial<FieldSpec> {
  const { kind } = unbounded;
  if (!EXACT_KINDS.includes(kind)) {
    const [lower, upper] = [min, max].map((bound) => (bound === undefined ? undefined : Number(bound)));
    if ((lower ?? -Infinity) > (upper ?? Infinity))
      throw refusal(kind, `has a 'min' above its 'max' of ${upper}`);
    return { min: lower, max: upper };
  }
  const [exactMin, exactMax] = [min, max].map((bound, place) => {
    const parsed = bound === undefined ? undefined : parseType(unbounded, bound);
    if (parsed instanceof Invalid) throw refusal(kind, `has a '${RANGE[place]}' that ${parsed.message}`);
    return parsed as string | undefined;
  });
  if (exactMin !== undefined && parseValue({ ...unbounded, exactMax }, exactMin) instanceof Invalid)
    throw refusal(kind, `has a 'min' above its 'max' of ${exactMax}`);
  return { exactMin, exactMax };
}

/** @internal */
export function makeField(kind: Kind, given: unknown = {}, extra: Partial<FieldSpec> = {}): FieldSpec {
  const { min, max = DEFAULT_MAX_LENGTHS[kind], ...options } = checkOptions(kind, given);
  const unbounded: FieldSpec = { kind, ...options, ...extra };
  if (kind === 'decimal') checkDigits(unbounded);
  const spec: FieldSpec = { ...unbounded, ...boundsOf(unbounded, min, max) };
  if ((spec.unique || spec.index) && !isIndexable(spec))
    throw refusal(kind, `can only be unique or indexed with a 'max' of ${MAX_INDEXED_LENGTH} or less`);
  if (spec.generated && spec.default !== undefined)
    throw refusal(kind, "takes either a 'default' or 'generated', which leaves the default to the database");
  if (spec.default !== undefined && typeof spec.default !== 'function') {
    const parsed = parseValue(spec, spec.default);
    if (parsed instanceof Invalid) throw refusal(kind, `has a default that ${parsed.message}`);
  }
  return Object.freeze(Object.defineProperty(spec, BRAND, { value: true }));
}

const plain = (kind: Kind) => (options?: unknown) => makeField(kind, options);

/**
 * Makes the fields of a Model. Each field is a column, with the checks for its values and their type.
 *
 * @example
 * ```ts
 * import { field, Model } from 'ravel/models';
 *
 * export class Invoices extends Model('invoices', {
 *   number: field.string({ max: 20, unique: true, column: 'invoice_no' }),
 *   total: field.decimal({ precision: 12, scale: 2, min: 0 }),
 *   status: field.enum(['open', 'paid'], { default: 'open' }),
 *   dueOn: field.dateOnly({ optional: true }),
 * }) {}
 * ```
 */
export const field = Object.freeze({
  string: plain('string'),
  text: plain('text'),
  email: plain('email'),
  int: plain('int'),
  float: plain('float'),
  bool: plain('bool'),
  date: plain('date'),
  uuid: plain('uuid'),
  bigint: plain('bigint'),
  decimal: plain('decimal'),
  dateOnly: plain('dateOnly'),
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
