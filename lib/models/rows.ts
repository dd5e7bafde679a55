import type { Definition } from './definition';
import { isJson, type FieldSpec, type Values } from './field-spec';
import { parseDate } from '../sql';

/** A value as its column takes it. */
export const encode = (spec: FieldSpec, value: unknown): unknown =>
  isJson(spec) && value !== null ? JSON.stringify(value) : value;

/** A value that has been through JSON, with its dates as Dates again. */
export function revive(spec: FieldSpec, value: unknown): unknown {
  if (spec.kind === 'date' && typeof value === 'string') return parseDate(value) ?? new Date(value);
  const { item } = spec;
  return item && Array.isArray(value) ? value.map((each) => revive(item, each)) : value;
}

/** A column's value as the field's type, even from a table that was made by hand with other types. */
function decode(spec: FieldSpec, value: unknown): unknown {
  if (value === null) return null;
  switch (spec.kind) {
    case 'int':
    case 'float':
      return Number(value);
    case 'bool':
      return Boolean(Number(value));
    case 'json':
    case 'array':
      return revive(spec, JSON.parse(value as string));
    default:
      return revive(spec, value);
  }
}

/** Makes the rows of one model. */
export class Rows {
  readonly #definition: Definition;
  readonly #toJSON: PropertyDescriptor | undefined;

  constructor(definition: Definition) {
    const { hidden } = (this.#definition = definition);
    function toJSON(this: Values): Values {
      return Object.fromEntries(Object.entries(this).filter(([name]) => !hidden.includes(name)));
    }
    this.#toJSON = hidden.length > 0 ? { value: toJSON, configurable: true, writable: true } : undefined;
  }

  /** From what the database gave. */
  decode(record: Values): Values {
    return this.#make(record, decode);
  }

  /** From stored values that have been through JSON. */
  revive(stored: Values): Values {
    return this.#make(stored, revive);
  }

  /** A copy that shares nothing with the row. */
  copy(row: Values): Values {
    return this.#make(row, (_, value) => (typeof value === 'object' ? structuredClone(value) : value));
  }

  /** The stored values alone, hidden ones included. */
  stored(row: Values): Values {
    return Object.fromEntries([...this.#definition.columns.keys()].map((name) => [name, row[name]]));
  }

  #make(source: Values, read: (spec: FieldSpec, value: unknown) => unknown): Values {
    const { columns, computed } = this.#definition;
    const row: Values = {};
    for (const [name, spec] of columns) row[name] = read(spec, source[name] ?? null);
    if (this.#toJSON) Object.defineProperty(row, 'toJSON', this.#toJSON);
    for (const [name, compute] of computed) row[name] = compute(row) ?? null;
    return row;
  }
}
