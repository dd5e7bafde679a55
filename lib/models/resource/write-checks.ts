// What a ModelResource checks around a write, beyond the values themselves.
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError, isInvalidInput, type InputIssue } from '../../core/errors';
import type { Logger } from '../../core/logging';
import type { Values } from '../field-spec';
import { withId, type Condition } from '../query/conditions';
import { countRows } from '../read/read';
import type { Table } from '../table';

/** The issues that an error lists, if it refuses input. */
export const issuesOf = (error: unknown): readonly InputIssue[] =>
  error instanceof Error && isInvalidInput(error) ? error.errors : [];

/** Runs a write, and undoes it with a 403 if its row is then outside the scope. A new row has no `id` yet. */
export function withinScope(
  table: Table,
  scope: readonly Condition[],
  id: unknown,
  write: () => Promise<unknown>,
): Promise<unknown> {
  if (scope.length === 0) return write();
  return table.writing(async () => {
    const result = await write();
    const rowId = id ?? (result as Values | null | undefined)?.id;
    if (rowId === undefined) {
      throw new UsageError(
        'RAVEL_SCOPE_INVALID',
        `An override of create() on '${table.name}' has to return the row, so that a resource can check its scope.`,
      );
    }
    const conditions = [withId(table, rowId), ...scope];
    if ((await countRows(table, { conditions, withDeleted: true })) > 0) return result;
    throw new ApplicationError.Access('These values would put the row outside what you may reach.');
  });
}

/** Runs a write. If the Model's error names a hidden field, the client gets one that doesn't, and the log the original. */
export async function maskHiddenFields(
  table: Table,
  log: Logger,
  write: () => Promise<unknown>,
): Promise<unknown> {
  try {
    return await write();
  } catch (error) {
    const { hidden } = table.definition;
    if (!issuesOf(error).some(({ path }) => hidden.includes(path.split('.', 1)[0] ?? ''))) throw error;
    log.warn('A write to %s was refused for a hidden field:', table.name, error);
    throw new ApplicationError.IllegalValue('These values do not make a valid row.', { cause: error });
  }
}
