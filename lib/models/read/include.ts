import { sql } from 'kysely';
import type { Column } from '../columns/column';
import type { Values } from '../field-spec';
import { badQuery } from '../issues';
import { fieldIs } from '../query/conditions';
import { orderSql, selectedOf } from '../query/select';
import type { Select, Source } from '../query/source';
import { statementOf, type StatementShape } from '../query/statement';
import { selectFrom, type RowFilter } from '../query/where-sql';
import type { Table } from '../table';
import type { Include, Includes, Projection } from './projection';
import { RowReader, trim } from './row-reader';

/** Rows, each with the number of times that it appears in the whole result. */
type Appearances = Map<Values, number>;

/** The table and the column that hold the key of a related row's parent. */
function parentKeyOf({ link: { pairs, target, targetKey } }: Include): { holder: Table; column: Column } {
  const holder = pairs?.table ?? target;
  return { holder, column: holder.layout.column(pairs?.from ?? targetKey) };
}

/** The related rows of some parents, where no join table stands between them. */
function filterOf({ link, selection }: Include, keys: unknown[]): RowFilter {
  const conditions = [fieldIs(link.target, link.targetKey, keys, 'in'), ...selection.conditions];
  return { conditions, withDeleted: selection.withDeleted };
}

function shapeOf(
  include: Include,
  { list }: RowReader,
  keys: unknown[],
  maxRows: number,
): StatementShape | undefined {
  const { link, selection } = include;
  const { keys: sort = [], limit } = selection;
  if (link.pairs || limit !== undefined || list.counts) return undefined;
  const parts: unknown[] = ['include', link.targetKey, list.values.join(), maxRows, sort.length];
  for (const { name, isDescending } of sort) parts.push(name, isDescending);
  return { parts, parameters: [], filter: filterOf(include, keys) };
}

/** A query for the rows that are related to some parents, and the SQL for the key of each row's parent. */
function relatedTo(target: Source, include: Include, keys: unknown[]): { rows: Select; parent: string } {
  const { link, selection } = include;
  if (!link.pairs)
    return { rows: selectFrom(target, filterOf(include, keys)), parent: target.reference(link.targetKey) };
  const { table, from, to } = link.pairs;
  const pairs = target.another(table);
  const distinctPairs = selectFrom(pairs, {
    conditions: [fieldIs(table, from, keys, 'in')],
    checkedKeys: [from, to],
  })
    .select([sql.raw(pairs.reference(from)).as('parent'), sql.raw(pairs.reference(to)).as('child')])
    // A join table that Ravel didn't make may hold a pair twice.
    .distinct();
  const rows = selectFrom(target, selection).innerJoin(distinctPairs.as('related_pairs'), (join) =>
    join.on(sql.raw<boolean>(`related_pairs.child = ${target.reference('id')}`)),
  );
  return { rows: rows, parent: 'related_pairs.parent' };
}

/** The one query that reads a relation for all the parents. The last value of each record is its parent's key. */
function queryOf(target: Source, include: Include, reader: RowReader, keys: unknown[]): Select {
  const { keys: sort = [], limit, withDeleted } = include.selection;
  const { rows, parent } = relatedTo(target, include, keys);
  const order = orderSql(target, sort);
  const withParent = (query: Select, key: string): Select =>
    query.select([
      ...selectedOf(target, reader.list),
      sql.raw(parentKeyOf(include).column.selected(key)).as('parent_key'),
    ]);
  if (limit === undefined) return withParent(rows, parent).orderBy(sql.raw(order));

  const id = target.reference('id');
  const ranks = rows.select([
    sql.raw(id).as('child'),
    sql.raw(parent).as('parent'),
    sql.raw(`row_number() over (partition by ${parent} order by ${order})`).as('place'),
  ]);
  const ranked = selectFrom(target, { conditions: [], withDeleted })
    .innerJoin(ranks.as('related_ranks'), (join) => join.on(sql.raw<boolean>(`related_ranks.child = ${id}`)))
    .where('related_ranks.place', '<=', sql.lit(limit))
    .orderBy('related_ranks.place');
  return withParent(ranked, 'related_ranks.parent');
}

/** Loads relations into rows: one query for each relation, and a bound on the rows in all. */
class RelationLoader {
  readonly #maxRows: number;
  #loaded = 0;

  constructor(maxRows: number) {
    this.#maxRows = maxRows;
  }

  async load(parents: Appearances, includes: Includes): Promise<void> {
    for (const [name, include] of includes) {
      const { ownKey, isMany, target } = include.link;
      target.requireTenant();
      const keys = new Set([...parents.keys()].map((row) => row[ownKey]).filter((key) => key !== null));
      const found = keys.size > 0 ? await this.#fetch(include, [...keys]) : undefined;

      const children: Appearances = new Map();
      for (const [parent, times] of parents) {
        const rows = (found?.get(parent[ownKey]) ?? []).slice(0, isMany ? undefined : 1);
        parent[name] = isMany ? rows : (rows[0] ?? null);
        // A row that is shared is loaded once, but serialised each time.
        for (const row of rows) children.set(row, (children.get(row) ?? 0) + times);
        this.#loaded += rows.length * times;
        this.#checkRowCount(this.#loaded);
      }
      await this.load(children, include.includes);
      trim(target, children.keys(), include);
    }
  }

  /** The related rows in their order, by the key of their parent. */
  #fetch(include: Include, keys: unknown[]): Promise<Map<unknown, Values[]>> {
    const { target } = include.link;
    return target.reading(async (run) => {
      const reader = new RowReader(target, include);
      const shape = shapeOf(include, reader, keys, this.#maxRows);
      const { records } = await run(
        statementOf(target, shape, (source) =>
          queryOf(source, include, reader, keys).limit(sql.lit(this.#maxRows + 1)),
        ),
      );
      this.#checkRowCount(records.length);

      const { holder, column } = parentKeyOf(include);
      const rows = new Map<unknown, Values>();
      const found = new Map<unknown, Values[]>();
      for (const record of records) {
        // The id is always the first column.
        const row = rows.get(record[0]) ?? reader.read(record);
        rows.set(record[0], row);
        const parent = holder.layout.decode(column, record.at(-1));
        const siblings = found.get(parent) ?? [];
        siblings.push(row);
        found.set(parent, siblings);
      }
      return found;
    });
  }

  #checkRowCount(rows: number): void {
    if (rows > this.#maxRows)
      throw badQuery('include', `would load more than ${this.#maxRows} rows. Ask for fewer at a time`);
  }
}

/**
 * Gives rows their relations, and leaves them only the selected fields. Past `maxRows` included rows it is a 400,
 * and never a short list.
 */
export async function project(
  table: Table,
  rows: readonly Values[],
  projection: Projection,
  maxRows: number,
): Promise<void> {
  const { includes } = projection;
  if (includes?.size) await new RelationLoader(maxRows).load(new Map(rows.map((row) => [row, 1])), includes);
  trim(table, rows, projection);
}
