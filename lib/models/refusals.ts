import { ApplicationError } from '../errors/ravel-error';
import type { Definition } from './definition';
import { constraintName } from '../sql';

const UNIQUE = ['23505', 'ER_DUP_ENTRY', 'SQLITE_CONSTRAINT_UNIQUE', 'SQLITE_CONSTRAINT_PRIMARYKEY'];
const FOREIGN_KEY = [
  '23503',
  '23001',
  'ER_NO_REFERENCED_ROW_2',
  'ER_ROW_IS_REFERENCED_2',
  'ER_NO_REFERENCED_ROW',
  'ER_ROW_IS_REFERENCED',
  'SQLITE_CONSTRAINT_FOREIGNKEY',
];
/** A column may be narrower than its field, until a migration catches up. */
const UNFIT = [
  '22001',
  '22003',
  '22P05',
  'ER_DATA_TOO_LONG',
  'ER_WARN_DATA_OUT_OF_RANGE',
  'ER_TRUNCATED_WRONG_VALUE_FOR_FIELD',
];

/** The 409 for a key that leads nowhere. A key to someone else's row gets the very same. */
export const missingTarget = (options?: ErrorOptions): Error =>
  new ApplicationError.DuplicateEntry('It refers to a row that does not exist.', options);

/** The visible unique field that the database names, at the end of its message. */
function clashing({ table, fields }: Definition, message: string): string | undefined {
  const named = /([\w.]+)['"]?$/.exec(message.slice(-200))?.[1];
  return [...fields].find(([name, { hidden }]) => {
    const index = constraintName(table, name, 'key');
    return !hidden && [index, `${table}.${index}`, `${table}.${name}`].includes(named ?? '');
  })?.[0];
}

/** What a client is told of a write that the database refused. The driver's words, which quote values, stay in the cause. */
export function refusalFor(definition: Definition, cause: unknown, isDeletion: boolean): unknown {
  const { code, message } = Object(cause) as { code: string; message: string };
  if (UNIQUE.includes(code)) {
    const name = clashing(definition, message);
    return new ApplicationError.DuplicateEntry(`Another row has the same ${name ? `'${name}'` : 'values'}.`, {
      cause,
    });
  }
  if (FOREIGN_KEY.includes(code))
    return isDeletion
      ? new ApplicationError.DuplicateEntry('Other rows still refer to it.', { cause })
      : missingTarget({ cause });
  return UNFIT.includes(code)
    ? new ApplicationError.IllegalValue('A value does not fit its column.', { cause })
    : cause;
}
