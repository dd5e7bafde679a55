// Builds dist/ unless it was built from exactly the present sources. A stamp in dist/.build records hashes of
// their contents, since modification times are unreliable after a checkout or a copy.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { COMPILED, writeJavaScript } from './bundle.mjs';
import { narrowDeclarations } from './narrow-declarations.mjs';
import { folderOf, read, ROOT, sourceFiles, write } from './project.mjs';
import { writeEntries } from './write-entries.mjs';

const STAMP = path.join(ROOT, 'dist/.build/stamp.json');
const SETTINGS = [
  'tsconfig.json',
  'package.json',
  'scripts/update-dist.mjs',
  'scripts/bundle.mjs',
  'scripts/write-entries.mjs',
  'scripts/narrow-declarations.mjs',
];

const hash = (texts) => createHash('sha256').update(JSON.stringify(texts)).digest('hex');

function readStamp() {
  try {
    return JSON.parse(read(STAMP));
  } catch {
    return {};
  }
}

/** Swagger UI is copied, not depended on, because its package has an install script that reports to a third party. */
function copySwaggerUi() {
  const from = (name) => fs.readFileSync(path.join(folderOf('swagger-ui-dist'), name));
  const served = ['swagger-ui.css', 'swagger-ui-bundle.js', 'favicon-32x32.png'];
  const encoded = Object.fromEntries(served.map((name) => [name, from(name).toString('base64')]));
  // The served files go in one JSON module, which a bundler can follow.
  write('dist/lib/http/openapi/swagger-ui/files.json', JSON.stringify(encoded));
  for (const name of ['LICENSE', 'NOTICE', 'swagger-ui-bundle.js.LICENSE.txt']) {
    write(`dist/lib/http/openapi/swagger-ui/${name}`, from(name));
  }
}

/** Resolves to whether dist/ is now up to date. The compiler prints its own errors. */
export async function updateDist({ quick }) {
  const files = sourceFiles();
  const compiler = quick ? 'typescript-7' : 'typescript';
  const layout = hash([files, SETTINGS.map(read)]);
  const contents = hash(files.map(read));
  const last = readStamp();
  if (last.layout === layout && last.contents === contents && (quick || last.compiler === compiler))
    return true;

  // An incremental build would leave the output of a deleted file behind.
  const isIncremental = last.layout === layout && last.compiler === compiler;
  if (!isIncremental) fs.rmSync(path.join(ROOT, 'dist'), { recursive: true, force: true });
  // Until the build has succeeded the stamp has no `contents`, so a failed build never counts as up to date.
  write(STAMP, JSON.stringify({ compiler, layout }));
  const tsc = path.join(folderOf(compiler), 'bin/tsc');
  const flags = ['--outDir', COMPILED, '--declarationDir', 'dist'];
  if (quick) flags.push('--incremental', '--tsBuildInfoFile', 'dist/.build/tsc.tsbuildinfo');
  if (spawnSync(process.execPath, [tsc, ...flags], { cwd: ROOT, stdio: 'inherit' }).status !== 0)
    return false;
  narrowDeclarations();
  writeJavaScript();
  await writeEntries();
  copySwaggerUi();
  write(STAMP, JSON.stringify({ compiler, layout, contents }));
  return true;
}
