// A deferred constraint is checked by the COMMIT. Breaking one is the request's fault, as it is for any other.
import { ApplicationError } from '../../core/errors';
import type { DatabaseProvider } from './provider';

/** The drivers' codes for a broken unique or exclusion constraint. */
export const UNIQUE_VIOLATIONS: readonly unknown[] = [
  '23505',
  '23P01',
  'ER_DUP_ENTRY',
  'SQLITE_CONSTRAINT_UNIQUE',
  'SQLITE_CONSTRAINT_PRIMARYKEY',
];
export const FOREIGN_KEY_VIOLATIONS: readonly unknown[] = [
  '23503',
  '23001',
  'ER_NO_REFERENCED_ROW_2',
  'ER_ROW_IS_REFERENCED_2',
  'ER_NO_REFERENCED_ROW',
  'ER_ROW_IS_REFERENCED',
  'SQLITE_CONSTRAINT_FOREIGNKEY',
];

/** For a provider that has Models, what makes a 409 that names their fields. */
export const violationDescribers = new WeakMap<DatabaseProvider, (cause: unknown) => Error | undefined>();

/** The 409 for a commit that broke a deferred constraint. The driver's words quote values, so they stay in its cause. */
export function violationAtCommit(provider: DatabaseProvider, cause: unknown): Error | undefined {
  const { code } = Object(cause) as { code?: unknown };
  const isUnique = UNIQUE_VIOLATIONS.includes(code);
  if (!isUnique && !FOREIGN_KEY_VIOLATIONS.includes(code)) return undefined;
  const message = isUnique
    ? 'Another row has the same values.'
    : 'A row would refer to one that does not exist.';
  return (
    violationDescribers.get(provider)?.(cause) ?? new ApplicationError.DuplicateEntry(message, { cause })
  );
}
