import { addDecimals } from '../decimals';
import type { Definition } from '../definition';
import { defaultOf, own, type FieldSpec, type Values } from '../field-spec';
import { Issues, NO_SUCH_FIELD } from '../issues';
import { parseId } from '../query/conditions';
import type { Link, Table } from '../table';
import { callersTenant } from '../tenants';
import { Invalid, isUnchanged, parseType, parseValue } from '../values';
import { Increment, isIncrement, isPairChange, type PairChange } from './markers';

const MAX_PAIRS = 10_000;

/** A checked change to a row's many-to-many. */
export interface PairEdit {
  readonly name: string;
  readonly link: Link;
  readonly action: PairChange['action'];
  readonly ids: readonly unknown[] | undefined;
}

/** What `create` was given for one row, checked. */
export interface NewRow {
  readonly values: Values;
  readonly pairs: readonly PairEdit[];
}

/** Whether a row has the property though nobody writes it. It is ignored, so that a row can be sent back. */
export const isDerived = ({ columns, fields, computed }: Definition, name: string): boolean =>
  computed.has(name) || (columns.has(name) && !fields.has(name));

function parsePairs(name: string, link: Link, given: unknown): PairEdit | Invalid {
  if (!isPairChange(given)) return new Invalid('is a relation, and takes attach() or detach()');
  const { action, ids } = given;
  if (ids === undefined && action === 'detach') return { name, link, action, ids };
  if (!Array.isArray(ids) || ids.length > MAX_PAIRS)
    return new Invalid(`needs a list of at most ${MAX_PAIRS} ids`);
  const parsed = Array.from(ids, (id) => parseId(link.target.definition.id, id));
  const at = parsed.findIndex((id) => id instanceof Invalid);
  return at < 0
    ? { name, link, action, ids: [...new Set(parsed)] }
    : new Invalid((parsed[at] as Invalid).message, `.${at}`);
}

function parseIncrement(table: Table, name: string, { amount }: Increment): Increment | Invalid {
  const spec = table.definition.fields.get(name) as FieldSpec;
  if (name === table.definition.tenant || table.tenantReferences.has(name))
    return new Invalid('is a key, so it takes no increment()');
  if (!['int', 'float', 'bigint', 'decimal'].includes(spec.kind))
    return new Invalid('is not a number, so it takes no increment()');
  const parsed = parseType(spec, amount);
  return parsed instanceof Invalid ? parsed : new Increment(parsed as number | string);
}

/** The package is loaded only by an app that has such ids. */
const newUuid = (): string => (require('uuid') as typeof import('uuid')).v7();

function parseNewId(table: Table, given: unknown, keepsId: boolean): unknown {
  const { id } = table.definition;
  if (id.kind === 'string') return given === '' ? new Invalid('must not be empty') : parseValue(id, given);
  if (given === undefined || given === null) return id.kind === 'uuid' ? newUuid() : undefined;
  if (id.kind === 'uuid' || keepsId) return parseId(id, given);
  // A number is only used by a table that makes no ids of its own. Other tables ignore it, valid or not.
  const parsed = parseType(id, given);
  return parsed instanceof Invalid ? undefined : parsed;
}

/** The tenant of a new row, which is the caller's unless one is given. The field's default doesn't count. */
function parseNewTenant({ definition }: Table, spec: FieldSpec, given: unknown): unknown {
  const tenant = callersTenant(definition);
  if (given === undefined && tenant === undefined) return new Invalid('is required under acrossTenants()');
  return parseValue(spec, given ?? tenant ?? null);
}

export const isRecord = (given: unknown): given is Values =>
  typeof given === 'object' && given !== null && !Array.isArray(given);

/** Checks all that a write was given for a row besides its fields. `at` goes before the path of each issue. */
export function parsePairEdits(table: Table, given: unknown, issues: Issues, at = ''): PairEdit[] {
  const { definition, links } = table;
  const pairs: PairEdit[] = [];
  if (!isRecord(given)) {
    issues.add(at.slice(0, -1), 'must be an object');
    return pairs;
  }
  for (const [name, value] of Object.entries(given)) {
    if (definition.fields.has(name) || isDerived(definition, name)) continue;
    const link = links.get(name);
    if (!link?.pairs) issues.add(at + name, NO_SUCH_FIELD);
    else if (value !== undefined) {
      const edit = issues.take(at + name, parsePairs(name, link, value));
      if (edit) pairs.push(edit as PairEdit);
    }
  }
  return pairs;
}

/**
 * Checks a new row. A field that is left out takes its default, unless the database fills it. With `keepsId`,
 * a given id is used even by a table that numbers its rows.
 */
export function parseNewRow(table: Table, given: unknown, issues: Issues, at = '', keepsId = false): NewRow {
  const pairs = parsePairEdits(table, given, issues, at);
  const values: Values = {};
  if (!isRecord(given)) return { values, pairs };
  const id = issues.take(`${at}id`, parseNewId(table, own(given, 'id'), keepsId));
  if (id !== undefined) values.id = id;
  for (const [name, spec] of table.definition.fields) {
    const value = own(given, name);
    if (name === table.definition.tenant) {
      values[name] = issues.take(at + name, parseNewTenant(table, spec, value));
      continue;
    }
    if (spec.generated === 'always' || (value === undefined && spec.generated)) continue;
    values[name] = issues.take(at + name, parseValue(spec, value === undefined ? defaultOf(spec) : value));
  }
  return { values, pairs };
}

/**
 * Checks the fields of an update, whose values may be Increments. A value that `row` has already is not checked,
 * since a table may hold what its Model would refuse.
 */
export function parseChanges(table: Table, given: unknown, issues: Issues, row: Values = {}): Values {
  const values: Values = {};
  for (const [name, spec] of table.definition.fields) {
    const value = isRecord(given) ? own(given, name) : undefined;
    if (value === undefined || spec.generated === 'always') continue;
    if (isUnchanged(spec, value, own(row, name))) values[name] = row[name];
    else
      values[name] = issues.take(
        name,
        isIncrement(value) ? parseIncrement(table, name, value) : parseValue(spec, value),
      );
  }
  return values;
}

/** The values with each increment added to the row's value. A sum that its field refuses is a 400. */
export function applyIncrements({ definition, layout }: Table, values: Values, row: Values): Values {
  const issues = new Issues('body');
  const applied = { ...values };
  for (const [name, value] of Object.entries(values)) {
    if (!isIncrement(value)) continue;
    if (!Object.hasOwn(row, name)) throw layout.mismatch(layout.column(name));
    const { amount } = value;
    const sum =
      typeof amount === 'number'
        ? Number(row[name]) + amount
        : addDecimals((row[name] as string | null) ?? '0', amount);
    applied[name] = issues.take(name, parseValue(definition.columns.get(name) as FieldSpec, sum));
  }
  issues.throwIfAny();
  return applied;
}
