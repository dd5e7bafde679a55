import { UsageError } from '../../../decorators/usage-error';
import { checkKeys } from '../definition';
import type { Values } from '../field-spec';
import type { Selection } from '../query/select';
import type { Table } from '../table';
import { parseFlag } from './projection';

export const ROW_OPTIONS = ['include', 'select', 'withCount', 'withDeleted'];
export const READ_OPTIONS = [...ROW_OPTIONS, 'lock'];
export const LIST_OPTIONS = ['where', 'sort', 'limit', 'offset', ...READ_OPTIONS];

/** Refuses a method's options unless they are an object of known keys. */
export const optionsOf = (method: string, options: unknown = {}, known: readonly string[]): Values =>
  checkKeys(
    options,
    known,
    (advice) => new UsageError('RAVEL_BAD_ARGUMENT', `A model's ${method}() ${advice}.`),
  );

/** Checks `lock` and `withDeleted`. */
export function parseReadFlags(
  table: Table,
  { lock, withDeleted }: Values,
): Pick<Selection, 'lock' | 'withDeleted'> {
  const isLocking = parseFlag('lock', lock);
  if (isLocking && !table.database.isInTransaction) {
    throw new UsageError(
      'RAVEL_NO_TRANSACTION',
      `A read of '${table.name}' has lock: true outside a transaction, where the lock would end at once. Put @transaction on the route or the method, or use db.scoped().`,
    );
  }
  if (isLocking && !table.database.isWritable) {
    throw new UsageError(
      'RAVEL_NO_TRANSACTION',
      `A read of '${table.name}' has lock: true in a read-only transaction, which can take no lock. Remove one of the two options.`,
    );
  }
  return { lock: isLocking ? 'update' : undefined, withDeleted: parseFlag('withDeleted', withDeleted) };
}
