import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { Restarter } from '../dev/restarter';
import { tsxEnvironment } from '../load-app';
import { locateApp, withExtension } from '../locate';
import { note, paint, shown } from '../terminal';

const WATCHED = /\.([cm]?[jt]s|[jt]sx)$|^(\.env|\.ravelrc(\..+)?|package\.json|tsconfig\.json)$/;
const TESTS = /\.(test|spec)\./;
const UNWATCHED_FOLDER = /^(\..+|node_modules|__tests__)$/;
const UNWATCHED_AT_TOP = ['dist', 'build', 'coverage', 'test', 'tests'];

const log = (message: string): void => note(paint('dim', `ravel dev: ${message}`, process.stderr));

/** Node's arguments: for the main file beside the app, or for a stand-in that starts the app. */
function scriptFor(file: string): string[] {
  const { dir, name } = path.parse(file);
  const main = name === 'main' ? file : name === 'app' && withExtension(path.join(dir, 'main'));
  return main ? [main] : [path.join(__dirname, '../dev/start.js'), file];
}

/** `ravel dev` */
export async function dev(given: string | undefined): Promise<void> {
  const { file, project } = locateApp(given);
  const tsx = pathToFileURL(require.resolve('tsx')).href;
  const restarter = new Restarter(
    ['--require', path.join(__dirname, '../dev/close-on-disconnect.js'), '--import', tsx, ...scriptFor(file)],
    { cwd: project, env: { ...process.env, ...tsxEnvironment(file) } },
    (how) => log(`the app ${how}. It starts again when a file changes.`),
  );

  const isUnwatched = (folder: string): boolean =>
    !file.startsWith(folder + path.sep) &&
    (UNWATCHED_FOLDER.test(path.basename(folder)) ||
      UNWATCHED_AT_TOP.includes(path.relative(project, folder)));
  const isWatched = (name: string): boolean => WATCHED.test(name) && !TESTS.test(name);
  const { watch } = require('chokidar') as typeof import('chokidar');
  const watcher = watch(project, {
    ignoreInitial: true,
    ignorePermissionErrors: true,
    ignored(entry, stats) {
      if (!stats) return false;
      return stats.isFile() ? !isWatched(path.basename(entry)) : isUnwatched(path.resolve(entry));
    },
  });
  watcher.on('error', (error) => log(`a change may go unseen: ${String(error)}`));
  watcher.on('all', (event, entry) => {
    if (!event.endsWith('Dir')) restarter.restart(() => log(`${shown(entry)} changed. Restarting.`));
  });
  await new Promise<void>((resolve) => watcher.once('ready', resolve));

  restarter.start();
  // The signal listeners are never removed, because npm repeats the Ctrl+C that the terminal has already sent.
  await new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  await Promise.all([watcher.close(), restarter.end()]);
}
