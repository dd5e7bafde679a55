import { messageOf } from '../../core/errors';

/** What to change after one of MySQL's limits refused a step. */
const ADVICE: Record<string, string> = {
  ER_TOO_BIG_ROWSIZE:
    'The table has too many columns for MySQL: move some of its fields to another Model, or into a field.json()',
  ER_TOO_LONG_KEY: "The strings of one index may have 768 characters in all on MySQL: lower their 'max'",
  ER_TOO_MANY_KEYS: "MySQL allows a table 64 indexes: remove 'index' from some fields",
  ER_BLOB_KEY_WITHOUT_LENGTH: "MySQL can't index a text column: change it to a varchar in a migration first",
};

/** Why a step failed, in sentences. PostgreSQL names the view or the key that is in the way only in `detail`. */
export function explainFailure(error: unknown): string {
  const { code, detail } = Object(error) as { code?: unknown; detail?: unknown };
  return [messageOf(error), detail, ADVICE[String(code)]]
    .filter((part) => typeof part === 'string')
    .map((part) => part.replace(/\.?$/, '.'))
    .join(' ');
}
