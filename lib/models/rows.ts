import { revive } from './columns/decoders';
import type { Definition } from './definition';
import { isJson, own, type FieldSpec, type Values } from './field-spec';

/** A value as a Kysely statement takes it for a column that Ravel made. */
export const encode = (spec: FieldSpec, value: unknown): unknown =>
  isJson(spec) && value !== null ? JSON.stringify(value) : value;

/** Makes the rows of one Model out of stored values. */
export class Rows {
  readonly #definition: Definition;
  readonly #toJSON: PropertyDescriptor | undefined;

  constructor(definition: Definition) {
    this.#definition = definition;
    const { hidden } = definition;
    function toJSON(this: Values): Values {
      return Object.fromEntries(Object.entries(this).filter(([name]) => !hidden.includes(name)));
    }
    this.#toJSON = hidden.length > 0 ? { value: toJSON, configurable: true, writable: true } : undefined;
  }

  /** Turns stored values into a row, in place. A row that lacks some fields gets no computed values. */
  complete(row: Values, isWhole = true): Values {
    if (this.#toJSON) Object.defineProperty(row, 'toJSON', this.#toJSON);
    if (isWhole) for (const [name, compute] of this.#definition.computed) row[name] = compute(row) ?? null;
    return row;
  }

  /** A row from stored values that have been through JSON. */
  revive(stored: Values): Values {
    const row: Values = {};
    for (const [name, spec] of this.#definition.columns) row[name] = revive(spec, stored[name] ?? null);
    return this.complete(row);
  }

  /** A copy that shares nothing with the row. */
  copy(row: Values): Values {
    const { columns } = this.#definition;
    const copy: Values = {};
    let isWhole = true;
    for (const name of columns.keys()) {
      const value = own(row, name);
      if (value === undefined) isWhole = false;
      else copy[name] = typeof value === 'object' ? structuredClone(value) : value;
    }
    return this.complete(copy, isWhole);
  }

  /** The stored values alone, hidden ones included. */
  stored(row: Values): Values {
    const stored: Values = {};
    for (const name of this.#definition.columns.keys()) stored[name] = own(row, name);
    return stored;
  }
}
