import { addDecimals } from '../decimals';
import type { Definition } from '../definition';
import { defaultOf, own, type FieldSpec, type Values } from '../field-spec';
import { Issues, NO_SUCH_FIELD } from '../issues';
import { parseId } from '../query/conditions';
import type { Link, Table } from '../table';
import { Invalid, parseType, parseValue } from '../values';
import { Increment, isIncrement, isPairChange, type PairChange } from './markers';

const MAX_PAIRS = 10_000;

/** A checked change to a row's many-to-many. */
export interface PairEdit {
  readonly name: string;
  readonly link: Link;
  readonly action: PairChange['action'];
  readonly ids: readonly unknown[] | undefined;
}

/** What a write was given for one row, checked. */
export interface Edit {
  /** By field. In an update, a value may be an Increment. */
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

function parseIncrement(spec: FieldSpec, { amount }: Increment): Increment | Invalid {
  if (!['int', 'float', 'bigint', 'decimal'].includes(spec.kind))
    return new Invalid('is not a number, so it takes no increment()');
  const parsed = parseType(spec, amount);
  return parsed instanceof Invalid ? parsed : new Increment(parsed as number | string);
}

function parseNewId(table: Table, given: unknown): unknown {
  const { id } = table.definition;
  if (id.kind === 'string') return given === '' ? new Invalid('must not be empty') : parseValue(id, given);
  if (id.kind === 'uuid')
    return given === undefined || given === null ? table.uuids.next() : parseType(id, given);
  // A number is only used by a table that makes no ids of its own. Other tables ignore it, valid or not.
  const parsed = given === undefined ? undefined : parseType(id, given);
  return parsed instanceof Invalid ? undefined : parsed;
}

/**
 * Checks the values of a write. For a `whole` row, a field that is left out takes its default, unless the
 * database fills it. `at` goes before the path of each issue.
 */
export function parseEdit(
  table: Table,
  given: unknown,
  extent: 'whole' | 'part',
  issues: Issues,
  at = '',
): Edit {
  const { definition } = table;
  const [values, pairs]: [Values, PairEdit[]] = [{}, []];
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    issues.add(at.slice(0, -1), 'must be an object');
    return { values, pairs };
  }
  for (const [name, value] of Object.entries(given)) {
    if (definition.fields.has(name) || isDerived(definition, name)) continue;
    const link = table.links.get(name);
    if (!link?.pairs) issues.add(at + name, NO_SUCH_FIELD);
    else if (value !== undefined) {
      const edit = issues.take(at + name, parsePairs(name, link, value));
      if (edit) pairs.push(edit as PairEdit);
    }
  }
  const id =
    extent === 'whole' ? issues.take(`${at}id`, parseNewId(table, own(given as Values, 'id'))) : undefined;
  if (id !== undefined) values.id = id;
  for (const [name, spec] of definition.fields) {
    const value = own(given as Values, name);
    if (spec.generated === 'always' || (value === undefined && (extent === 'part' || spec.generated)))
      continue;
    const parsed =
      extent === 'part' && isIncrement(value)
        ? parseIncrement(spec, value)
        : parseValue(spec, value === undefined ? defaultOf(spec) : value);
    values[name] = issues.take(at + name, parsed);
  }
  return { values, pairs };
}

/** Checks the values of an update, and throws a 400 for what is wrong with them. */
export function parseUpdate(table: Table, given: unknown): Edit {
  const issues = new Issues('body');
  const edit = parseEdit(table, given, 'part', issues);
  issues.throwIfAny();
  return edit;
}

/** The values with each increment added to the row's value. A sum that its field refuses is a 400. */
export function applyIncrements({ definition }: Table, values: Values, row: Values): Values {
  const issues = new Issues('body');
  const applied = { ...values };
  for (const [name, value] of Object.entries(values)) {
    if (!isIncrement(value)) continue;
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
