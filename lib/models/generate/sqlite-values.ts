// A SQLite column holds whatever was put in it: Prisma keeps milliseconds in a `datetime`, and a `varchar(10)`
// takes any length. So the values decide the type wherever they contradict the declared one.
import { sql } from 'kysely';
import { parseDate, type Builder } from '../../data/sql';
import type { ActualColumn, ActualTable } from '../catalog';
import { fieldFor } from './field-types';
import { MAX_ROWS_SAMPLED } from './plan';

/** As milliseconds since 1970, this is in 1973. A smaller number is more likely to count seconds or days. */
const MIN_MILLISECONDS = 1e11;
/** The end of the year 9999. */
const MAX_MILLISECONDS = 253_402_300_799_999;

/** What the values of one storage class are like. */
interface Sample {
  storage: 'integer' | 'real' | 'text' | 'blob';
  min: string;
  max: string;
  maxLength: number;
  /** Whether a value has more digits after the point than the column declares. */
  exceedsScale: number;
  /** Whether a value is not JSON. */
  isNotJson: number;
}

function typeOfValues(samples: readonly Sample[]): string {
  const has = (storage: Sample['storage']): boolean => samples.some((each) => each.storage === storage);
  if (has('blob') || has('text') || samples.length === 0) return has('blob') ? 'blob' : 'text';
  if (has('real')) return 'real';
  const size = Math.max(...samples.flatMap(({ min, max }) => [-Number(min) - 1, Number(max)]));
  return size < 2 ** 31 ? 'integer' : size < Number.MAX_SAFE_INTEGER ? 'safeint' : 'bigint';
}

function suits(
  column: ActualColumn,
  { storage, min, max, maxLength, exceedsScale, isNotJson }: Sample,
): boolean {
  const { kind, options } = fieldFor(column, 'sqlite') ?? {};
  const bothEnds = (test: (value: string) => unknown): boolean => Boolean(test(min) && test(max));
  if (storage === 'blob') return false;
  switch (kind) {
    case 'int':
      return storage === 'integer' && bothEnds((value) => Number(value) === (Number(value) | 0));
    case 'bigint':
      return storage === 'integer';
    case 'float':
      return (
        storage === 'real' ||
        (storage === 'integer' && bothEnds((value) => Number.isSafeInteger(Number(value))))
      );
    case 'decimal':
      return storage === 'text' ? column.type.startsWith('decimal text') : !exceedsScale;
    case 'bool':
      return bothEnds((value) => /^(?:0|1|t|f|true|false)$/i.test(value));
    case 'date':
      return storage === 'text' && bothEnds(parseDate);
    case 'dateOnly':
      return storage === 'text' && maxLength === 10 && bothEnds(parseDate);
    case 'uuid':
      return storage === 'text' && bothEnds(({ length }) => length === 36);
    case 'json':
      return !isNotJson;
    default:
      return kind === 'text' || (kind === 'string' && maxLength <= Number(options?.max ?? 255));
  }
}

const isMilliseconds = ({ storage, min, max }: Sample): boolean => {
  const size = Math.max(-Number(min), Number(max));
  return storage === 'integer' && size >= MIN_MILLISECONDS && size <= MAX_MILLISECONDS;
};

async function withTypeOfValues(db: Builder, table: string, column: ActualColumn): Promise<ActualColumn> {
  const { kind, options } = fieldFor(column, 'sqlite') ?? {};
  if (!kind && /blob|binary/.test(column.type)) return column;
  // A Model reads 15 digits of a double, so what arithmetic leaves beyond those doesn't count.
  const exceedsScale = sql`typeof(v) = 'real' and printf('%.15g', v) <> printf('%.15g', round(v, ${sql.lit(Number(options?.scale ?? 0))}))`;
  const { rows } =
    await sql<Sample>`select typeof(v) as storage, substr(min(v), 1, 64) as min, substr(max(v), 1, 64) as max,
      max(length(v)) as maxLength, max(${kind === 'decimal' ? exceedsScale : sql`0`}) as "exceedsScale",
      max(${kind === 'json' ? sql`not json_valid(v)` : sql`0`}) as "isNotJson"
    from (select ${sql.id(column.name)} as v from ${sql.id(table)} limit ${sql.lit(MAX_ROWS_SAMPLED)})
    where v is not null group by 1`.execute(db);
  if (kind && rows.every((sample) => suits(column, sample))) return column;
  // A `date` column may hold times too. Prisma writes milliseconds, beside the text of SQLite's own defaults.
  const asInstant = { ...column, declared: 'datetime' };
  const holdsInstants =
    (kind === 'date' || kind === 'dateOnly') &&
    rows.some((sample) => suits(asInstant, sample)) &&
    rows.every((sample) => suits(asInstant, sample) || isMilliseconds(sample));
  return holdsInstants ? asInstant : { ...column, declared: typeOfValues(rows) };
}

/** The table, with each column's type replaced where its values need another. */
export async function withSqliteValueTypes(db: Builder, table: ActualTable): Promise<ActualTable> {
  const columns: ActualColumn[] = [];
  for (const column of table.columns) columns.push(await withTypeOfValues(db, table.name, column));
  return { ...table, columns };
}
