import type { Kysely } from 'kysely';
import type { Tables } from 'ravel/plugin';

/** A row, by column. */
export type Values = Record<string, unknown>;
/** The jobs' statements are written as SQL, so Kysely needs no types for the tables. */
export type Schema = Record<string, Values>;
export type Builder = Kysely<Schema>;
export type Dialect = Tables<Schema>['dialect'];
