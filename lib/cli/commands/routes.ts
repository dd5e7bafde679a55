import type { RouteDescription } from '../../kernel';
import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { note, paint, print } from '../terminal';

const HEADINGS = ['VERB', 'PATH', 'HANDLER', 'STEPS'];
const VERBS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'ALL'];

const byPathAndVerb = (a: RouteDescription, b: RouteDescription): number =>
  a.path.localeCompare(b.path, 'en') || VERBS.indexOf(a.verb) - VERBS.indexOf(b.verb);

/** `ravel routes` */
export async function routes(file: string | undefined, options: { json?: boolean }): Promise<void> {
  const all = (await wiredApp(locateApp(file))).describe().routes;
  if (options.json) return print(JSON.stringify(all, null, 2));
  if (all.length === 0) return note('The app has no routes. Add some with: ravel generate resource <name>');

  const rows = all
    .toSorted(byPathAndVerb)
    .map(({ verb, path, handler, steps, status }) => [
      verb,
      path,
      handler,
      status ? `answers ${status}` : steps.join(', '),
    ]);
  const widths = HEADINGS.map((heading, at) =>
    rows.reduce((widest, row) => Math.max(widest, row[at]?.length ?? 0), heading.length),
  );
  const line = (row: string[]): string =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd();
  print(paint('bold', line(HEADINGS)), rows.map(line).join('\n'));
}
