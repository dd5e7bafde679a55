import type { RawRecord } from '../../data/sql';
import type { Column } from '../columns/column';
import type { RecordReader } from '../columns/layout';
import type { Values } from '../field-spec';
import type { SelectList } from '../query/select';
import { sortedPartOf, type SortKey } from '../query/sort';
import type { Table } from '../table';
import type { Projection } from './projection';

/** Selects and reads the rows of one table for a projection. */
export class RowReader {
  readonly #table: Table;
  readonly #projection: Projection;
  readonly #records: RecordReader;
  readonly #isWhole: boolean;

  /** The fields of `keys` are read whatever the projection, so that a row's position can be told. */
  constructor(table: Table, projection: Projection, keys: readonly SortKey[] = []) {
    const { fields, includes } = projection;
    this.#table = table;
    this.#projection = projection;
    // A computed value may depend on any field.
    this.#isWhole = !fields || fields.some((name) => table.definition.computed.has(name));
    if (!fields || this.#isWhole) {
      this.#records = table.layout.whole;
      return;
    }
    const relationKeys = Array.from(includes?.values() ?? [], ({ link }) => link.ownKey);
    this.#records = table.layout.readerOf([...fields, ...keys.map(({ name }) => name), ...relationKeys]);
  }

  get columns(): readonly Column[] {
    return this.#records.columns;
  }

  get list(): SelectList {
    return { values: this.#records.sql, counts: this.#projection.counts };
  }

  read(record: RawRecord): Values {
    const { counts, omitsUnreadable } = this.#projection;
    const stored = this.#records.read(record, omitsUnreadable);
    const lacksValues = omitsUnreadable && Object.keys(stored).length < this.columns.length;
    const row = this.#table.rows.complete(stored, this.#isWhole && !lacksValues);
    if (counts) {
      let at = this.columns.length;
      for (const property of counts.keys()) row[property] = Number(record[at++]);
    }
    return row;
  }

  /** Where a record stands in a sort: its value for each key, in a form that survives JSON. */
  positionOf(record: RawRecord, keys: readonly SortKey[]): unknown[] {
    return keys.map(({ name, spec }) => {
      const at = this.columns.findIndex((column) => column.name === name);
      const column = this.columns[at] as Column;
      if (record[at] === null) return null;
      const value = column.exactPosition(record[at]) ?? this.#table.layout.decode(column, record[at]);
      return typeof value === 'number' && !Number.isFinite(value) ? String(value) : sortedPartOf(spec, value);
    });
  }
}

/** Takes the fields that were read only for the query's own needs out of rows. */
export function trim(table: Table, rows: Iterable<Values>, { fields }: Projection): void {
  if (!fields) return;
  const { columns, computed } = table.definition;
  const unwanted = [...columns.keys(), ...computed.keys()].filter((name) => !fields.includes(name));
  for (const row of rows) for (const name of unwanted) if (Object.hasOwn(row, name)) delete row[name];
}
