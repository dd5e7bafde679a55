// Inserts rows, or else updates those that have the same unique key.
import { sql } from 'kysely';
import { ApplicationError } from '../../core/errors';
import type { Run } from '../../data/sql';
import type { UniqueIndex } from '../columns/look-up';
import { isInteger, type Values } from '../field-spec';
import { refusalOf } from '../issues';
import { fieldIs } from '../query/conditions';
import type { Selection } from '../query/select';
import { tenantIs } from '../query/tenant-conditions';
import { ONLY_IDS, READABLE_FIELDS, selectRows } from '../read/read';
import type { Table } from '../table';
import { publishRow, writeChanges } from './change-row';
import { insertOne } from './insert';
import { concernsTenants } from './tenant-checks';
import { placesByKey, reserveIds, withKeyLocks } from './upsert-order';

const MAX_ATTEMPTS = 10;

/** Moves an ascending sequence past an id, unless it is there already. */
const ADVANCE_SEQUENCE = `select setval(seqrelid, greatest($2::bigint, nextval(seqrelid))) from pg_sequence
where seqrelid = $1::regclass and seqincrement > 0 and $2::bigint > coalesce(pg_sequence_last_value(seqrelid), seqmin - 1)`;

/** One row of an upsert. */
export interface Upsert {
  /** What is inserted. */
  readonly values: Values;
  /** What a row that is there already is given. Without it, such a row is left alone unless it is soft-deleted. */
  readonly changes?: Values;
}

/**
 * MariaDB may refuse to lock a row that has changed since the transaction first read. An upsert wants the
 * latest row, so it turns that check off for its own statements.
 */
function withoutSnapshotCheck(run: Run): Run {
  const start = 'set statement ';
  const setting = `${start}innodb_snapshot_isolation = off`;
  return ({ sql: text, parameters }) =>
    run({
      sql: text.startsWith(start) ? text.replace(start, `${setting}, `) : `${setting} for ${text}`,
      parameters,
    });
}

/** A row as an upsert left it. */
interface Written {
  readonly row: Values;
  /** The row as it was, unless it is new. */
  readonly before?: Values;
  readonly isUntouched?: boolean;
}

/** The rows of one upsert, on one connection. */
class Upserter {
  readonly #table: Table;
  readonly #run: Run;
  readonly #keys: readonly string[];
  readonly #list: readonly Upsert[];
  readonly #index: UniqueIndex | undefined;
  readonly #mayReadFirst: boolean;
  #isSequenceAdvanced = false;

  constructor(
    table: Table,
    run: Run,
    keys: readonly string[],
    list: readonly Upsert[],
    mayReadFirst: boolean,
  ) {
    this.#table = table;
    this.#run = table.layout.actual.hasSnapshotIsolation ? withoutSnapshotCheck(run) : run;
    this.#keys = keys;
    this.#list = list;
    this.#mayReadFirst = mayReadFirst;
    this.#index = table.layout.uniqueIndexOn(keys);
  }

  /** `reservedId` is for the row if it turns out to be new. */
  async write({ values: given, changes }: Upsert, reservedId?: unknown): Promise<Written> {
    const table = this.#table;
    const values = reservedId === undefined ? given : { ...given, id: reservedId };
    const keepsId = reservedId !== undefined || this.#keys.includes('id');
    const index = this.#index;
    // A unique index lets any number of rows have a null.
    if (this.#keys.some((name) => (values[name] ?? null) === null)) return this.#insert(values, keepsId);

    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      // Only the database can tell whether a partial index covers the new row, so there the insertion comes first.
      let before = !index?.predicate && (await this.#mayExist(values)) ? await this.#lock(values) : undefined;
      if (!before) {
        // PostgreSQL can't skip a row for a constraint that may be checked later.
        if (index?.isDeferrable) return this.#insert(values, keepsId);
        await this.#prepareId(values);
        const inserted = await insertOne(table, this.#run, values, keepsId, this.#keys);
        if (inserted) return { row: inserted };
        before = await this.#lock(values);
      }
      if (before) return this.#update(before, changes);
      // The clash may have been with another unique key, and a plain insertion reports which. Otherwise, the
      // row that was in the way has been deleted since.
      if (!index || table.database.dialect === 'mysql') return this.#insert(values, keepsId);
      // A row that stays in the way and can't be seen is another tenant's.
      if (attempt > 0 && concernsTenants(table)) return this.#insert(values, keepsId);
    }
    throw new ApplicationError.DuplicateEntry('Another row with the same values is in the way.');
  }

  /**
   * On MySQL, locking a row that is absent locks the gap where it would be, and racing writers deadlock. Trying
   * to insert one that is there uses up an id. So it looks first, without a lock, where that is allowed.
   */
  async #mayExist(values: Values): Promise<boolean> {
    if (this.#table.database.dialect !== 'mysql') return true;
    if (!this.#mayReadFirst) return false;
    return (await selectRows(this.#table, this.#run, this.#selectionOf(values), ONLY_IDS)).length > 0;
  }

  async #lock(values: Values): Promise<Values | undefined> {
    const selection: Selection = { ...this.#selectionOf(values), lock: 'update' };
    return (await selectRows(this.#table, this.#run, selection, READABLE_FIELDS))[0];
  }

  #selectionOf(values: Values): Selection {
    const predicate = this.#index?.predicate;
    const { tenant } = this.#table.definition;
    const conditions = this.#keys
      .filter((name) => name !== tenant)
      .map((name) => fieldIs(this.#table, name, values[name]));
    // Under `acrossTenants` too, a row of another tenant is no match, though it has the same id or global key.
    if (tenant !== undefined) conditions.push(tenantIs(this.#table, values[tenant]));
    return {
      conditions,
      withDeleted: true,
      test: predicate ? sql.raw(`(${predicate})`) : undefined,
    };
  }

  async #update(before: Values, changes: Values | undefined): Promise<Written> {
    const isDeleted = this.#table.definition.hasSoftDelete && before.deletedAt !== null;
    const values = isDeleted ? { ...changes, deletedAt: null } : changes;
    if (!values) return { row: before, isUntouched: true };
    return { row: await writeChanges(this.#table, this.#run, before, values), before };
  }

  async #insert(values: Values, keepsId: boolean): Promise<Written> {
    await this.#prepareId(values);
    return { row: (await insertOne(this.#table, this.#run, values, keepsId)) as Values };
  }

  /** Makes sure that a row can keep its given id, and that the table won't make the same id later. */
  async #prepareId({ id }: Values): Promise<void> {
    const { definition, database, layout } = this.#table;
    const { actual } = layout.column('id');
    if (!this.#keys.includes('id') || !isInteger(definition.id) || !actual?.hasDefault) return;
    if (database.dialect === 'mysql' && Number(id) === 0)
      throw refusalOf([
        { in: 'body', path: 'id', message: 'must not be 0, which MySQL replaces with a new id' },
      ]);
    // MySQL and SQLite go on from the greatest id by themselves.
    if (!actual.sequence || this.#isSequenceAdvanced) return;
    this.#isSequenceAdvanced = true;
    const ids = this.#list.map(({ values }) => BigInt((values.id as number | string | undefined) ?? 0));
    const greatest = ids.reduce((a, b) => (a > b ? a : b));
    await this.#run({ sql: ADVANCE_SEQUENCE, parameters: [actual.sequence, String(greatest)] });
  }
}

/**
 * Inserts each row, or else changes the row that has the same unique `keys`, and restores that row if it is
 * soft-deleted. The rows, their new ids and their events are in the order of the list.
 * On MySQL, `mayReadFirst` allows a read without a lock. If that began the snapshot of a transaction that goes on, a
 * row which a racing writer then inserted would be missing from the transaction's later reads.
 */
export async function upsertRows(
  table: Table,
  run: Run,
  list: readonly Upsert[],
  keys: readonly string[],
  mayReadFirst = false,
): Promise<Values[]> {
  const upserter = new Upserter(table, run, keys, list, mayReadFirst);
  const records = list.map(({ values }) => values);
  const written = new Array<Written>(list.length);
  const writeAll = async (places: Iterable<number>, ids?: Map<number, unknown>): Promise<void> => {
    for (const place of places) written[place] = await upserter.write(list[place] as Upsert, ids?.get(place));
  };
  const { dialect } = table.database;
  if (list.length === 1 || dialect === 'sqlite') await writeAll(list.keys());
  else if (dialect === 'mysql') await withKeyLocks(table, run, records, keys, () => writeAll(list.keys()));
  else await writeAll(placesByKey(table, records, keys), await reserveIds(table, run, records, keys));

  for (const { row, before, isUntouched } of written) if (!isUntouched) publishRow(table, row, before);
  return written.map(({ row }) => row);
}
