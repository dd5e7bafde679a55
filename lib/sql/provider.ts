import type { DatabaseProvider } from '../transactions';
import { DIALECTS, type Dialect } from './dialect';

/** A SQLiteProvider, PostgresProvider or MySQLProvider. */
export type SqlProvider = DatabaseProvider & {
  readonly dialect: Dialect;
  readonly isInMemory?: boolean;
  runAfterTransaction(connection: unknown, statement: string): void;
};

export const isSqlProvider = (provider: DatabaseProvider): provider is SqlProvider =>
  DIALECTS.includes((provider as SqlProvider).dialect);
