import type { AppDescription, RouteDescription } from '../../../core/kernel';
import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { note, print, printTable } from '../terminal';

const HEADINGS = ['VERB', 'PATH', 'HANDLER', 'STEPS'];
const VERBS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'ALL', 'WS', 'CONNECT', 'MESSAGE'];

/** A route, a plain WebSocket, a channel, or a channel's message, whose name is in `message`. */
type Listed = Omit<RouteDescription, 'verb'> & { verb: string; message?: string };

function listOf({ routes, websockets = [], channels = [] }: AppDescription): Listed[] {
  return [
    ...routes,
    ...websockets.map((each) => ({ verb: 'WS', ...each })),
    ...channels.flatMap(({ path, className, steps, messages }) => [
      { verb: 'CONNECT', path, handler: className, steps },
      ...messages.map(({ name, ...rest }) => ({ verb: 'MESSAGE', path, message: name, ...rest })),
    ]),
  ];
}

const byPathAndVerb = (a: Listed, b: Listed): number =>
  a.path.localeCompare(b.path, 'en') || VERBS.indexOf(a.verb) - VERBS.indexOf(b.verb);

/** `ravel routes` */
export async function routes(file: string | undefined, options: { json?: boolean }): Promise<void> {
  const all = listOf((await wiredApp(locateApp(file))).describe());
  if (options.json) return print(JSON.stringify(all, null, 2));
  if (all.length === 0) return note('The app has no routes. Add some with: ravel generate resource <name>');

  const rows = all
    .toSorted(byPathAndVerb)
    .map(({ verb, path, message, handler, steps, status }) => [
      verb,
      message === undefined ? path : `${path} ${message}`,
      handler,
      status ? `answers ${status}` : steps.join(', '),
    ]);
  printTable(HEADINGS, rows);
}
