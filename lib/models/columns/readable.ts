// A write that is its own transaction has committed by the time that its row is decoded. If that row then
// proved unreadable, the client would get a 500 for a write that was kept. So PostgreSQL is asked to fail the
// statement for any row that the decoders might refuse.
import type { Column } from './column';

/** The code of the error that `readableGuardOf` raises: a division by zero. */
export const GUARD_FAILED = '22012';

const ALWAYS = 'true';

/** SQL that is false if the value might be unreadable. Undefined means that there is no telling. */
function readableTest({ spec: { kind, scale = 0 }, actual, sql }: Column): string | undefined {
  const type = actual?.type ?? '';
  const isUsualDate = `${sql} between '1000-01-02' and '9999-12-30'`;
  switch (kind) {
    case 'int':
      if (type === 'int8') return `${sql} between ${Number.MIN_SAFE_INTEGER} and ${Number.MAX_SAFE_INTEGER}`;
      return /^int[24]$/.test(type) ? ALWAYS : undefined;
    case 'bigint':
    case 'decimal':
      if (/^int[248]$/.test(type)) return ALWAYS;
      return type === 'numeric' ? `scale(${sql}) <= ${scale} and ${sql}::text ~ '[0-9]$'` : undefined;
    case 'float':
      return /^(float|int)[248]$/.test(type) ? ALWAYS : undefined;
    case 'bool':
    case 'uuid':
      return type === kind ? ALWAYS : undefined;
    case 'date':
      return type.startsWith('timestamp') ? isUsualDate : undefined;
    case 'dateOnly':
      return type === 'date' ? isUsualDate : undefined;
    case 'json':
      return type.startsWith('json') ? ALWAYS : undefined;
    case 'array':
      return type.startsWith('json') ? `${type}_typeof(${sql}) in ('array', 'null')` : undefined;
    default:
      return ALWAYS;
  }
}

/** What to add to a `returning` list of these PostgreSQL columns, or undefined if no test can vouch for them. */
export function readableGuardOf(columns: readonly Column[]): string | undefined {
  const tests = columns.map(readableTest).filter((test) => test !== ALWAYS);
  if (tests.includes(undefined)) return undefined;
  // A null makes its test null, which passes.
  return tests.length === 0 ? '' : `, 1 / ((${tests.join(' and ')}) is not false)::int`;
}
