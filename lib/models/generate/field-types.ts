// Which field reads each type of column without changing its values.
import type { Dialect } from '../../data/sql';
import type { ActualColumn } from '../catalog';
import type { Kind } from '../field-spec';
import { printValue } from '../schema/steps';
import type { FieldPlan } from './plan';
import { printField } from './source';

const MAX_DECIMAL_PRECISION = 65;
const MAX_DECIMAL_SCALE = 30;
/** A string's `max` when none is given, which is also the longest that an enum's label may be. */
const DEFAULT_STRING_LENGTH = 255;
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

const fieldOf = (kind: Kind, options: FieldPlan['options'] = {}): FieldPlan => ({ kind, options });

function wholeNumber(word: string, isUnsigned: boolean, dialect: Dialect): FieldPlan {
  const bits = BITS[word] ?? 32;
  // SQLite enforces no size. `safeint` is not a real type: sqlite-values.ts gives it to a column of large numbers.
  if (word === 'safeint')
    return fieldOf('int', { min: 'Number.MIN_SAFE_INTEGER', max: 'Number.MAX_SAFE_INTEGER' });
  if (dialect === 'sqlite') return fieldOf(bits === 64 ? 'bigint' : 'int');
  if (bits === 64)
    return isUnsigned ? fieldOf('decimal', { precision: 20, scale: 0, min: 0 }) : fieldOf('bigint');
  if (isUnsigned) return fieldOf('int', { min: 0, max: 2 ** bits - 1 });
  return fieldOf('int', bits === 32 ? {} : { min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
}

function exactNumber([precision, scale = 0]: readonly number[], dialect: Dialect): FieldPlan {
  if (precision === undefined) {
    // SQLite keeps such a number as a double.
    if (dialect === 'sqlite') return fieldOf('float');
    const comment = 'The column has no fixed scale. Lower these to what its values need.';
    return { ...fieldOf('decimal', { precision: MAX_DECIMAL_PRECISION, scale: MAX_DECIMAL_SCALE }), comment };
  }
  const fits =
    precision <= MAX_DECIMAL_PRECISION && scale >= 0 && scale <= Math.min(precision, MAX_DECIMAL_SCALE);
  return fits ? fieldOf('decimal', { precision, scale }) : fieldOf('text');
}

function enumOf(labels: readonly string[]): FieldPlan {
  if (labels.length === 0 || labels.some(({ length }) => length > DEFAULT_STRING_LENGTH))
    return fieldOf('string');
  return { ...fieldOf('enum'), argument: `[${labels.map(printValue).join(', ')}]` };
}

function scalarFor(declared: string, dialect: Dialect): FieldPlan | undefined {
  // The type of a PostgreSQL extension may come with its schema.
  const word = /^(?:\w+\.)?(\w*)/.exec(declared)?.[1] ?? '';
  const sizes = /\(([-\d, ]+)\)/.exec(declared)?.[1]?.split(',').map(Number) ?? [];
  if (dialect !== 'postgres' && /^(?:tinyint|bit)\(1\)/.test(declared)) return fieldOf('bool');
  if (Object.hasOwn(BITS, word) || word === 'safeint')
    return wholeNumber(word, declared.includes('unsigned'), dialect);
  if (word === 'numeric' || word === 'decimal') return exactNumber(sizes, dialect);
  if (word === 'money') return fieldOf('decimal', { precision: 19, scale: 2 });
  if (dialect === 'sqlite' ? declared.includes('char') : /^(?:character|varchar|char|bpchar)$/.test(word)) {
    const [max] = sizes;
    return max ? fieldOf('string', max === DEFAULT_STRING_LENGTH ? {} : { max }) : fieldOf('text');
  }
  if (dialect === 'mysql' && word === 'tinytext') return fieldOf('string');
  if (dialect === 'mysql' && word === 'text') return fieldOf('text', { max: 65_535 });
  const kind = KINDS.find(([pattern]) => pattern.test(word))?.[1];
  if (kind) return fieldOf(kind);
  return dialect === 'sqlite' && declared.includes('int') ? fieldOf('int') : undefined;
}

/** The field for a column's type, without the options that its constraints add. Some types have none. */
export function fieldFor({ declared, labels }: ActualColumn, dialect: Dialect): FieldPlan | undefined {
  const type = declared.toLowerCase();
  const item = labels ? enumOf(labels) : scalarFor(type.replace(/(?:\[\])+$/, ''), dialect);
  return item && dialect === 'postgres' && type.endsWith('[]')
    ? { ...fieldOf('array'), argument: printField(item) }
    : item;
}
