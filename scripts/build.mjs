// Builds dist/. npm also runs this on a git install and on a linked copy; the second has no sources.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';

const root = path.join(import.meta.dirname, '..');
const dist = path.join(root, 'dist');
const folderOf = (name) => path.dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));

if (fs.existsSync(path.join(root, 'lib'))) {
  // --quick compiles with TypeScript 7, which is several times faster. Releases are built with 6.
  const compiler = process.argv.includes('--quick') ? 'typescript-7' : 'typescript';
  const tsc = path.join(folderOf(compiler), 'bin/tsc');
  fs.rmSync(dist, { recursive: true, force: true });
  try {
    execFileSync(process.execPath, [tsc], { cwd: root, stdio: 'inherit' });
  } catch {
    process.exit(1);
  }
  await import('./write-entries.mjs');

  // Copied, not depended on: swagger-ui-dist has an install script that reports to a third party.
  const served = ['swagger-ui.css', 'swagger-ui-bundle.js', 'favicon-32x32.png'];
  for (const name of [...served, 'LICENSE', 'NOTICE', 'swagger-ui-bundle.js.LICENSE.txt']) {
    fs.cpSync(path.join(folderOf('swagger-ui-dist'), name), path.join(dist, 'lib/openapi/swagger-ui', name));
  }
}
