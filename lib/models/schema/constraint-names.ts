import { createHash } from 'node:crypto';
import { constraintName } from '../../data/sql';
import type { ActualIndex } from '../catalog';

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

/**
 * The name of an entry of `indexes`. It always has the hash, since the usual name is the one that PostgreSQL
 * and most people give an index made by hand, and a migration must never take such an index for Ravel's.
 */
export const namesOfIndex = (table: string, columns: readonly string[], isUnique: boolean): string[] =>
  candidateNames(table, columns, isUnique ? 'key' : 'idx').slice(1);

/** Whether an index has the name that Ravel would give it. PostgreSQL and people choose such names too. */
export function hasOwnName(
  table: string,
  id: string,
  { name, columns, isUnique, isConstraint, isPartial }: ActualIndex,
): boolean {
  const [first = '', ...rest] = columns;
  const isOfOneField = rest.length === 0 || (!isUnique && rest.length === 1 && rest[0] === id);
  const names = isOfOneField ? candidateNames(table, [first], isUnique ? 'key' : 'idx') : [];
  return !isConstraint && !isPartial && [...names, ...namesOfIndex(table, columns, isUnique)].includes(name);
}

/** Hands out names that nothing else has. On PostgreSQL and SQLite, indexes and tables share one set of names. */
export class FreeNames {
  readonly #taken: Set<string>;

  constructor(taken: readonly string[]) {
    this.#taken = new Set(taken.map((name) => name.toLowerCase()));
  }

  /** The first of the candidates that is free, or else the last. */
  take(candidates: readonly string[]): string {
    const name = (candidates.find((each) => !this.#taken.has(each.toLowerCase())) ??
      candidates.at(-1)) as string;
    this.#taken.add(name.toLowerCase());
    return name;
  }
}
