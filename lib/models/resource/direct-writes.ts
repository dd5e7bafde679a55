// The writes of a generated handler that has direct access. shortcut.ts says when it has.
import type { Context } from '../../../decorators/context';
import type { Values } from '../field-spec';
import { Issues } from '../issues';
import type { Condition } from '../query/conditions';
import type { DirectAccess, Table } from '../table';
import { stamped } from '../write/change-row';
import { parseEdit, parseUpdate, type Edit } from '../write/input';
import { insertRows } from '../write/insert';
import { hardDeleteRow, isBlindUpdate, updateLockedRow } from '../write/operations';
import { deleteMatching, updateReturning } from '../write/statements';
import { bodyOf, readBody } from './body';
import type { Settings } from './options';

/** A `lookup` field is only declared to be unique. On a table that lets it repeat, one statement would change several rows. */
const needsNoLook = (ctx: Context, { lookup }: Settings): boolean =>
  lookup === 'id' && ctx.req.headers['if-match'] === undefined;

/** The change that a request makes, if it is valid and the same whatever its row holds. */
export function blindEditOf(
  ctx: Context,
  table: Table,
  handler: 'put' | 'patch',
  settings: Settings,
  pathKeys: readonly string[],
): Edit | undefined {
  if (!needsNoLook(ctx, settings) || table.changes.isHeard) return undefined;
  if (/merge-patch/i.test(ctx.req.headers['content-type'] ?? '')) return undefined;
  try {
    const edit = parseUpdate(table, readBody(ctx, handler, settings, pathKeys, {}));
    return isBlindUpdate(table, edit, bodyOf(ctx)) ? edit : undefined;
  } catch {
    // A missing row's 404 comes before a bad body's 400, so the usual path has to look for the row.
    return undefined;
  }
}

/** Inserts a row, in one statement, and gives it. */
export async function insertAtOnce(table: Table, direct: DirectAccess, given: Values): Promise<unknown> {
  const issues = new Issues('body');
  const { values } = parseEdit(table, given, 'whole', issues);
  issues.throwIfAny();
  return (await insertRows(table, direct.run, (direct.written = [values])))[0];
}

/** Changes the one row that matches, in one statement, and gives it. */
export async function updateAtOnce(
  table: Table,
  direct: DirectAccess,
  conditions: Condition[],
  { values }: Edit,
): Promise<Values> {
  direct.written = [values];
  const [row] = await updateReturning(table, direct.run, { conditions }, stamped(table, values));
  if (!row) throw table.notFound();
  return row;
}

/** Changes a row that the handler has read and locked, without reading it again. */
export function updateFound(table: Table, direct: DirectAccess, row: Values, given: Values): Promise<Values> {
  const edit = parseUpdate(table, given);
  direct.written = [edit.values];
  return updateLockedRow(table, direct.run, row, edit, given, true);
}

/** Whether a request's deletion needn't read its row first. */
export const isBlindDeletion = (ctx: Context, settings: Settings): boolean =>
  !settings.definition.hasSoftDelete && needsNoLook(ctx, settings);

/** Deletes the one row that matches. The row is asked for only if its event has a listener. */
export async function deleteAtOnce(
  table: Table,
  { run }: DirectAccess,
  conditions: Condition[],
): Promise<void> {
  const { changes } = table;
  const wasHeard = changes.isHeard;
  const wasThere = wasHeard
    ? await hardDeleteRow(table, run, ...conditions)
    : (await deleteMatching(table, run, { conditions })).changed > 0;
  if (!wasThere) throw table.notFound();
  // A live stream that the deletion cascades into may have opened while the statement waited.
  if (!wasHeard && changes.isHeard) changes.publishMissed();
}
