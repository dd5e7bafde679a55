// Inserts rows, or else updates those that have the same unique key.
import { sql } from 'kysely';
import { ApplicationError } from '../../core/errors';
import type { Run } from '../../data/sql';
import type { UniqueIndex } from '../columns/look-up';
import { isInteger, type Values } from '../field-spec';
import { refusalOf } from '../issues';
import { fieldIs } from '../query/conditions';
import type { Selection } from '../query/select';
import { ONLY_IDS, READABLE_FIELDS, selectRows } from '../read/read';
import type { Table } from '../table';
import { changeRow } from './change-row';
import { insertRows, insertUnlessTaken } from './insert';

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

/** Text that is the same for two rows if the database may take their keys for the same. */
function keyTextOf({ layout }: Table, values: Values, keys: readonly string[]): string {
  const parts = keys.map((name) => {
    const value = values[name];
    // Whole numbers are padded, so that they sort by value.
    if (typeof value !== 'string') return Number.isInteger(value) ? String(value).padStart(20) : value;
    // A collation may ignore letter case, accents and trailing spaces.
    return layout.column(name).actual?.ignoresCase
      ? value.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase().trimEnd()
      : value;
  });
  return JSON.stringify(parts);
}

/**
 * The places of a list's rows in the order in which they are written. Callers that lock the same rows in the
 * same order can't deadlock. Rows with one key keep their order, and a row follows those that it refers to.
 */
function writingOrderOf(table: Table, list: readonly Values[], keys: readonly string[]): number[] {
  // SQLite has one writer at a time.
  if (table.database.dialect === 'sqlite') return [...list.keys()];
  const { selfReferences } = table;
  const depthsById = new Map<unknown, number>();
  const depthsByKey = new Map<string, number>();
  const ranks = list.map((values, place) => {
    const key = keyTextOf(table, values, keys);
    const below = selfReferences.map((name) => (depthsById.get(values[name]) ?? -1) + 1);
    const depth = Math.max(depthsByKey.get(key) ?? 0, ...below);
    depthsByKey.set(key, depth);
    if (values.id !== undefined) depthsById.set(values.id, depth);
    return { place, key, depth };
  });
  ranks.sort((a, b) => a.depth - b.depth || Number(a.key > b.key) - Number(a.key < b.key));
  return ranks.map(({ place }) => place);
}

/** The rows of one upsert, on one connection. */
class Upserter {
  readonly #table: Table;
  readonly #run: Run;
  readonly #keys: readonly string[];
  readonly #list: readonly Upsert[];
  readonly #index: UniqueIndex | undefined;
  #isSequenceAdvanced = false;

  constructor(table: Table, run: Run, keys: readonly string[], list: readonly Upsert[]) {
    this.#table = table;
    this.#run = table.layout.actual.hasSnapshotIsolation ? withoutSnapshotCheck(run) : run;
    this.#keys = keys;
    this.#list = list;
    this.#index = table.layout.uniqueIndexOn(keys);
  }

  async write({ values, changes }: Upsert): Promise<Values> {
    const table = this.#table;
    const index = this.#index;
    // A unique index lets any number of rows have a null.
    if (this.#keys.some((name) => (values[name] ?? null) === null)) return this.#insert(values);

    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      // Only the database can tell whether a partial index covers the new row, so there the insertion comes first.
      let before = !index?.predicate && (await this.#mayExist(values)) ? await this.#lock(values) : undefined;
      if (!before) {
        // PostgreSQL can't skip a row for a constraint that may be checked later.
        if (index?.isDeferrable) return this.#insert(values);
        await this.#prepareId(values);
        const inserted = await insertUnlessTaken(table, this.#run, values, this.#keys);
        if (inserted) return inserted;
        before = await this.#lock(values);
      }
      if (before) return this.#update(before, changes);
      // The clash may have been with another unique key, and a plain insertion reports which. Otherwise, the
      // row that was in the way has been deleted since.
      if (!index || table.database.dialect === 'mysql') return this.#insert(values);
    }
    throw new ApplicationError.DuplicateEntry('Another row with the same values is in the way.');
  }

  /**
   * On MySQL, locking a row that is absent locks the gap where it would be, and racing writers deadlock. Trying
   * to insert one that is there uses up an id. So it looks first, without a lock.
   */
  async #mayExist(values: Values): Promise<boolean> {
    if (this.#table.database.dialect !== 'mysql') return true;
    return (await selectRows(this.#table, this.#run, this.#selectionOf(values), ONLY_IDS)).length > 0;
  }

  async #lock(values: Values): Promise<Values | undefined> {
    const selection: Selection = { ...this.#selectionOf(values), lock: 'update' };
    return (await selectRows(this.#table, this.#run, selection, READABLE_FIELDS))[0];
  }

  #selectionOf(values: Values): Selection {
    const predicate = this.#index?.predicate;
    return {
      conditions: this.#keys.map((name) => fieldIs(this.#table, name, values[name])),
      withDeleted: true,
      test: predicate ? sql.raw(`(${predicate})`) : undefined,
    };
  }

  #update(before: Values, changes: Values | undefined): Promise<Values> | Values {
    const table = this.#table;
    const isDeleted = table.definition.hasSoftDelete && before.deletedAt !== null;
    if (isDeleted) return changeRow(table, this.#run, before, { ...changes, deletedAt: null });
    return changes ? changeRow(table, this.#run, before, changes) : before;
  }

  async #insert(values: Values): Promise<Values> {
    await this.#prepareId(values);
    return (await insertRows(this.#table, this.#run, [values], this.#keys.includes('id')))[0] as Values;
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
 * soft-deleted. It gives the rows in the order of the list.
 */
export async function upsertRows(
  table: Table,
  run: Run,
  list: readonly Upsert[],
  keys: readonly string[],
): Promise<Values[]> {
  const upserter = new Upserter(table, run, keys, list);
  const rows = new Array<Values>(list.length);
  for (const place of writingOrderOf(
    table,
    list.map(({ values }) => values),
    keys,
  ))
    rows[place] = await upserter.write(list[place] as Upsert);
  return rows;
}
