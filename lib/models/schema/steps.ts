// A step is a chain of calls to Kysely, kept as data: `sync models` runs it, and a migration prints it.
import { inspect } from 'node:util';
import type { Builder, Dialect } from '../../sql';

export type Call = readonly [method: string, ...args: unknown[]];

/** An argument that is a function of a column's builder: `(column) => column.notNull()`. */
export class Callback {
  constructor(readonly calls: readonly Call[]) {}
}

export interface Step {
  readonly on: 'db' | 'db.schema';
  readonly calls: readonly Call[];
  /** Set when not every database needs it. */
  readonly when?: readonly ['===' | '!==', Dialect];
}

export const ddl = (...calls: Call[]): Step => ({ on: 'db.schema', calls });
export const only = (dialect: Dialect, step: Step): Step => ({ ...step, when: ['===', dialect] });
export const unless = (dialect: Dialect, step: Step): Step => ({ ...step, when: ['!==', dialect] });

function chain(start: unknown, calls: readonly Call[]): unknown {
  return calls.reduce((target, [method, ...args]) => {
    const values = args.map((arg) =>
      arg instanceof Callback ? (column: unknown) => chain(column, arg.calls) : arg,
    );
    return Reflect.apply(
      (target as Record<string, () => unknown>)[method] as () => unknown,
      target,
      values,
    ) as unknown;
  }, start);
}

/** Runs a step that every database needs. */
export async function runStep(db: Builder, { on, calls }: Step): Promise<void> {
  await chain(on === 'db' ? db : db.schema, [...calls, ['execute']]);
}

function printValue(value: unknown): string {
  if (value instanceof Callback) return `(column) => column${value.calls.map(printCall).join('')}`;
  if (value instanceof Date) return `new Date('${value.toISOString()}')`;
  // These two end a line of JavaScript, and so would end a comment.
  return inspect(value, { breakLength: Infinity, maxStringLength: null }).replace(
    /[\u2028\u2029]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16)}`,
  );
}

function printCall([method, ...args]: Call): string {
  return `.${method}(${args.map(printValue).join(', ')})`;
}

/** A step as lines of source. */
export function printStep({ on, calls, when }: Step): string[] {
  const links = [...calls.map(printCall), '.execute();'];
  const start = `await ${on}`;
  const whole = start + links.join('');
  const lines = whole.length <= 104 ? [whole] : [start, ...links.map((link) => `  ${link}`)];
  return when ? [`if (dialect ${when[0]} '${when[1]}') {`, ...lines.map((line) => `  ${line}`), '}'] : lines;
}
