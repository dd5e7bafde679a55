import { createHash } from 'node:crypto';
import { constraintName } from '../../sql';

/** An index (`idx`), a unique index (`key`) or a foreign key (`fkey`). */
export type Suffix = 'idx' | 'key' | 'fkey';

/**
 * The usual name of an index or a foreign key, and the name that it gets when the usual one is taken.
 * That can happen because `user.role_name` and `user_role.name` both give `user_role_name_key`.
 */
export function candidateNames(table: string, columns: readonly string[], suffix: Suffix): [string, string] {
  const joined = columns.join('_');
  const hash = createHash('sha256')
    .update(JSON.stringify([table, columns]))
    .digest('hex')
    .slice(0, 8);
  return [constraintName(table, joined, suffix), constraintName(table, `${joined}_${hash}`, suffix)];
}
