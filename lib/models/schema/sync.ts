import { sql } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import type { Logger } from '../../core/logging';
import type { Builder, Dialect } from '../../data/sql';
import { titleOf } from '../catalog';
import { defaultOf } from '../field-spec';
import { encode } from '../rows';
import type { Change } from './change';
import { Difference } from './difference';
import { explainFailure } from './failures';
import { withStepContext } from './session';
import { runStep } from './steps';
import type { WantedTable } from './wanted';

const FILL_BATCH_SIZE = 1000;

/** Gives each existing row its own default, since that may be a token that no two rows should share. */
async function fill(
  db: Builder,
  dialect: Dialect,
  { table, column }: NonNullable<Change['unfilled']>,
  log: Logger,
): Promise<void> {
  const name = dialect === 'sqlite' ? table.name : titleOf(table);
  const [{ name: id }] = table.columns;
  const { spec } = column;
  // As text, an id of 64 bits keeps all its digits.
  const asText = sql`cast(${sql.id(id)} as ${sql.raw(dialect === 'mysql' ? 'char' : 'text')})`.as('ravel_id');
  const firstPage = db.selectFrom(name).select(asText).orderBy(sql.id(id)).limit(FILL_BATCH_SIZE);
  for (let rows = await firstPage.execute(); rows.length > 0;) {
    if (spec.default === undefined)
      return log.warn(
        '%s.%s is required, but has no default, so the rows that were there hold null. Give them values.',
        name,
        column.name,
      );
    for (const row of rows)
      await db
        .updateTable(name)
        .set({ [column.name]: encode(spec, defaultOf(spec) ?? null) })
        .where(id, '=', row.ravel_id)
        .execute();
    rows = await firstPage.where(id, '>', rows.at(-1)?.ravel_id).execute();
  }
}

/** Creates the tables, columns and indexes that are missing. It drops and alters nothing, and logs what that leaves. */
export async function syncSchema(
  db: Builder,
  dialect: Dialect,
  wanted: readonly WantedTable[],
  log: Logger,
): Promise<void> {
  if (!wanted.some(({ isManaged }) => isManaged)) return;
  const changes = (await Difference.of(db, dialect, wanted)).changes();
  for (const { effect, summary, up, unfilled, isHarmless } of changes) {
    if (effect !== 'adds') {
      log[isHarmless ? 'info' : 'warn'](
        "'sync models' alters nothing, so this needs a migration: %s.",
        summary,
      );
      continue;
    }
    try {
      await withStepContext(db, dialect, async (context) => {
        for (const step of up) await runStep(db, step, context);
        if (unfilled) await fill(db, dialect, unfilled, log);
      });
    } catch (cause) {
      const message = `'sync models' failed at "${summary}": ${explainFailure(cause)}`;
      throw new UsageError('RAVEL_SYNC_FAILED', message, { cause });
    }
    log.debug('%s.', summary);
  }
}
