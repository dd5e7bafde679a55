// Which column type each field has, and whether an existing column's type will do for it.
import type { Dialect } from '../../data/sql';
import { isWide, type FieldSpec } from '../field-spec';
import { DIGITS_OF_DOUBLE } from '../values';
import { perDialect, rawSql } from './steps';

/** A column's type on each database, in the spelling that migrations use. */
export type ColumnTypes = Readonly<Record<Dialect, string>>;

/** A longer text gets the type `text`, because MySQL counts every varchar towards a row of 64 KB. */
const MAX_VARCHAR_LENGTH = 1000;

/** The types that Kysely takes as text. Any other has to be written as SQL. */
const KNOWN_TYPE =
  /^(?:integer|bigint|smallint|real|double precision|boolean|timestamptz\(3\)|jsonb|text|date|uuid|(?:var)?char\(\d+\)|decimal\(\d+, \d+\))$/;

export const everywhere = (type: string): ColumnTypes => ({ postgres: type, mysql: type, sqlite: type });

export function typesOf(spec: FieldSpec): ColumnTypes {
  const { kind, max = 255, precision = 0, scale } = spec;
  switch (kind) {
    case 'int':
      return everywhere(isWide(spec) ? 'bigint' : 'integer');
    case 'bigint':
      return everywhere('bigint');
    case 'float':
      return everywhere('double precision');
    case 'decimal': {
      // SQLite keeps a number as a double. A type with "text" in its name keeps more digits, as text.
      const types = everywhere(`decimal(${precision}, ${scale})`);
      return precision > DIGITS_OF_DOUBLE
        ? { ...types, sqlite: `decimal text(${precision}, ${scale})` }
        : types;
    }
    case 'bool':
      return everywhere('boolean');
    case 'date':
      return everywhere('timestamptz(3)');
    case 'dateOnly':
      return everywhere('date');
    case 'uuid':
      // MySQL has no uuid type, and MariaDB's doesn't sort in the order of the text.
      return { ...everywhere('varchar(36)'), postgres: 'uuid' };
    case 'json':
    case 'array':
      return everywhere('jsonb');
    default:
      return everywhere(max > MAX_VARCHAR_LENGTH ? 'text' : `varchar(${max})`);
  }
}

/** A type as an argument of Kysely's. */
export const typeValue = (type: string): unknown => (KNOWN_TYPE.test(type) ? type : rawSql(type));
export const typeArgument = (types: ColumnTypes): unknown =>
  perDialect((dialect) => typeValue(types[dialect]));

/** Types of one family hold the same kind of value. `size` says how much of it. */
export function sizeOf(type: string): { family: string; size: number; scale: number } {
  if (type === 'integer' || type === 'bigint')
    return { family: 'integer', size: type === 'bigint' ? 8 : 4, scale: 0 };
  if (type === 'text' || type === 'varchar') return { family: 'text', size: Infinity, scale: 0 };
  const [, name = type, size = 0, scale = 0] =
    /^(varchar|decimal(?: text)?)\((\d+)(?:, (\d+))?\)$/.exec(type) ?? [];
  return {
    family: name === 'varchar' ? 'text' : name,
    size: Number(size) - Number(scale),
    scale: Number(scale),
  };
}

/** Other types in which a column made by hand holds a kind of field just as well. */
function isEquivalent(actual: string, { kind }: FieldSpec, dialect: Dialect): boolean {
  if (kind === 'decimal') return actual === 'decimal' && dialect === 'postgres';
  if (kind === 'uuid') return dialect !== 'postgres' && ['uuid', 'char(36)'].includes(actual);
  // MariaDB's json is another name for longtext.
  return dialect === 'mysql' && (kind === 'json' || kind === 'array') && actual === 'text';
}

/** What a column's type needs. To `'convert'` it may lose data. */
export type TypeChange = 'none' | 'widen' | 'convert';

/** What has to happen for a column of the type `actual` to hold a field. */
export function typeChangeOf(actual: string, wanted: string, spec: FieldSpec, dialect: Dialect): TypeChange {
  if (actual === wanted || isEquivalent(actual, spec, dialect)) return 'none';
  const has = sizeOf(actual);
  const needs = sizeOf(wanted);
  const losesNothing = needs.size >= has.size && needs.scale >= has.scale;
  if (has.family === 'decimal' && needs.family === 'decimal text') return losesNothing ? 'widen' : 'convert';
  if (has.family !== needs.family) return 'convert';
  // A long string is made as `text`, but a varchar that holds its `max` will do.
  if (has.family === 'text' && has.size >= Number(spec.max)) return 'none';
  if (has.scale !== needs.scale) return losesNothing ? 'widen' : 'convert';
  // SQLite doesn't enforce the size of a type, so raising `max` needs no step there.
  return needs.size > has.size && dialect !== 'sqlite' ? 'widen' : 'none';
}
