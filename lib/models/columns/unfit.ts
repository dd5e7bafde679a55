// A column may take less than its field does: it may be narrower, or be a time, an address or an enum that the
// Model knows only as text. The database then refuses the value, and the fault is the caller's.
import { badQuery } from '../issues';

const POSTGRES = ['22000', '22001', '22003', '22007', '22008', '22009', '22015', '22P02', '22P05'];
/** MySQL's codes for a value that a column can't be compared with. */
const INCOMPARABLE = [
  'ER_WRONG_VALUE',
  'ER_CANT_AGGREGATE_2COLLATIONS',
  'ER_CANT_AGGREGATE_3COLLATIONS',
  'ER_CANT_AGGREGATE_NCOLLATIONS',
  'ER_IMPOSSIBLE_STRING_CONVERSION',
];
const UNSTORABLE = [
  'ER_DATA_TOO_LONG',
  'ER_WARN_DATA_OUT_OF_RANGE',
  'ER_TRUNCATED_WRONG_VALUE',
  'ER_TRUNCATED_WRONG_VALUE_FOR_FIELD',
  'WARN_DATA_TRUNCATED',
];

interface DriverError {
  code: string;
  sqlMessage?: string;
  /** PostgreSQL's account of what it was doing, which names a parameter that it could not read. */
  where?: string;
}

/** Whether the database refused a write for one of its values. */
export function isUnfitValue(error: unknown): boolean {
  const { code } = Object(error) as DriverError;
  return POSTGRES.includes(code) || UNSTORABLE.includes(code) || isIncomparable(error);
}

function isIncomparable(error: unknown): boolean {
  const { code, sqlMessage = '', where = '' } = Object(error) as DriverError;
  if (POSTGRES.includes(code)) return /\$\d/.test(where);
  // Two columns whose collations clash are the schema's fault. MySQL calls a value's collation coercible.
  return (
    INCOMPARABLE.includes(code) && (!sqlMessage.includes('IMPLICIT') || sqlMessage.includes('COERCIBLE'))
  );
}

/** Throws a 400 if a read failed for a value among its conditions, and otherwise the error itself. */
export function rethrowReadError(error: unknown): never {
  throw isIncomparable(error) ? badQuery('where', 'has a value that does not fit its column') : error;
}
