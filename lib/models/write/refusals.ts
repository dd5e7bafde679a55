// What a client is told of a write that the database refused. The driver's own words quote values, so they
// stay in the error's cause.
import { ApplicationError } from '../../core/errors';
import type { Run } from '../../data/sql';
import { FOREIGN_KEY_VIOLATIONS, UNIQUE_VIOLATIONS } from '../../data/transactions';
import { isUnfitValue } from '../columns/unfit';
import type { Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import { countRows } from '../read/read';
import type { Table } from '../table';
import { isIncrement } from './markers';

const CHECK_VIOLATIONS = ['23514', 'ER_CHECK_CONSTRAINT_VIOLATED', 'SQLITE_CONSTRAINT_CHECK'];
/** MariaDB's number for a broken CHECK, which the driver names after another error of MySQL's. */
const MARIADB_CHECK_VIOLATION = 4025;
/** Marks an error whose `errors` are sent to the client. */
const LISTS_ISSUES = Symbol.for('ravel.invalidInput');

interface DriverError {
  code: string;
  errno?: number;
  message: string;
  detail?: string;
  /** On PostgreSQL, the table that has the constraint. */
  table?: string;
  constraint?: string;
}

/** A 409 that lists the fields at fault. */
function conflict(message: string, names: readonly string[], fault: string, options?: ErrorOptions): Error {
  const errors = names.map((path) => ({ in: 'body', path, message: fault }));
  const error = Object.assign(new ApplicationError.DuplicateEntry(message, options), { errors });
  return Object.defineProperty(error, LISTS_ISSUES, { value: true });
}

/** The 409 for keys that lead nowhere. A key to someone else's row gets the very same. */
export const missingTarget = (names: readonly string[], options?: ErrorOptions): Error =>
  conflict('It refers to a row that does not exist.', names, 'refers to a row that does not exist', options);

/** The fields that a client may be told of. */
export const visible = ({ definition }: Table, names: readonly string[]): string[] =>
  names.filter((name) => !definition.hidden.includes(name));

/** The columns of the key that was broken, in lower case. Each database names them its own way. */
function violatedColumns(table: Table, { message, detail, constraint = '' }: DriverError): readonly string[] {
  const { dialect, layouts } = table.database;
  if (dialect === 'mysql') {
    const index = /'([^']*)'$/.exec(message)?.[1] ?? '';
    return table.layout.actual.uniqueIndexes.get(index.slice(index.indexOf('.') + 1))?.columns ?? [];
  }
  if (dialect === 'sqlite')
    return message.split(', ').map((each) => each.slice(each.lastIndexOf('.') + 1).toLowerCase());
  // Under row security, PostgreSQL gives only the name of the index.
  if (!detail)
    return layouts.isKnown(table.definition)
      ? (table.layout.actual.uniqueIndexes.get(constraint)?.columns ?? [])
      : [];
  // As in `Key ("teamId", lower(name))=(1, ann) already exists`.
  const key = detail.slice(detail.indexOf('('), detail.indexOf(')=('));
  return Array.from(key.matchAll(/"([^"]+)"|(?<!::)\b(\w+)\b(?!\()/g), ([, name, word]) =>
    String(name ?? word).toLowerCase(),
  );
}

function fieldsAtFault(table: Table, cause: DriverError): string[] {
  const columns = violatedColumns(table, cause);
  const fields = [...table.definition.columns].filter(([, { column }]) =>
    columns.includes(column.toLowerCase()),
  );
  const names = fields.map(([name]) => name);
  // The tenant's field begins each index, and is not what the caller has to change.
  return visible(table, names.length > 1 ? names.filter((name) => name !== table.definition.tenant) : names);
}

function duplicate(table: Table, cause: DriverError): Error {
  const names = fieldsAtFault(table, cause);
  const what = names.length > 0 ? `'${names.join("' and '")}'` : 'values';
  return conflict(`Another row has the same ${what}.`, names, 'is the same as in another row', { cause });
}

export const stillReferredTo = (options?: ErrorOptions): Error =>
  conflict('Other rows still refer to it.', [], '', options);

/** The 409 for a deferred constraint that a commit found broken. Only PostgreSQL says which it was. */
export function refusalAtCommit(tables: ReadonlyMap<string, Table>, error: unknown): Error | undefined {
  const cause = error as DriverError;
  const table = tables.get(cause.table ?? '');
  if (cause.message.startsWith('update or delete on')) return stillReferredTo({ cause });
  if (!table) return undefined;
  if (UNIQUE_VIOLATIONS.includes(cause.code)) return duplicate(table, cause);
  return missingTarget(fieldsAtFault(table, cause), { cause });
}

/** The keys among the written values that lead to no row. SQLite doesn't say which, so they are looked up. */
async function danglingKeys(table: Table, written: readonly Values[]): Promise<string[]> {
  const names: string[] = [];
  for (const [name, target] of table.references) {
    const ids = new Set(
      written.map((values) => values[name] ?? null).filter((id) => id !== null && !isIncrement(id)),
    );
    const conditions = [fieldIs(target, 'id', [...ids], 'in')];
    if (ids.size > 0 && (await countRows(target, { conditions, withDeleted: true })) < ids.size)
      names.push(name);
  }
  return visible(table, names);
}

/** The 400 or 409 for a write that the database refused, or else the error itself. A deletion has no `written`. */
async function refusalFor(
  table: Table,
  error: unknown,
  written: readonly Values[] | undefined,
): Promise<unknown> {
  // SQLite doesn't say which deferred key a commit found broken, but this write can tell.
  const isFromCommit = error instanceof ApplicationError.DuplicateEntry && !('errors' in error);
  const cause = isFromCommit ? error.cause : error;
  const { code, errno } = Object(cause) as DriverError;
  if (UNIQUE_VIOLATIONS.includes(code)) return duplicate(table, cause as DriverError);
  if (FOREIGN_KEY_VIOLATIONS.includes(code)) {
    if (!written) return stillReferredTo({ cause });
    // The refusal matters more than its details, should the lookup fail.
    return missingTarget(await danglingKeys(table, written).catch(() => []), { cause });
  }
  if (CHECK_VIOLATIONS.includes(code) || errno === MARIADB_CHECK_VIOLATION)
    return new ApplicationError.IllegalValue('These values break a rule of the table.', { cause });
  return isUnfitValue(cause)
    ? new ApplicationError.IllegalValue('A value does not fit its column.', { cause })
    : error;
}

/**
 * Runs a write, all or nothing, and turns the database's refusals into a 400 or a 409. `written` has the values
 * that it stores, and a deletion has none.
 */
export function write<T>(
  table: Table,
  written: readonly Values[] | undefined,
  work: (run: Run) => Promise<T>,
): Promise<T> {
  return table.writing(work).catch(async (error: unknown) => {
    throw await refusalFor(table, error, written);
  });
}
