import type { Statement } from '../../data/sql';
import type { Column } from '../columns/column';
import type { Values } from '../field-spec';
import { badQuery } from '../issues';
import { listSql } from '../query/field-sql';
import { orderSql } from '../query/select';
import { aliased, fromSql, mainOf, notDeleted, referenceTo, rowTestsOf, whereSql } from '../query/where-sql';
import type { Table } from '../table';
import type { Include, Includes, Projection } from './projection';
import { RowReader, trim } from './row-reader';

/** Rows, each with the number of times that it appears in the whole result. */
type Appearances = Map<Values, number>;

/** The table and the column that tell which parent a related row is read for. */
function tieOf({ link: { pairs, target, targetKey } }: Include): [Table, Column] {
  const table = pairs?.table ?? target;
  return [table, table.layout.column(pairs?.from ?? targetKey)];
}

/** The one statement that reads a relation for all the parents. The last value of each record is its parent's key. */
function statementOf(include: Include, reader: RowReader, keys: unknown[], most: number): Statement {
  const { link, selection } = include;
  const { keys: sort = [], limit } = selection;
  const writer = link.target.writer();
  const target = mainOf(link.target);
  const [, tie] = tieOf(include);
  const list = reader.list(writer);
  const id = referenceTo(target, 'id');

  let from = link.target.layout.table;
  let parent = referenceTo(target, link.targetKey);
  const tests: string[] = [];
  if (link.pairs) {
    const pairs = aliased(writer, link.pairs.table);
    const [own, other] = [referenceTo(pairs, link.pairs.from), referenceTo(pairs, link.pairs.to)];
    const where = whereSql([listSql(writer, tie, own, keys), ...notDeleted(pairs)]);
    // A join table that Ravel didn't make may hold a pair twice.
    from += ` join (select distinct ${own} as parent, ${other} as child from ${fromSql(pairs)}${where}) as ${pairs.alias} on ${pairs.alias}.child = ${id}`;
    parent = `${pairs.alias}.parent`;
  } else tests.push(listSql(writer, tie, parent, keys));
  const rows = `from ${from}${whereSql([...tests, ...rowTestsOf(writer, target, selection)])}`;
  const order = orderSql(target, sort);
  if (limit === undefined)
    return writer.finish(`select ${list}, ${tie.selected(parent)} ${rows}${order} limit ${most}`);

  const ranks = writer.aliasFor(link.target.layout);
  const ranked = `select ${id} as child, ${parent} as parent, row_number() over (partition by ${parent}${order}) as place ${rows}`;
  return writer.finish(
    `select ${list}, ${tie.selected(`${ranks}.parent`)} from (${ranked}) as ${ranks} join ${link.target.layout.table} on ${id} = ${ranks}.child where ${ranks}.place <= ${limit} order by ${ranks}.place limit ${most}`,
  );
}

/** Loads relations into rows: one query for each relation, and a bound on the rows in all. */
class Loader {
  readonly #most: number;
  #loaded = 0;

  constructor(most: number) {
    this.#most = most;
  }

  async load(parents: Appearances, includes: Includes): Promise<void> {
    for (const [name, include] of includes) {
      const { ownKey, isMany, target } = include.link;
      const keys = new Set([...parents.keys()].map((row) => row[ownKey]).filter((key) => key !== null));
      const found = keys.size > 0 ? await this.#fetch(include, [...keys]) : undefined;

      const children: Appearances = new Map();
      for (const [parent, times] of parents) {
        const rows = (found?.get(parent[ownKey]) ?? []).slice(0, isMany ? undefined : 1);
        parent[name] = isMany ? rows : (rows[0] ?? null);
        // A row that is shared is loaded once, but serialised each time.
        for (const row of rows) children.set(row, (children.get(row) ?? 0) + times);
        this.#loaded += rows.length * times;
        this.#refuseOver(this.#loaded);
      }
      await this.load(children, include.includes);
      trim(target, children.keys(), include);
    }
  }

  /** The related rows in their order, by the value that ties them to a parent. */
  #fetch(include: Include, keys: unknown[]): Promise<Map<unknown, Values[]>> {
    const { target } = include.link;
    return target.reading(async (run) => {
      const reader = new RowReader(target, include);
      const { records } = await run(statementOf(include, reader, keys, this.#most + 1));
      this.#refuseOver(records.length);

      const [holder, tie] = tieOf(include);
      const rows = new Map<unknown, Values>();
      const found = new Map<unknown, Values[]>();
      for (const record of records) {
        // The id is always the first column.
        const row = rows.get(record[0]) ?? reader.read(record);
        rows.set(record[0], row);
        const parent = holder.layout.decode(tie, record.at(-1));
        if (!found.get(parent)?.push(row)) found.set(parent, [row]);
      }
      return found;
    });
  }

  #refuseOver(rows: number): void {
    if (rows > this.#most)
      throw badQuery('include', `would load more than ${this.#most} rows. Ask for fewer at a time`);
  }
}

/**
 * Gives rows their relations, and leaves them only the selected fields. Past `most` included rows it is a 400,
 * and never a short list.
 */
export async function project(
  table: Table,
  rows: readonly Values[],
  projection: Projection,
  most: number,
): Promise<void> {
  const { includes } = projection;
  if (includes?.size) await new Loader(most).load(new Map(rows.map((row) => [row, 1])), includes);
  trim(table, rows, projection);
}
