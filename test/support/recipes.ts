import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import ts from 'typescript';
import { PROJECT, project } from './folder';

/** Compiles the block of a page that begins `// <file>` into a project, and gives its folder and the block's exports. */
export function loadBlock(page, file, packages = []) {
  const blocks = [...fs.readFileSync(path.join(PROJECT, page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms)];
  const source = blocks.find(([, text]) => text.startsWith(`// ${file}\n`))?.[1];
  assert.ok(source, `${page} has no block named ${file}.`);
  const code = ts.transpile(source, { target: 'es2022', module: 'commonjs', esModuleInterop: true });
  const root = project({ 'block.cjs': code }, packages);
  return { root, exports: createRequire(__filename)(path.join(root, 'block.cjs')) };
}
