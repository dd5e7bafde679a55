import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../errors/faults';
import type { Logger } from '../../logging/logger';
import { defaultOf } from '../field-spec';
import { encode } from '../rows';
import type { Builder, Dialect } from '../../sql';
import type { Change } from './changes';
import { Difference } from './difference';
import { inspect } from './inspect';
import { runStep } from './steps';
import type { WantedTable } from './wanted';

const ROWS_AT_ONCE = 1000;

/** Gives each row that was there its own default, since that may be a token that no two should share. */
async function fill(
  db: Builder,
  { table, column, spec }: NonNullable<Change['unfilled']>,
  log: Logger,
): Promise<void> {
  for (let last: unknown = 0; ;) {
    const rows = await db
      .selectFrom(table)
      .select('id')
      .where('id', '>', last)
      .orderBy('id')
      .limit(ROWS_AT_ONCE)
      .execute();
    if (rows.length === 0) return;
    if (spec.default === undefined)
      return log.warn(
        '%s.%s is required, but has no default, so the rows that were there hold null. Give them values.',
        table,
        column,
      );
    for (const { id } of rows) {
      await db
        .updateTable(table)
        .set({ [column]: encode(spec, defaultOf(spec) ?? null) })
        .where('id', '=', id)
        .execute();
      last = id;
    }
  }
}

/** Creates the tables, columns and indexes that are missing. It drops and alters nothing. */
export async function syncSchema(
  db: Builder,
  dialect: Dialect,
  wanted: readonly WantedTable[],
  log: Logger,
): Promise<void> {
  const changes = new Difference(dialect, wanted, await inspect(db, dialect)).changes();
  for (const { effect, summary, up, unfilled } of changes) {
    if (effect === 'alters')
      log.warn("'sync models' alters nothing, so this needs a migration: %s.", summary);
    if (effect !== 'adds') continue;
    try {
      for (const step of up) await runStep(db, step);
      if (unfilled) await fill(db, unfilled, log);
    } catch (cause) {
      throw new UsageError('RAVEL_SYNC_FAILED', `'sync models' failed at "${summary}": ${messageOf(cause)}`, {
        cause,
      });
    }
    log.debug('%s.', summary);
  }
}
