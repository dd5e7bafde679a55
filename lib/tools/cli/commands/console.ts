import { once } from 'node:events';
import readline from 'node:readline';
import type { REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { internalsOf } from '../../../app/built-ins';
import type { Ravel } from '../../../app/ravel';
import { loadApp } from '../load-app';
import { locateApp } from '../locate';
import { note } from '../terminal';

const camelCase = (name: string): string =>
  name.replace(/[^\p{ID_Continue}$]+(.?)/gu, (_, next: string) => next.toUpperCase());

/** The console's variables: `app`, `modules`, and each Module whose name Node doesn't use already. */
function variablesFor(app: Ravel): Map<string, unknown> {
  const modules = app.describe().modules.map(({ name }) => [name, app.resolve(name)] as const);
  const variables = new Map<string, unknown>([
    ['app', app],
    ['modules', Object.fromEntries(modules)],
  ]);
  const isFree = (name: string): boolean => !variables.has(name) && !(name in globalThis);
  for (const [name, instance] of modules)
    if (isFree(camelCase(name))) variables.set(camelCase(name), instance);

  // A dotted name such as `billing.invoices` is also made a nested variable, unless `billing` is itself a Module.
  const groups = new Map<string, Record<string, unknown>>();
  const groupAt = (segments: string[]): Record<string, unknown> => {
    const group = groups.get(segments.join('.')) ?? (Object.create(null) as Record<string, unknown>);
    groups.set(segments.join('.'), group);
    if (segments.length === 1) variables.set(segments.join(), group);
    else groupAt(segments.slice(0, -1))[segments.at(-1) ?? ''] ??= group;
    return group;
  };
  for (const [name, instance] of modules) {
    const [first = '', ...rest] = name.split('.').map(camelCase);
    const last = rest.pop();
    if (last && (groups.has(first) || isFree(first))) groupAt([first, ...rest])[last] = instance;
  }
  return variables;
}

/** Passes on piped input a line at a time. Node's REPL would not wait for one `await` before the next. */
async function feedLines(server: REPLServer, input: PassThrough): Promise<void> {
  let onPrompt = (): void => {};
  server.displayPrompt = () => onPrompt();
  for await (const line of readline.createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    await new Promise<void>((resolve) => {
      onPrompt = resolve;
      input.write(`${line}\n`);
    });
  }
  input.end();
}

async function runRepl(variables: Map<string, unknown>): Promise<void> {
  const repl = require('node:repl') as typeof import('node:repl');
  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  if (!piped) note(`You have ${[...variables.keys()].join(', ')}. Leave with Ctrl+D.`);
  // The REPL shares the app's globals. Otherwise an object typed into it would not count as a plain object.
  const server = repl.start({
    prompt: piped ? '' : 'ravel> ',
    input: piped ?? process.stdin,
    output: process.stdout,
    terminal: !piped && process.stdout.isTTY,
    useGlobal: true,
  });
  for (const [name, value] of variables) {
    Object.defineProperty(server.context, name, { value, configurable: true, writable: true });
  }
  const exited = once(server, 'exit');
  await (piped ? Promise.race([exited, feedLines(server, piped).then(() => exited)]) : exited);
}

/** `ravel console` */
export async function openConsole(file: string | undefined): Promise<void> {
  const app = await loadApp(locateApp(file));
  try {
    await app.init();
    // The store and the databases, as listen() would start them, but no port and no interval.
    const { parameters, lifecycle } = internalsOf(app, 'The console');
    parameters.checkRequired();
    await lifecycle.startFeatures();
    await runRepl(variablesFor(app));
  } finally {
    await app.close();
  }
}
