// Source folders import each other through their index.ts. Left as they are, the published declarations would lead
// a user's compiler through each index to the whole folder, and so to types that are internal or belong to
// libraries that the user lacks. This points every such import at the file that declares the name.
import fs from 'node:fs';
import path from 'node:path';
import { entryPoints, filesIn, read, ROOT, write } from './project.mjs';

const LISTED = /^(import|export)( type)? \{([^}]*)\} from ['"](\.[^'"]*)['"];$/gm;
const INLINE = /import\(['"](\.[^'"]*)['"]\)\.(\w+)/g;

const itemsOf = (list) =>
  [...list.matchAll(/(type )?(\w+)(?: as (\w+))?/g)].map(([text, , name, alias = name]) => ({
    text,
    name,
    alias,
  }));

export function narrowDeclarations() {
  const published = entryPoints().map(({ source }) => `dist/${source.replace(/\.ts$/, '.d.ts')}`);

  /** The unpublished index that a specifier leads to, if it leads to one. */
  function indexAt(file, specifier) {
    const base = path.posix.join(path.posix.dirname(file), specifier).replace(/\.js$/, '');
    const target = [`${base}.d.ts`, `${base}/index.d.ts`].find((each) =>
      fs.existsSync(path.join(ROOT, each)),
    );
    const isIndex = /^dist\/lib\/[\w/-]+\/(index|internal)\.d\.ts$/.test(target);
    return isIndex && !published.includes(target) ? target : undefined;
  }

  function narrowed(file, specifier, name) {
    const index = indexAt(file, specifier);
    const [, , , , source] =
      (index &&
        [...read(index).matchAll(LISTED)].find(([, , , list]) =>
          itemsOf(list).some((item) => item.name === name && item.alias === name),
        )) ||
      [];
    if (!source) return specifier;
    const relative = path.posix.relative(
      path.posix.dirname(file),
      path.posix.join(path.posix.dirname(index), source),
    );
    return narrowed(file, relative.startsWith('.') ? relative : `./${relative}`, name);
  }

  for (const file of filesIn('dist', '.d.ts')) {
    const text = read(file);
    const updated = text
      .replace(LISTED, (whole, verb, type = '', list, specifier) => {
        if (!indexAt(file, specifier)) return whole;
        const lineOf = ({ text, name }) =>
          `${verb}${type} { ${text} } from '${narrowed(file, specifier, name)}';`;
        return itemsOf(list).map(lineOf).join('\n');
      })
      .replace(INLINE, (_, specifier, name) => `import("${narrowed(file, specifier, name)}").${name}`);
    if (updated !== text) write(file, updated);
  }
}
