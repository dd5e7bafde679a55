import { sql, type RawBuilder } from 'kysely';
import type { Dialect } from '../../sql';
import type { Condition } from './conditions';
import { globFor, regexFor } from './contains';

export type Test = RawBuilder<boolean>;

const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' };

/** Tests for any of the whole numbers. They are written into the SQL, so no limit on parameters applies. */
export function isAmong(column: RawBuilder<unknown>, numbers: Iterable<unknown>): Test {
  const list = Array.from(numbers, (each) => BigInt(each as number)).join(',');
  return list ? sql`${column} in (${sql.raw(list)})` : sql`1 = 0`;
}

function contains({ name, spec, value }: Condition, table: string, dialect: Dialect): Test {
  const column = sql.id(table, name);
  if (!spec.item) {
    if (dialect === 'sqlite') return sql`${column} glob ${globFor(value as string)}`;
    // The flag keeps MySQL from adding a folding of its own.
    if (dialect === 'mysql') return sql`${column} regexp ${`(?-i)${regexFor(value as string)}`}`;
    return sql`${column} ~ ${regexFor(value as string)}`;
  }
  const json = JSON.stringify(value);
  if (dialect === 'postgres') return sql`${column} @> ${`[${json}]`}`;
  if (dialect === 'mysql') return sql`json_contains(${column}, ${json})`;
  return sql`exists (select 1 from json_each(${column}) as "each item" where "each item".value = ${json} ->> '$')`;
}

function testOf(condition: Condition, table: string, dialect: Dialect): Test {
  const { name, spec, operator, value } = condition;
  const column = sql.id(table, name);
  switch (operator) {
    case 'eq':
      return value === null ? sql`${column} is null` : sql`${column} = ${value}`;
    case 'ne':
      return value === null ? sql`${column} is not null` : sql`(${column} <> ${value} or ${column} is null)`;
    case 'in': {
      const values = (value as unknown[]).filter((each) => each !== null);
      const isListed: Test =
        spec.kind === 'int' || values.length === 0
          ? isAmong(column, values)
          : sql`${column} in (${sql.join(values)})`;
      return values.length < (value as unknown[]).length ? sql`(${isListed} or ${column} is null)` : isListed;
    }
    case 'contains':
      return contains(condition, table, dialect);
    default:
      return sql`${column} ${sql.raw(SIGNS[operator])} ${value}`;
  }
}

export const testsOf = (conditions: readonly Condition[], table: string, dialect: Dialect): Test[] =>
  conditions.map((condition) => testOf(condition, table, dialect));
