// Where things are in this repository, for the other scripts.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';

export const ROOT = path.join(import.meta.dirname, '..');
export const SOURCE_FOLDERS = ['decorators', 'lib', 'providers'];

export const read = (file) => fs.readFileSync(path.resolve(ROOT, file), 'utf8');

export function write(file, contents) {
  const target = path.resolve(ROOT, file);
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.writeFileSync(target, contents);
}

/** The folder of an installed package. */
export const folderOf = (name) =>
  path.dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));

/** The files below a folder whose names have the ending, as sorted paths from `root` with forward slashes. */
export function filesIn(folder, ending, root = ROOT) {
  if (!fs.existsSync(path.join(root, folder))) return [];
  return fs
    .readdirSync(path.join(root, folder), { withFileTypes: true })
    .filter(({ name }) => name !== 'node_modules' && !name.startsWith('.'))
    .flatMap((entry) => {
      const file = path.posix.join(folder, entry.name);
      if (entry.isDirectory()) return filesIn(file, ending, root);
      return file.endsWith(ending) ? [file] : [];
    })
    .sort();
}

export const sourceFiles = (root = ROOT) => SOURCE_FOLDERS.flatMap((folder) => filesIn(folder, '.ts', root));

/** The Markdown pages of the project: those at the top, and those below docs/. */
export const pagesOf = (root = ROOT) => [
  ...fs.readdirSync(root).filter((name) => name.endsWith('.md')),
  ...filesIn('docs', '.md', root),
];

/** Each entry point of the package: the name that users import, its built declarations, and its source. */
export function entryPoints(root = ROOT) {
  return Object.entries(JSON.parse(read(path.join(root, 'package.json'))).exports)
    .filter(([entry]) => entry !== './package.json')
    .map(([entry, target]) => {
      // The main entry's own declarations are only a wrapper, which write-entries.mjs makes.
      const types = entry === '.' ? './dist/lib/index.d.ts' : (target.types ?? target.default.types);
      const source = types.replace(/^\.\/dist\/(.*)\.d\.ts$/, '$1.ts');
      return { name: path.posix.join('ravel', entry), types, source };
    });
}

/** The anchor that GitHub gives a heading. */
export const anchorOf = (title) =>
  title
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');
