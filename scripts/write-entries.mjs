// Writes the entry files that the compiler can't.
import fs from 'node:fs';
import path from 'node:path';
import { folderOf, read } from './project.mjs';

const dist = path.join(import.meta.dirname, '../dist');

/**
 * The main entry, for CommonJS and for ESM, around the one compiled copy of lib/index.ts. TypeScript can't
 * emit a module that is a class and has named exports.
 */
function writeMainEntry() {
  const declarations = fs.readFileSync(path.join(dist, 'lib/index.d.ts'), 'utf8');
  const exported = [...declarations.matchAll(/^export (type )?\{([^}]*)\}/gm)].flatMap(([, allTypes, list]) =>
    [...list.matchAll(/(type )?(\w+)/g)].map(([, type, name]) => ({
      name,
      isType: Boolean(allTypes ?? type),
    })),
  );
  const names = exported.map(({ name }) => name).filter((name) => name !== 'Ravel');
  const values = exported.filter(({ isType }) => !isType).map(({ name }) => name);

  const files = {
    'index.js': `'use strict';
const api = require('./lib/index.js');
module.exports = Object.assign(api.Ravel, api);
`,
    'index.d.ts': `import { Ravel as App, ${names.join(', ')} } from './lib/index.js';
declare class Ravel extends App {}
declare namespace Ravel {
  export { Ravel, ${names.join(', ')} };
}
export = Ravel;
`,
    'index.mjs': `import main from './index.js';
export default main;
export const { ${values.join(', ')} } = main;
`,
    'index.d.mts': `import Ravel from './index.js';
export default Ravel;
export { Ravel };
export { ${names.join(', ')} } from './lib/index.js';
`,
  };
  for (const [name, contents] of Object.entries(files)) fs.writeFileSync(path.join(dist, name), contents);
}

/** A library's licence, as a comment of the kind that minifiers keep. */
const noticeOf = (name) => `/*! Contains ${name}.\n\n${read(path.join(folderOf(name), 'LICENSE'))}*/`;

/** `ravel/client` as one real ES module, which a browser can load with no bundler. */
async function writeBrowserEntry() {
  const source = path.join(dist, '../lib/tools/client/index.ts');
  if (!fs.existsSync(source)) return;
  const { build } = await import('esbuild');
  const outfile = path.join(dist, 'client.mjs');
  await build({
    entryPoints: [source],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'browser',
    target: 'es2022',
    banner: { js: noticeOf('eventsource-parser') },
  });
  fs.writeFileSync(path.join(dist, 'client.d.mts'), "export * from './lib/tools/client/index.js';\n");
}

export async function writeEntries() {
  writeMainEntry();
  await writeBrowserEntry();
  // npm does this on install, but not when a linked checkout is rebuilt.
  fs.chmodSync(path.join(dist, 'lib/tools/cli/main.js'), 0o755);
}
