import type { Change } from '../schema/changes';
import { printStep, type Step } from '../schema/steps';

export interface Style {
  readonly language?: 'ts' | 'js' | undefined;
  /** For JavaScript. TypeScript is always written with `export`. */
  readonly format?: 'esm' | 'commonjs' | undefined;
}

/** The line that heads a step which is left commented out. While it is in a file, no later one repeats the step. */
export const headingOf = ({ summary }: Change): string => `// ${summary}: uncomment to apply.`;

function linesOf(change: Change, direction: 'up' | 'down'): string[] {
  const code = change[direction].flatMap(printStep);
  if (code.length === 0) return [];
  const isUp = direction === 'up';
  if (change.effect === 'risky')
    return [
      isUp ? headingOf(change) : `// If you applied "${change.summary}":`,
      ...code.map((line) => `// ${line}`),
    ];
  const { unfilled } = change;
  const note =
    isUp && unfilled
      ? [`// The rows that are there hold null in ${unfilled.column}. Give them values here.`]
      : [];
  return [...code, ...note];
}

function functionOf(
  direction: 'up' | 'down',
  changes: readonly Change[],
  { language, format }: Style,
): string {
  const blocks = changes.map((change) => linesOf(change, direction)).filter((lines) => lines.length > 0);
  const body = blocks.map((lines) => lines.map((line) => `  ${line}\n`).join('')).join('\n');
  const stepsOf = (all: readonly Change[]): Step[] => all.flatMap((change) => change[direction]);
  const [steps, live] = [stepsOf(changes), stepsOf(changes.filter(({ effect }) => effect !== 'risky'))];
  const asksDialect = (some: Step[]): boolean => some.some(({ when }) => when);

  const parameters = steps.length === 0 ? '' : asksDialect(steps) ? 'db, { dialect }' : 'db';
  // What only commented steps use would otherwise fail a check for unused parameters.
  const unused = [
    live.length === 0 && steps.length > 0 && 'db',
    asksDialect(steps) && !asksDialect(live) && 'dialect',
  ].filter(Boolean);
  const kept = unused.length > 0 ? `  void [${unused.join(', ')}];\n` : '';
  const start =
    language !== 'js'
      ? `export const ${direction}: Migration`
      : format === 'commonjs'
        ? `exports.${direction}`
        : `export const ${direction}`;
  return `${start} = async (${parameters}) => {${body ? '\n' : ''}${body}${kept}};\n`;
}

/** The text of a migration that makes the changes. */
export function sourceOf(changes: readonly Change[], style: Style): string {
  const head = style.language === 'js' ? [] : ["import type { Migration } from 'ravel/models';\n"];
  return [...head, functionOf('up', changes, style), functionOf('down', changes.toReversed(), style)].join(
    '\n',
  );
}
