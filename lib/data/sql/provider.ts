import { UsageError } from '../../../decorators/usage-error';
import { sqlSupportOf, type DatabaseProvider } from '../transactions';
import { DIALECTS, type Dialect } from './dialect';

/** A SQLiteProvider, PostgresProvider or MySQLProvider. */
export type SqlProvider = DatabaseProvider & {
  readonly dialect: Dialect;
  readonly isInMemory?: boolean;
};

export const isSqlProvider = (provider: DatabaseProvider): provider is SqlProvider =>
  DIALECTS.includes((provider as SqlProvider).dialect);

/** Has the provider run a statement once the connection's transaction has ended, whichever way. */
export function runAfterTransaction(provider: SqlProvider, connection: unknown, statement: string): void {
  const support = sqlSupportOf(provider);
  if (!support) {
    throw new UsageError(
      'RAVEL_PROVIDER_UNSUPPORTED',
      `The provider '${provider.name}' can't release a lock after a transaction. Call registerSqlSupport() in its constructor.`,
    );
  }
  support.runAfterTransaction(connection, statement);
}
