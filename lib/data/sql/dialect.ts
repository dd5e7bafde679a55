import { createHash } from 'node:crypto';
import type { Kysely } from 'kysely';
import type { Values } from './values';

export const DIALECTS = ['postgres', 'mysql', 'sqlite'] as const;
export type Dialect = (typeof DIALECTS)[number];

/** Kysely, for tables whose names are only known at run time. */
export type Builder = Kysely<Record<string, Values>>;

const MAX_NAME_LENGTH = 63;

/** The name of an index (`idx`), a unique index (`key`) or a foreign key (`fkey`). */
export function constraintName(table: string, column: string, suffix: 'idx' | 'key' | 'fkey'): string {
  const name = `${table}_${column}_${suffix}`;
  if (Buffer.byteLength(name) <= MAX_NAME_LENGTH) return name;
  const end = `_${createHash('sha256').update(name).digest('hex').slice(0, 8)}_${suffix}`;
  // PostgreSQL counts bytes. A character that the cut falls within is dropped.
  const start = Buffer.from(name).toString('utf8', 0, MAX_NAME_LENGTH - end.length);
  return start.replace(/\ufffd$/, '') + end;
}
