// Two upserts that lock the same rows in opposite orders would deadlock, and yet new rows are to be numbered in
// the order of their list. PostgreSQL can hand out ids ahead, so there the rows are written in the order of their
// keys. MySQL can't, so there upserts that share a key take turns. SQLite has only one writer at a time.
import { hash } from 'node:crypto';
import { sql } from 'kysely';
import type { Run } from '../../data/sql';
import { isInteger, type Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import { selectRows } from '../read/read';
import type { Table } from '../table';

/** A table's keys share this many named locks, which bounds what one upsert takes. */
const MAX_NAMED_LOCKS = 256;
/** MySQL can't see a deadlock between a named lock and a row's. Past this wait, an upsert goes on without its turn. */
const MAX_WAIT_SECONDS = 10;

const NEXT_IDS = `select nextval($1::text::regclass) from generate_series(1, $2::int)
where has_sequence_privilege($1::text, 'usage, update')`;

/** Text that is the same for two rows if the database may take their keys for the same. */
function keyTextOf({ layout }: Table, values: Values, keys: readonly string[]): string {
  const parts = keys.map((name) => {
    const value = values[name];
    if (typeof value !== 'string') return value;
    // A collation may ignore letter case, accents and trailing spaces.
    return layout.column(name).actual?.ignoresCase
      ? value.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase().trimEnd()
      : value;
  });
  return JSON.stringify(parts);
}

/** The places of a list's rows, by key. Rows with one key keep their order, and a row follows those that it refers to. */
export function placesByKey(table: Table, list: readonly Values[], keys: readonly string[]): number[] {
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

/** Takes ids from PostgreSQL's sequence for the rows of a list that are new, in the list's order. They are by place. */
export async function reserveIds(
  table: Table,
  run: Run,
  list: readonly Values[],
  keys: readonly string[],
): Promise<Map<number, unknown>> {
  const { definition, layout } = table;
  const sequence = layout.column('id').actual?.sequence;
  if (!sequence || !isInteger(definition.id) || keys.includes('id')) return new Map();
  const hasKey = (values: Values): boolean => keys.every((name) => (values[name] ?? null) !== null);
  const keyed = list.filter(hasKey);
  const conditions = keys.map((name) =>
    fieldIs(
      table,
      name,
      keyed.map((values) => values[name]),
      'in',
    ),
  );
  const predicate = layout.uniqueIndexOn(keys)?.predicate;
  const test = predicate ? sql.raw<boolean>(`(${predicate})`) : undefined;
  const existing = await selectRows(table, run, { conditions, withDeleted: true, test }, { fields: keys });

  const taken = new Set(existing.map((row) => keyTextOf(table, row, keys)));
  const newPlaces: number[] = [];
  for (const [place, values] of list.entries()) {
    const key = keyTextOf(table, values, keys);
    if (!hasKey(values) || !taken.has(key)) newPlaces.push(place);
    taken.add(key);
  }
  if (newPlaces.length < 2) return new Map();
  const { records } = await run({ sql: NEXT_IDS, parameters: [sequence, newPlaces.length] });
  return new Map(records.map(([id], at) => [newPlaces[at] as number, id]));
}

/** Runs work on MySQL while no other upsert of a list that has any of the same keys is running. */
export async function withKeyLocks<T>(
  table: Table,
  run: Run,
  list: readonly Values[],
  keys: readonly string[],
  work: () => Promise<T>,
): Promise<T> {
  const numberOf = (values: Values): number =>
    parseInt(hash('sha1', keyTextOf(table, values, keys)).slice(0, 6), 16) % MAX_NAMED_LOCKS;
  // The names are the whole server's, so they hold the database's too.
  const prefix = `'ravel.upsert.', crc32(coalesce(database(), '')), '.${hash('sha1', table.layout.name).slice(0, 12)}.'`;
  const numbers = [...new Set(list.map(numberOf))].sort((a, b) => a - b);
  const names = numbers.map((number) => `concat(${prefix}, ${number})`);
  const acquire = `do ${names.map((name) => `get_lock(${name}, ${MAX_WAIT_SECONDS})`).join(' and ')}`;
  const release = `do ${names.map((name) => `release_lock(${name})`).join(', ')}`;
  // A transaction that MySQL has undone takes no more statements, and its connection would keep the locks.
  table.database.runAfterTransaction(release);
  await run({ sql: acquire, parameters: [] });
  try {
    return await work();
  } finally {
    await run({ sql: release, parameters: [] }).catch(() => {});
  }
}
