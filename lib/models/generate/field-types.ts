// Which field reads each type of column without changing its values.
import type { Dialect } from '../../data/sql';
import type { ActualColumn } from '../catalog';
import type { Kind } from '../field-spec';
import { printValue } from '../schema/steps';
import type { FieldPlan } from './plan';
import { printField } from './source';

const [MAX_PRECISION, MAX_SCALE] = [65, 30];
/** A string's `max` when none is given, which is also the longest that an enum's label may be. */
const USUAL_LENGTH = 255;
const BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  integer: 32,
  bigint: 64,
};

/** The types whose first word says enough. */
const KINDS: [RegExp, Kind][] = [
  [/^bool(?:ean)?$/, 'bool'],
  [/^(?:real|float|double)$/, 'float'],
  [/^(?:timestamp|timestamptz|datetime)$/, 'date'],
  [/^date$/, 'dateOnly'],
  [/^jsonb?$/, 'json'],
  [/^uuid$/, 'uuid'],
  [/^year$/, 'int'],
  // No field stands for these, but their text can be read and written back.
  [/^(?:time|interval|inet[46]?|cidr|macaddr8?|name|\w+range)$/, 'string'],
  [/^(?:\w*text|\w*clob|set|xml|ltree)$/, 'text'],
];

const plain = (kind: Kind, options: FieldPlan['options'] = {}): FieldPlan => ({ kind, options });

function wholeNumber(word: string, isUnsigned: boolean, dialect: Dialect): FieldPlan {
  const bits = BITS[word] ?? 32;
  // SQLite enforces no size. `safeint` is not a real type: sqlite-values.ts gives it to a column of large numbers.
  if (word === 'safeint')
    return plain('int', { min: 'Number.MIN_SAFE_INTEGER', max: 'Number.MAX_SAFE_INTEGER' });
  if (dialect === 'sqlite') return plain(bits === 64 ? 'bigint' : 'int');
  if (bits === 64)
    return isUnsigned ? plain('decimal', { precision: 20, scale: 0, min: 0 }) : plain('bigint');
  if (isUnsigned) return plain('int', { min: 0, max: 2 ** bits - 1 });
  return plain('int', bits === 32 ? {} : { min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
}

function exactNumber([precision, scale = 0]: readonly number[], dialect: Dialect): FieldPlan {
  if (precision === undefined) {
    // SQLite keeps such a number as a double.
    if (dialect === 'sqlite') return plain('float');
    const remark = 'The column has no fixed scale. Lower these to what its values need.';
    return { ...plain('decimal', { precision: MAX_PRECISION, scale: MAX_SCALE }), remark };
  }
  const fits = precision <= MAX_PRECISION && scale >= 0 && scale <= Math.min(precision, MAX_SCALE);
  return fits ? plain('decimal', { precision, scale }) : plain('text');
}

function enumOf(labels: readonly string[]): FieldPlan {
  if (labels.length === 0 || labels.some(({ length }) => length > USUAL_LENGTH)) return plain('string');
  return { ...plain('enum'), argument: `[${labels.map(printValue).join(', ')}]` };
}

function scalarFor(declared: string, dialect: Dialect): FieldPlan | undefined {
  // The type of a PostgreSQL extension may come with its schema.
  const word = /^(?:\w+\.)?(\w*)/.exec(declared)?.[1] ?? '';
  const sizes = /\(([-\d, ]+)\)/.exec(declared)?.[1]?.split(',').map(Number) ?? [];
  if (dialect !== 'postgres' && /^(?:tinyint|bit)\(1\)/.test(declared)) return plain('bool');
  if (Object.hasOwn(BITS, word) || word === 'safeint')
    return wholeNumber(word, declared.includes('unsigned'), dialect);
  if (word === 'numeric' || word === 'decimal') return exactNumber(sizes, dialect);
  if (word === 'money') return plain('decimal', { precision: 19, scale: 2 });
  if (dialect === 'sqlite' ? declared.includes('char') : /^(?:character|varchar|char|bpchar)$/.test(word)) {
    const [max] = sizes;
    return max ? plain('string', max === USUAL_LENGTH ? {} : { max }) : plain('text');
  }
  if (dialect === 'mysql' && word === 'tinytext') return plain('string');
  if (dialect === 'mysql' && word === 'text') return plain('text', { max: 65_535 });
  const kind = KINDS.find(([pattern]) => pattern.test(word))?.[1];
  return kind ? plain(kind) : dialect === 'sqlite' && declared.includes('int') ? plain('int') : undefined;
}

/** The field for a column's type, without the options that its constraints add. Some types have none. */
export function fieldFor({ declared, labels }: ActualColumn, dialect: Dialect): FieldPlan | undefined {
  const type = declared.toLowerCase();
  const item = labels ? enumOf(labels) : scalarFor(type.replace(/(?:\[\])+$/, ''), dialect);
  return item && dialect === 'postgres' && type.endsWith('[]')
    ? { ...plain('array'), argument: printField(item) }
    : item;
}
