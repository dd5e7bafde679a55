import { sql } from 'kysely';
import { suggest } from '../errors/suggest';
import type { Values } from './field-spec';
import { badQuery } from './issues';
import { columnsOf, type Selection } from './query/select';
import { isAmong } from './query/where-sql';
import type { Relation } from './relations';
import type { Table } from './table';

const DEEPEST = 3;
/** The column that says which parent a record was read for. No field can have its name. */
const PARENT = 'parent id';

/** The relations to load from one table, by name. */
export type Includes = Map<string, { relation: Relation; target: Table; below: Includes }>;

/** Rows, each with the number of times that it appears in the whole result. */
type Appearances = Map<Values, number>;

export function parseIncludes(table: Table, paths: unknown = []): Includes {
  if (!Array.isArray(paths) || paths.some((path) => typeof path !== 'string'))
    throw badQuery('include', "must be a list of relations, such as ['team.players']");
  const root: Includes = new Map();
  for (const path of paths as string[]) {
    const names = path.split('.');
    if (names.length > DEEPEST) throw badQuery(`include.${path}`, `goes more than ${DEEPEST} relations deep`);
    let [from, level] = [table, root];
    for (const name of names) {
      const [relation, target] = [from.definition.relations.get(name), from.targets.get(name)];
      if (!relation || !target) {
        const advice = suggest(name, from.targets.keys()).replace(/^ Did you mean (.*)\?$/, ', though $1 is');
        throw badQuery(`include.${path}`, `is not a relation of ${from.name}${advice}`);
      }
      const node = level.get(name) ?? { relation, target, below: new Map() as Includes };
      level.set(name, node);
      [from, level] = [target, node.below];
    }
  }
  return root;
}

/** Loads relations into rows: one query for each relation, and a bound on the rows in all. */
class Loader {
  readonly #most: number;
  #loaded = 0;

  constructor(most: number) {
    this.#most = most;
  }

  async load(parents: Appearances, includes: Includes): Promise<void> {
    for (const [name, { relation, target, below }] of includes) {
      const key = relation.kind === 'belongsTo' ? relation.key : 'id';
      const ids = new Set([...parents.keys()].map((row) => row[key]).filter((id) => id !== null));
      const found = ids.size > 0 ? await this.#fetch(relation, target, ids) : undefined;
      const isMany = relation.kind === 'hasMany' || relation.kind === 'manyToMany';

      const children: Appearances = new Map();
      for (const [parent, times] of parents) {
        const rows = [...(found?.get(parent[key]) ?? [])].slice(0, isMany ? undefined : 1);
        parent[name] = isMany ? rows : (rows[0] ?? null);
        // A row that is shared is loaded once, but serialised each time.
        for (const row of rows) children.set(row, (children.get(row) ?? 0) + times);
        this.#loaded += rows.length * times;
        this.#refuseOver(this.#loaded);
      }
      await this.load(children, below);
    }
  }

  /** The related rows in the order of their ids, by the value that ties them to a parent. */
  async #fetch(
    { kind, key, through }: Relation,
    target: Table,
    ids: Set<unknown>,
  ): Promise<Map<unknown, Set<Values>>> {
    const { database, name, definition } = target;
    const tie = sql.id(through?.table ?? name, kind === 'belongsTo' ? 'id' : key);
    const all = database.builder
      .selectFrom(name)
      .select([...columnsOf(definition, database.dialect), tie.as(PARENT)]);
    const joined = through
      ? all.innerJoin(through.table, (join) =>
          join.onRef(sql.id(through.table, through.to), '=', sql.id(name, 'id')),
        )
      : all;
    const query = joined
      .where(isAmong(tie, ids))
      .orderBy(sql.id(name, 'id'))
      .limit(sql.lit(this.#most + 1));
    const { rows: records } = await database.join((run) => run(query), true);
    this.#refuseOver(records.length);

    const rows = new Map<unknown, Values>();
    const found = new Map<unknown, Set<Values>>();
    for (const record of records) {
      const row = rows.get(record.id) ?? target.rows.decode(record);
      rows.set(record.id, row);
      const parent = Number(record[PARENT]);
      found.set(parent, (found.get(parent) ?? new Set<Values>()).add(row));
    }
    return found;
  }

  #refuseOver(rows: number): void {
    if (rows > this.#most)
      throw badQuery('include', `would load more than ${this.#most} rows. Ask for fewer at a time`);
  }
}

/** Puts the relations into the rows. Past `most` included rows it is a 400, and never a short list. */
export function include(rows: readonly Values[], includes: Includes, most: number): Promise<void> {
  return new Loader(most).load(new Map(rows.map((row) => [row, 1])), includes);
}

/** Reads rows with their relations, all in one transaction. */
export function readWith(
  table: Table,
  selection: Selection,
  includes: Includes,
  most: number,
): Promise<Values[]> {
  if (includes.size === 0) return table.read(selection);
  return table.database.join(async (run) => {
    const rows = await table.select(run, selection);
    await include(rows, includes, most);
    return rows;
  }, true);
}
