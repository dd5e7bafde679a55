import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import ts from 'typescript';
import { PROJECT, project } from './folder';

/** The text of the block of a page whose first line is a comment that names the file. */
export function readBlock(page, file) {
  const blocks = [...fs.readFileSync(path.join(PROJECT, page), 'utf8').matchAll(/^```\w+\n(.*?)^```/gms)];
  const headings = [`// ${file}\n`, `<!-- ${file} -->\n`];
  const source = blocks.find(([, text]) => headings.some((heading) => text.startsWith(heading)))?.[1];
  assert.ok(source, `${page} has no block named ${file}.`);
  return source;
}

/** Compiles the block of a page that begins `// <file>` into a project, and gives its folder and the block's exports. */
export function loadBlock(page, file, packages = []) {
  const source = readBlock(page, file);
  const code = ts.transpile(source, { target: 'es2022', module: 'commonjs', esModuleInterop: true });
  const root = project({ 'block.cjs': code }, packages);
  return { root, exports: createRequire(__filename)(path.join(root, 'block.cjs')) };
}
