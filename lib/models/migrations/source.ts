import { isCommentedOut, type Change } from '../schema/change';
import { printStep, toolsOf, type Tool } from '../schema/steps';

export interface Style {
  readonly language?: 'ts' | 'js' | undefined;
  /** For JavaScript. TypeScript is always written with `export`. */
  readonly format?: 'esm' | 'commonjs' | undefined;
}

const TOOLS: readonly Tool[] = ['sql', 'dialect', 'database', 'rebuildColumn'];

/** A name that the database gave may hold a line break, which would end the comment. */
const comment = (text: string): string => `// ${text.replace(/[\n\r\u2028\u2029]/g, ' ')}`;

/** The line above a step that is commented out. While a file has this line, no later file repeats the step. */
export const headingOf = ({ summary, up }: Change): string =>
  comment(up.length > 0 ? `${summary}: uncomment to apply.` : `${summary}.`);

function linesOf(change: Change, direction: 'up' | 'down'): string[] {
  const { summary, comments = [], unfilled } = change;
  const code = change[direction].flatMap(printStep);
  if (direction === 'down') {
    if (code.length === 0 || !isCommentedOut(change)) return code;
    return [`If you applied "${summary}":`, ...code].map(comment);
  }
  if (isCommentedOut(change)) return [headingOf(change), ...code.map(comment)];
  const notes = unfilled
    ? [`The existing rows hold null in ${unfilled.column.name}. Give them values here.`]
    : [];
  return [...comments.map(comment), ...code, ...notes.map(comment)];
}

function declarationOf(name: string, { language, format }: Style): string {
  if (language !== 'js') return `export const ${name}: Migration`;
  return format === 'commonjs' ? `exports.${name}` : `export const ${name}`;
}

function functionOf(direction: 'up' | 'down', changes: readonly Change[], style: Style): string {
  const blocks = changes.map((change) => linesOf(change, direction)).filter((lines) => lines.length > 0);
  const body = blocks.map((lines) => lines.map((line) => `  ${line}\n`).join('')).join('\n');
  const toolsIn = (some: readonly Change[]): Set<Tool> =>
    new Set(some.flatMap((change) => change[direction].flatMap(toolsOf)));
  const named = toolsIn(changes);
  const used = toolsIn(changes.filter((change) => !isCommentedOut(change)));

  const tools = TOOLS.filter((tool) => named.has(tool));
  let parameters = named.size > 0 ? 'db' : '';
  if (tools.length > 0) parameters += `, { ${tools.join(', ')} }`;
  // What only commented steps use would otherwise fail a check for unused parameters.
  const unused = [...named].filter((tool) => !used.has(tool));
  const kept = unused.length > 0 ? `  void [${unused.join(', ')}];\n` : '';
  return `${declarationOf(direction, style)} = async (${parameters}) => {${body ? '\n' : ''}${body}${kept}};\n`;
}

/** The text of a migration that makes the changes. */
export function sourceOf(changes: readonly Change[], style: Style): string {
  const head = style.language === 'js' ? [] : ["import type { Migration } from 'ravel/models';\n"];
  return [...head, functionOf('up', changes, style), functionOf('down', changes.toReversed(), style)].join(
    '\n',
  );
}
