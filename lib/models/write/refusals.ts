// What a client is told of a write that the database refused. The driver's own words quote values, so they
// stay in the error's cause.
import { ApplicationError } from '../../core/errors';
import type { Run } from '../../data/sql';
import type { Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import { countRows } from '../read/read';
import type { Table } from '../table';
import { isIncrement } from './markers';

const UNIQUE = ['23505', '23P01', 'ER_DUP_ENTRY', 'SQLITE_CONSTRAINT_UNIQUE', 'SQLITE_CONSTRAINT_PRIMARYKEY'];
const FOREIGN_KEY = [
  '23503',
  '23001',
  'ER_NO_REFERENCED_ROW_2',
  'ER_ROW_IS_REFERENCED_2',
  'ER_NO_REFERENCED_ROW',
  'ER_ROW_IS_REFERENCED',
  'SQLITE_CONSTRAINT_FOREIGNKEY',
];
const CHECK = ['23514', 'ER_CHECK_CONSTRAINT_VIOLATED', 'SQLITE_CONSTRAINT_CHECK'];
/** MariaDB's number for a broken CHECK, which the driver names after another error of MySQL's. */
const MARIADB_CHECK = 4025;
/** A column may take less than its field does: it may be narrower, or an enum. */
const UNFIT = [
  '22001',
  '22003',
  '22P02',
  '22P05',
  'ER_DATA_TOO_LONG',
  'ER_WARN_DATA_OUT_OF_RANGE',
  'ER_TRUNCATED_WRONG_VALUE',
  'ER_TRUNCATED_WRONG_VALUE_FOR_FIELD',
  'WARN_DATA_TRUNCATED',
];
/** Marks an error whose `errors` are sent to the client. */
const LISTS_ISSUES = Symbol.for('ravel.invalidInput');

interface DriverError {
  code: string;
  errno?: number;
  message: string;
  detail?: string;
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

const visible = ({ definition }: Table, names: readonly string[]): string[] =>
  names.filter((name) => !definition.hidden.includes(name));

/** The columns of the unique index that was broken, in lower case. Each database names them its own way. */
function clashingColumns(table: Table, { message, detail = '' }: DriverError): readonly string[] {
  const { dialect } = table.database;
  if (dialect === 'mysql') {
    const index = /'([^']*)'$/.exec(message)?.[1] ?? '';
    return table.layout.actual.uniqueIndexes.get(index.slice(index.indexOf('.') + 1)) ?? [];
  }
  if (dialect === 'sqlite')
    return message.split(', ').map((each) => each.slice(each.lastIndexOf('.') + 1).toLowerCase());
  // As in `Key ("teamId", lower(name))=(1, ann) already exists`.
  const key = detail.slice(detail.indexOf('('), detail.indexOf(')=('));
  return Array.from(key.matchAll(/"([^"]+)"|(?<!::)\b(\w+)\b(?!\()/g), ([, name, word]) =>
    String(name ?? word).toLowerCase(),
  );
}

function duplicate(table: Table, cause: DriverError): Error {
  const columns = clashingColumns(table, cause);
  const fields = [...table.definition.columns].filter(([, { column }]) =>
    columns.includes(column.toLowerCase()),
  );
  const names = visible(
    table,
    fields.map(([name]) => name),
  );
  const what = names.length > 0 ? `'${names.join("' and '")}'` : 'values';
  return conflict(`Another row has the same ${what}.`, names, 'is the same as in another row', { cause });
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
  cause: unknown,
  written: readonly Values[] | undefined,
): Promise<unknown> {
  const { code, errno } = Object(cause) as DriverError;
  if (UNIQUE.includes(code)) return duplicate(table, cause as DriverError);
  if (FOREIGN_KEY.includes(code)) {
    if (!written) return conflict('Other rows still refer to it.', [], '', { cause });
    // The refusal matters more than its details, should the lookup fail.
    return missingTarget(await danglingKeys(table, written).catch(() => []), { cause });
  }
  if (CHECK.includes(code) || errno === MARIADB_CHECK)
    return new ApplicationError.IllegalValue('These values break a rule of the table.', { cause });
  return UNFIT.includes(code)
    ? new ApplicationError.IllegalValue('A value does not fit its column.', { cause })
    : cause;
}

/** What a write does, as far as its savepoint and its errors go. */
interface WriteFacts {
  /** The values that it stores. A deletion has none. */
  readonly written?: readonly Values[];
  /**
   * Whether its first statement is the only one that changes anything. A write that reads first needs its
   * savepoint, which keeps other writes of the same transaction from coming between the two.
   */
  readonly isOneStatement?: boolean;
}

/** Runs a write, all or nothing, and turns the database's refusals into a 400 or a 409. */
export function write<T>(
  table: Table,
  { written, isOneStatement }: WriteFacts,
  work: (run: Run) => Promise<T>,
): Promise<T> {
  // A computed value or a listener may throw once the statement has succeeded.
  const isLast = isOneStatement && table.definition.computed.size === 0 && !table.changes.isHeardHere;
  return table.writing(work, isLast).catch(async (error: unknown) => {
    throw await refusalFor(table, error, written);
  });
}
