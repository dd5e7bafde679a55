import { sql } from 'kysely';
import type { Builder } from '../../data/sql';
import { rowsOf, emptyTable, groupBy, typesOf } from './types';
import type { ActualColumn, ActualTable, Catalog, RowSecurityState } from './types';

interface TypeRow {
  id: string;
  /** The type that a domain is based on, or that of an array's items. */
  inner: string | null;
  kind: 'domain' | 'enum' | 'array';
  base: string;
  required: boolean;
  filled: boolean;
  labels: string | null;
}

interface ColumnRow {
  tbl: string;
  name: string;
  declared: string;
  type: string;
  required: boolean;
  filled: ActualColumn['filledBy'] | null;
  collation: string | null;
  dependents: string | null;
}

type KeyRow = Record<
  'tbl' | 'name' | 'col' | 'schema' | 'target' | 'to' | 'onDelete' | 'onUpdate',
  string
> & {
  initially: 'deferred' | 'immediate' | null;
};

const ACTIONS: Record<string, string> = { c: 'cascade', n: 'set null', d: 'set default' };

const TYPES = sql`select t.oid::text as id, case t.typtype when 'd' then t.typbasetype else t.typelem end::text as "inner",
    case t.typtype when 'd' then 'domain' when 'e' then 'enum' else 'array' end as kind,
    format_type(t.typbasetype, t.typtypmod) as base, t.typnotnull as required, t.typdefault is not null as filled,
    (select json_agg(enumlabel order by enumsortorder)::text from pg_enum where enumtypid = t.oid) as labels
  from pg_type t left join pg_type item on item.oid = t.typelem
  where t.typtype in ('d', 'e') or item.typtype in ('d', 'e')`;

/** The views, rules, triggers, policies and functions that use the column `a`. A view depends through its rule. */
const DEPENDENTS = sql`select string_agg(distinct case when r.rulename = '_RETURN'
      then pg_describe_object('pg_class'::regclass, r.ev_class, 0)
      else pg_describe_object(p.classid, p.objid, 0) end, ', ')
  from pg_depend p left join pg_rewrite r on p.classid = 'pg_rewrite'::regclass and r.oid = p.objid
  where p.refclassid = 'pg_class'::regclass and p.refobjid = a.attrelid and p.refobjsubid = a.attnum
    and (p.classid = any ('{pg_rewrite,pg_trigger,pg_policy,pg_proc}'::regclass[])
      or p.classid = 'pg_attrdef'::regclass and p.deptype = 'n')`;

/** Follows domains down to their base type, collecting what each says about nulls and defaults. */
function columnOf(row: ColumnRow, types: ReadonlyMap<string | null, TypeRow>): ActualColumn {
  let { declared, required, filled } = row;
  let labels: string[] | undefined;
  let brackets = '';
  for (let type = types.get(row.type); type; type = types.get(type.inner)) {
    if (type.kind === 'array') brackets += '[]';
    else if (type.kind === 'enum') labels = JSON.parse(type.labels ?? '[]') as string[];
    else {
      declared = type.base + brackets;
      required ||= !brackets && type.required;
      filled ??= !brackets && type.filled ? 'default' : null;
    }
  }
  return {
    name: row.name,
    ...typesOf(declared),
    isNullable: !required,
    filledBy: filled ?? undefined,
    labels,
    collation: row.collation ?? undefined,
    dependents: row.dependents ?? undefined,
  };
}

async function readTables(
  db: Builder,
  schemas: readonly string[] | 'all',
): Promise<Map<string, ActualTable>> {
  const isAsked =
    schemas === 'all'
      ? sql`has_schema_privilege(n.oid, 'usage')`
      : sql`(pg_table_is_visible(c.oid) or n.nspname::text = any (${[...schemas]}::text[]))`;
  const rows = await rowsOf<{ id: string } & Pick<ActualTable, 'schema' | 'name' | 'isDefault' | 'kind'>>(
    db,
    sql`select c.oid::text as id, n.nspname as schema, c.relname as name, pg_table_is_visible(c.oid) as "isDefault",
        case when exists (select 1 from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e')
          then 'internal' when c.relispartition then 'partition' when c.relkind in ('v', 'm') then 'view' else 'table' end as kind
      from pg_class c join pg_namespace n on n.oid = c.relnamespace
      where c.relkind in ('r', 'p', 'v', 'm', 'f') and n.nspname !~ '^pg_' and n.nspname <> 'information_schema' and ${isAsked}
      order by c.relname, n.nspname`,
  );
  return new Map(rows.map(({ id, ...facts }) => [id, emptyTable(facts)]));
}

export async function readPostgres(db: Builder, schemas: readonly string[] | 'all'): Promise<Catalog> {
  const tables = await readTables(db, schemas);
  const ids = sql`any (${[...tables.keys()]}::oid[])`;
  const types = new Map((await rowsOf<TypeRow>(db, TYPES)).map((type) => [type.id, type]));

  const columns = await rowsOf<ColumnRow>(
    db,
    sql`select a.attrelid::text as tbl, a.attname as name, format_type(a.atttypid, a.atttypmod) as declared,
        a.atttypid::text as type, a.attnotnull as required,
        case when a.attgenerated <> '' then 'formula'
          when a.attidentity <> '' or pg_get_expr(d.adbin, d.adrelid) like 'nextval(%' then 'sequence'
          when a.atthasdef then 'default' end as filled,
        (select format('%s.%I', collnamespace::regnamespace, collname) from pg_collation where oid = a.attcollation) as collation,
        (${DEPENDENTS}) as dependents
      from pg_attribute a left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
      where a.attrelid = ${ids} and a.attnum > 0 and not a.attisdropped order by a.attnum`,
  );
  for (const row of columns) tables.get(row.tbl)?.columns.push(columnOf(row, types));

  type IndexFlags = Record<'isUnique' | 'isPrimary' | 'isPartial' | 'isConstraint' | 'isInvalid', boolean>;
  const indexed = await rowsOf<Record<'tbl' | 'name' | 'col', string> & IndexFlags>(
    db,
    sql`select i.indrelid::text as tbl, n.relname as name, coalesce(a.attname, '') as col, i.indisunique as "isUnique",
        i.indisprimary as "isPrimary", i.indpred is not null as "isPartial", not i.indisvalid as "isInvalid",
        exists (select 1 from pg_constraint where conindid = i.indexrelid and contype <> 'f') as "isConstraint"
      from pg_index i join pg_class n on n.oid = i.indexrelid
        cross join unnest(i.indkey) with ordinality as k(number, ordinal)
        left join pg_attribute a on a.attrelid = i.indrelid and a.attnum = k.number
      where i.indrelid = ${ids} and k.ordinal <= i.indnkeyatts order by n.relname, k.ordinal`,
  );
  for (const parts of groupBy(indexed, ({ tbl, name }) => [tbl, name])) {
    const [{ tbl, name, isUnique, isPrimary, isPartial, isConstraint, isInvalid }] = parts;
    const names = parts.map(({ col }) => col);
    tables.get(tbl)?.indexes.push({ name, columns: names, isUnique, isPartial, isConstraint, isInvalid });
    if (isPrimary) tables.get(tbl)?.primaryKey.push(...names);
  }

  // A key to a partitioned table is repeated for each partition, with the original as its parent.
  const keys = await rowsOf<KeyRow>(
    db,
    sql`select k.conrelid::text as tbl, k.conname as name, a.attname as col, n.nspname as schema, t.relname as target,
        b.attname as "to", k.confdeltype::text as "onDelete", k.confupdtype::text as "onUpdate",
        case when k.condeferred then 'deferred' when k.condeferrable then 'immediate' end as initially
      from pg_constraint k cross join unnest(k.conkey, k.confkey) with ordinality as pair(own, referenced, ordinal)
        join pg_class t on t.oid = k.confrelid join pg_namespace n on n.oid = t.relnamespace
        join pg_attribute a on a.attrelid = k.conrelid and a.attnum = pair.own
        join pg_attribute b on b.attrelid = k.confrelid and b.attnum = pair.referenced
      where k.contype = 'f' and k.conparentid = 0 and k.conrelid = ${ids} order by k.conname, pair.ordinal`,
  );
  for (const parts of groupBy(keys, ({ tbl, name }) => [tbl, name])) {
    const [{ tbl, name, schema, target, onDelete, onUpdate, initially }] = parts;
    tables.get(tbl)?.foreignKeys.push({
      name,
      columns: parts.map(({ col }) => col),
      target: { schema, name: target },
      targetColumns: parts.map(({ to }) => to),
      onDelete: ACTIONS[onDelete] ?? 'restrict',
      onUpdate: ACTIONS[onUpdate] ?? 'restrict',
      initially: initially ?? undefined,
    });
  }

  const secured = await rowsOf<{
    tbl: string;
    isEnabled: boolean;
    isForced: boolean;
    policies: string | null;
  }>(
    db,
    sql`select c.oid::text as tbl, c.relrowsecurity as "isEnabled", c.relforcerowsecurity as "isForced", p.policies
      from pg_class c left join (
        select polrelid, json_agg(json_build_object('name', polname, 'condition', pg_get_expr(polqual, polrelid)))::text as policies
        from pg_policy group by polrelid) p on p.polrelid = c.oid
      where c.oid = ${ids} and (c.relrowsecurity or p.policies is not null)`,
  );
  for (const { tbl, policies, ...flags } of secured) {
    const table = tables.get(tbl) as ActualTable;
    table.rowSecurity = { ...flags, policies: JSON.parse(policies ?? '[]') as RowSecurityState['policies'] };
  }

  const all = await rowsOf<{ name: string }>(db, sql`select nspname as name from pg_namespace`);
  return { tables: [...tables.values()], schemas: all.map(({ name }) => name) };
}
