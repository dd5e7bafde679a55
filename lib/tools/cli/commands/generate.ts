import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../../../../decorators/usage-error';
import { asFolder } from '../../../core/config';
import { locateApp, searchForApp, withExtension, type AppPlace } from '../locate';
import { sourceStyleOf, formatted, specifier, toCommonJs } from '../scaffold/source-style';
import { namesFor } from '../scaffold/names';
import { render } from '../scaffold/templates';
import { announce, writeNew } from '../scaffold/write';
import { note, shown } from '../terminal';

/** For each kind, the app's method that registers it. That is also the name of its folder. */
const METHODS = {
  module: 'modules',
  routes: 'routes',
  resource: 'resources',
  model: 'modules',
  job: 'modules',
  channel: 'routes',
} as const;
type Kind = keyof typeof METHODS;

export const KINDS = Object.keys(METHODS);

/** Where an app would be, in a folder that has none yet. */
function placeForApp(): AppPlace {
  const project = process.cwd();
  return { project, file: path.join(asFolder(path.join(project, 'src')) ?? project, 'app.ts') };
}

/** Where files of a kind go. */
export function folderFor(kind: Kind, app: AppPlace): string {
  const beside = (name: string): string => path.join(path.dirname(app.file), name);
  const hasOwnFolder = kind === 'model' || kind === 'job' || kind === 'channel';
  return (hasOwnFolder && asFolder(beside(`${kind}s`))) || beside(METHODS[kind]);
}

function refuseIfExists(file: string): void {
  const existing = withExtension(file.slice(0, -path.extname(file).length));
  if (!existing) return;
  throw new UsageError(
    'RAVEL_FILE_EXISTS',
    `${shown(existing)} already exists, so nothing was written. Choose another name, or remove it first.`,
  );
}

/** `ravel generate` */
export async function generate(kind: Kind, name: string, given: string | undefined): Promise<void> {
  const { segments, className, table } = namesFor(name, kind);
  const app = given === undefined ? (searchForApp() ?? placeForApp()) : locateApp(given);
  const { extension, isTypeScript, usesRequire } = sourceStyleOf(app.file);
  const folder = folderFor(kind, app);
  const file = path.join(folder, ...segments) + extension;
  const test = path.join(app.project, 'test', [...segments, kind, 'test'].join('.') + extension);
  [file, test].forEach(refuseIfExists);

  // The app is read and not run, so that a file can be added while the app is broken.
  const appSource = fs.existsSync(app.file) ? fs.readFileSync(app.file, 'utf8') : '';
  const isNamedExport = /export const app\b|exports\.app\b|(export|exports =) \{ app\b/.test(appSource);
  const values = {
    className,
    table,
    name: segments.join('.'),
    path: `/${segments.join('/')}`,
    source: specifier(test, file),
    appSource: specifier(test, app.file),
    appBinding: isNamedExport && !/export default|as default/.test(appSource) ? '{ app }' : 'app',
  };
  const sourceOf = (target: string, template: string): Promise<string> => {
    const source = render(path.join('generate', template), values);
    return formatted(target, usesRequire ? toCommonJs(source) : source);
  };
  const files = new Map([
    [file, await sourceOf(file, `${kind}.${isTypeScript ? 'ts' : 'js'}`)],
    [test, await sourceOf(test, `${kind}.test`)],
  ]);
  writeNew(files);
  for (const each of files.keys()) announce(each);

  const folderName = path.basename(folder);
  if (!new RegExp(`\\b${folderName}/?['"\`]`).test(appSource)) {
    note(`Register its folder in ${shown(app.file)}: app.${METHODS[kind]}('./${folderName}')`);
  }
  if (kind === 'channel') note('It needs: npm install socket.io && npm install --save-dev socket.io-client');
  if (kind === 'model')
    note(`Give it its fields, then: ravel migrate make ${segments.join('-')} && ravel migrate up`);
}
