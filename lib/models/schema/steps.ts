// A step is a chain of calls to Kysely, kept as data: `sync models` runs it, and a migration prints it.
import { inspect } from 'node:util';
import { sql } from 'kysely';
import type { Builder, Dialect } from '../../data/sql';

/** A longer chain is printed one call to a line. */
const MAX_LINE_LENGTH = 104;

export type Call = readonly [method: string, ...args: unknown[]];

/** What a migration's function is given, by the names under which its source uses them. */
export type Tool = 'db' | 'sql' | 'dialect' | 'database' | 'rebuildColumn';

/** The values of the tools that a step's arguments depend on. */
export interface StepContext {
  readonly dialect: Dialect;
  /** The name of the connection's own MySQL database. */
  readonly database: string;
}

/** An argument that is not a constant. It has its source for a migration, and a value for `sync models`. */
export class Expression {
  constructor(
    readonly source: string,
    readonly tools: readonly Tool[],
    readonly evaluate: (context: StepContext) => unknown,
    /** The same argument where only some of the databases are possible. */
    readonly narrow?: (dialects: readonly Dialect[]) => unknown,
  ) {}
}

/** A test of `dialect`, as a migration's `if` writes it. */
type Condition = readonly [operator: '===' | '!==', dialect: Dialect];

export interface Step {
  /** With `'tools'`, the only call is to one of the migration's tools. */
  readonly on: 'db' | 'db.schema' | 'sql' | 'tools';
  readonly calls: readonly Call[];
  /** Set when not every database needs the step. */
  readonly when?: Condition;
}

export const ddl = (...calls: Call[]): Step => ({ on: 'db.schema', calls });

/** A statement that Kysely has no builder for. */
export const rawStatement = (text: string): Step => ({ on: 'sql', calls: [['raw', text]] });

const DIALECTS: readonly Dialect[] = ['postgres', 'mysql', 'sqlite'];
const dialectsWhere = ([operator, dialect]: Condition): Dialect[] =>
  operator === '===' ? [dialect] : DIALECTS.filter((each) => each !== dialect);

/** TypeScript refuses a test for a database that the enclosing `if` has ruled out. */
const narrowed = (calls: readonly Call[], dialects: readonly Dialect[]): Call[] =>
  calls.map(([method, ...args]) => [
    method,
    ...args.map((arg) => (arg instanceof Expression && arg.narrow ? arg.narrow(dialects) : arg)),
  ]);

function conditional(when: Condition, { on, calls }: Step): Step {
  return { on, calls: narrowed(calls, dialectsWhere(when)), when };
}

export const only = (dialect: Dialect, step: Step): Step => conditional(['===', dialect], step);
export const unless = (dialect: Dialect, step: Step): Step => conditional(['!==', dialect], step);

const valueOf = (arg: unknown, context: StepContext): unknown =>
  arg instanceof Expression ? arg.evaluate(context) : arg;

const toolsIn = (args: readonly unknown[]): Tool[] =>
  args.flatMap((arg) => (arg instanceof Expression ? arg.tools : []));

/** A value as source. */
export function printValue(value: unknown): string {
  if (value instanceof Expression) return value.source;
  if (value instanceof Date) return `new Date('${value.toISOString()}')`;
  // These two characters end a line of JavaScript, and so would end a comment.
  return inspect(value, { breakLength: Infinity, compact: true, maxStringLength: null }).replace(
    /[\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16)}`,
  );
}

const printCall = ([method, ...args]: Call): string => `.${method}(${args.map(printValue).join(', ')})`;

function chain(start: unknown, calls: readonly Call[], context: StepContext): unknown {
  return calls.reduce((target, [method, ...args]) => {
    const call = (target as Record<string, () => unknown>)[method] as () => unknown;
    return Reflect.apply(
      call,
      target,
      args.map((arg) => valueOf(arg, context)),
    ) as unknown;
  }, start);
}

/** A function of a column's builder: `(column) => column.notNull()`. */
export const onColumn = (calls: readonly Call[]): Expression =>
  new Expression(
    `(column) => column${calls.map(printCall).join('')}`,
    toolsIn(calls.flat()),
    (context) => (column: unknown) => chain(column, calls, context),
    (dialects) => onColumn(narrowed(calls, dialects)),
  );

/** SQL that Kysely has no method for. */
export const rawSql = (text: string): Expression =>
  new Expression(`sql.raw(${printValue(text)})`, ['sql'], () => sql.raw(text));

export const identifier = (name: string): Expression =>
  new Expression(`sql.id(${printValue(name)})`, ['sql'], () => sql.id(name));

/** A name inside the connection's own MySQL database, which is called differently in each environment. */
export const inOwnDatabase = (name: string): Expression =>
  new Expression(
    `database + ${printValue(`.${name}`)}`,
    ['database'],
    ({ database }) => `${database}.${name}`,
  );

/** An argument that may differ by database. Where it doesn't, the source has only the value. */
export function perDialect(valueFor: (dialect: Dialect) => unknown, dialects = DIALECTS): unknown {
  const sourceFor = (dialect: Dialect): string => printValue(valueFor(dialect));
  if (new Set(dialects.map(sourceFor)).size === 1) return valueFor(dialects[0] as Dialect);
  const isUnlikeOthers = (dialect: Dialect): boolean =>
    dialects.every((other) => other === dialect || sourceFor(other) !== sourceFor(dialect));
  const tested = dialects.findLast(isUnlikeOthers) as Dialect;
  const others = perDialect(
    valueFor,
    dialects.filter((each) => each !== tested),
  );
  return new Expression(
    `dialect === '${tested}' ? ${sourceFor(tested)} : ${printValue(others)}`,
    ['dialect', ...toolsIn(dialects.map(valueFor))],
    (context) => valueOf(valueFor(context.dialect), context),
    (fewer) => perDialect(valueFor, fewer),
  );
}

/** Runs a step, if this database needs it. `sync models` has no step on `'tools'`. */
export async function runStep(db: Builder, { on, calls, when }: Step, context: StepContext): Promise<void> {
  if (when && !dialectsWhere(when).includes(context.dialect)) return;
  if (on === 'sql') await chain(sql, [...calls, ['execute', db]], context);
  else await chain(on === 'db' ? db : db.schema, [...calls, ['execute']], context);
}

/** The tools that a step's source uses. */
export function toolsOf({ on, calls, when }: Step): Tool[] {
  const start = on === 'tools' ? (calls[0]?.[0] as Tool) : 'db';
  return [
    start,
    ...(on === 'sql' ? [on] : []),
    ...toolsIn(calls.flat()),
    ...(when ? (['dialect'] as const) : []),
  ];
}

function printChain({ on, calls }: Step): string[] {
  if (on === 'tools') return calls.map((call) => `await ${printCall(call).slice(1)};`);
  const links = [...calls.map(printCall), on === 'sql' ? '.execute(db);' : '.execute();'];
  const whole = `await ${on}${links.join('')}`;
  return whole.length <= MAX_LINE_LENGTH ? [whole] : [`await ${on}`, ...links.map((link) => `  ${link}`)];
}

/** A step as lines of source. */
export function printStep(step: Step): string[] {
  const lines = printChain(step);
  const { when } = step;
  return when ? [`if (dialect ${when[0]} '${when[1]}') {`, ...lines.map((line) => `  ${line}`), '}'] : lines;
}
