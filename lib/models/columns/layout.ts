import { UsageError } from '../../../decorators/usage-error';
import type { Dialect, RawRecord } from '../../data/sql';
import type { Definition } from '../definition';
import { isInteger, isJson, type Values } from '../field-spec';
import { quoted } from '../names';
import { SqlCache } from '../query/sql-cache';
import type { FoundTable, UniqueIndex } from './look-up';
import { columnOf, holdsText, type Column } from './column';
import { UNREADABLE } from './decoders';

/** Some columns of a table, with the SQL that selects them and the function that reads a record of them. */
export interface RecordReader {
  readonly columns: readonly Column[];
  readonly sql: readonly string[];
  read(record: RawRecord, omitsUnreadable?: boolean): Values;
}

const MAX_CACHED_READERS = 200;
const SQLITE_ROW_IDS = ['rowid', 'oid', '_rowid_'];

/** The field that suits a type of column, to suggest in an error. */
const SUITABLE_FIELDS: [RegExp, string][] = [
  [/^uuid/, 'field.uuid()'],
  [/^(bigint|int8|integer)/, 'field.bigint()'],
  [/^(numeric|decimal|money)/, 'field.decimal() with enough digits'],
  [/^(float|double|real)/, 'field.float()'],
  [/^(timestamp|datetime)/, 'field.date()'],
  [/^json/, 'field.json()'],
  [/char|text|clob|enum/, 'field.string()'],
];

/** A Model's table as it really is in one database. What doesn't vary between queries is worked out here once. */
export class Layout {
  readonly #definition: Definition;
  readonly #quotedName: string;
  readonly #readers = new Map<string, RecordReader>();

  readonly actual: FoundTable;
  /** The table's name with its schema, as Kysely takes it. SQLite has no schemas. */
  readonly name: string;
  readonly columns = new Map<string, Column>();
  readonly whole: RecordReader;
  readonly cache = new SqlCache();
  /** Makes the error that says why the Model can't use the table, if it can't. */
  readonly fault: (() => Error) | undefined;
  /** Whether it has a MySQL TIMESTAMP, which is read and written in the session's time zone. */
  readonly isZoned: boolean;
  readonly jsonColumns: number;

  constructor(definition: Definition, dialect: Dialect, actual: FoundTable) {
    this.#definition = definition;
    this.actual = actual;
    const { schema, table } = definition;
    this.name = schema === undefined || dialect === 'sqlite' ? table : `${schema}.${table}`;
    this.#quotedName = quoted(dialect, table);
    for (const [name, spec] of definition.columns) {
      const found = actual.columns.get(dialect === 'postgres' ? spec.column : spec.column.toLowerCase());
      this.columns.set(name, columnOf(name, spec, found, dialect));
    }
    const all = [...this.columns.values()];
    this.whole = this.#makeReader(all);
    this.fault = actual.columns.size > 0 ? this.#findFault(dialect) : undefined;
    this.isZoned = dialect === 'mysql' && all.some((column) => column.actual?.type === 'timestamp');
    this.jsonColumns = all.filter(({ spec }) => isJson(spec)).length;
  }

  /** The column of a field that is known to exist. */
  column(name: string): Column {
    return this.columns.get(name) as Column;
  }

  /** The unique index on exactly these fields. One that covers every row is preferred. */
  uniqueIndexOn(names: readonly string[]): UniqueIndex | undefined {
    const wanted = names.map((name) => this.column(name).spec.column.toLowerCase());
    const indexes = [...this.actual.uniqueIndexes.values()].filter(
      ({ columns }) => columns.length === wanted.length && wanted.every((column) => columns.includes(column)),
    );
    return indexes.find(({ predicate }) => !predicate) ?? indexes[0];
  }

  /** The reader of the named fields. */
  readerOf(names: readonly string[]): RecordReader {
    const key = names.join();
    let reader = this.#readers.get(key);
    if (!reader) {
      reader = this.#makeReader([...this.columns.values()].filter(({ name }) => names.includes(name)));
      if (this.#readers.size < MAX_CACHED_READERS) this.#readers.set(key, reader);
    }
    return reader;
  }

  /** Reads one value of a column. */
  decode(column: Column, raw: unknown): unknown {
    const value = raw === null ? null : column.decode(raw);
    if (value === UNREADABLE) throw this.mismatch(column);
    return value;
  }

  /** Gives back a row that was read without its unreadable values, or throws if it had any. */
  checkWhole(row: Values): Values {
    for (const column of this.columns.values())
      if (!Object.hasOwn(row, column.name)) throw this.mismatch(column);
    return row;
  }

  #makeReader(columns: readonly Column[]): RecordReader {
    const read = (record: RawRecord, omitsUnreadable = false): Values => {
      const row: Values = {};
      for (let at = 0; at < columns.length; at++) {
        const column = columns[at] as Column;
        const value = record[at] === null ? null : column.decode(record[at]);
        if (value !== UNREADABLE) row[column.name] = value;
        else if (!omitsUnreadable || column.name === 'id') throw this.mismatch(column);
      }
      return row;
    };
    const sql = columns.map((column) => column.selected(`${this.#quotedName}.${column.sql}`));
    return { columns, sql, read };
  }

  #findFault(dialect: Dialect): (() => Error) | undefined {
    for (const column of this.columns.values()) {
      const { name, spec, actual } = column;
      if (!actual && !(dialect === 'sqlite' && SQLITE_ROW_IDS.includes(spec.column.toLowerCase())))
        return () => this.#missingColumn(column);
      const type = actual?.type ?? '';
      const isNumber = isInteger(spec);
      // A key has to be right before any row is read, since a lookup by the wrong kind finds nothing.
      const isWrongKey = isNumber ? holdsText(type) : spec.kind === 'uuid' && /int|binary|blob/.test(type);
      if ((isNumber && type.startsWith('uuid')) || (name === 'id' && isWrongKey))
        return () => this.mismatch(column);
    }
    return undefined;
  }

  #missingColumn({ name, spec }: Column): Error {
    const remedy =
      name === 'id'
        ? "Name its key in the Model's options, as in { id: field.int({ column: 'code' }) }"
        : `Add the column with a migration, or name the right one in the 'column' option of '${name}'`;
    return new UsageError(
      'RAVEL_COLUMN_MISMATCH',
      `The table '${this.#definition.table}' has no column '${spec.column}'. ${remedy}.`,
    );
  }

  /** The error for a column that holds what its field can't. */
  mismatch({ name, spec, actual }: Column): Error {
    const type = actual?.type ?? '';
    const suitable = SUITABLE_FIELDS.find(([pattern]) => pattern.test(type))?.[1];
    const field =
      !suitable || suitable === `field.${spec.kind}()` ? 'a field that fits its values' : suitable;
    const remedy =
      name === 'id'
        ? `Set the Model's 'id' option to ${field}`
        : `Declare '${name}' as ${field}, or correct the stored value`;
    return new UsageError(
      'RAVEL_COLUMN_MISMATCH',
      `The column '${spec.column}' of the table '${this.#definition.table}'${type && `, of type ${type},`} can't be read as a field.${spec.kind}(). ${remedy}.`,
    );
  }
}
