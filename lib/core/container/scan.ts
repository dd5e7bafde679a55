import fs from 'node:fs';
import path from 'node:path';
import { asFile } from '../config';

const EXTENSIONS = ['.js', '.cjs', '.mjs', '.ts', '.cts', '.mts'];
const NOT_CODE = ['.json', '.node'];
const SKIPPED = /^\.|^(__tests__|node_modules)$/;
const SKIPPED_FILE = /\.(test|spec)\.|\.d\.([^.]+\.)?[cm]?ts$/;

/** The extensions of source files, with those that have a `require` hook. */
function extensions(): string[] {
  const hooked = Object.keys(require.extensions ?? {}).filter((each) => !NOT_CODE.includes(each));
  return [...new Set([...EXTENSIONS, ...hooked])];
}

/** A file's name without its source extension, which may have two parts (`.coffee.md`). */
export function stemOf(file: string): string {
  const name = path.basename(file);
  const [extension = ''] = extensions()
    .filter((each) => name.endsWith(each))
    .sort((a, b) => b.length - a.length);
  return name.slice(0, name.length - extension.length);
}

/** The source file at a path whose extension may be missing, or be that of the compiled file. */
export function asSourceFile(place: string): string | undefined {
  const stems = [place, place.replace(/\.[cm]?[jt]s$/, ''), path.join(place, 'index')];
  return [place, ...stems.flatMap((stem) => extensions().map((extension) => stem + extension))].find(asFile);
}

/** Every source file below a folder, in a stable order, each with its dotted name. */
export function scan(folder: string): { file: string; name: string }[] {
  const known = extensions();
  const found: { file: string; name: string }[] = [];
  // Real paths, so that a link to a folder above isn't followed for ever.
  const entered = new Set<string>();

  function walk(at: string, prefix: string): void {
    const real = fs.realpathSync(at);
    if (entered.has(real)) return;
    entered.add(real);
    for (const name of fs.readdirSync(at).sort()) {
      if (SKIPPED.test(name)) continue;
      const file = path.join(at, name);
      const stat = fs.statSync(file, { throwIfNoEntry: false });
      if (stat?.isDirectory()) walk(file, `${prefix}${name}.`);
      else if (stat?.isFile() && !SKIPPED_FILE.test(name) && known.some((each) => name.endsWith(each))) {
        found.push({ file, name: prefix + stemOf(name) });
      }
    }
  }
  walk(folder, '');
  return found;
}
