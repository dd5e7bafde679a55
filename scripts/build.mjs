// Brings dist/ up to date. With --quick it compiles with TypeScript 7, which is several times faster.
// Releases are built with TypeScript 6.
import fs from 'node:fs';
import path from 'node:path';

const has = (name) => fs.existsSync(path.join(import.meta.dirname, '..', name));

// npm runs this script as `prepare` on a link to an installed copy, which has no sources. It also runs it
// for `npx ravel` in a clone, where a rebuild would pull dist/ from under the apps that are using it.
const isForNpx =
  process.env.npm_command === 'exec' && process.env.npm_lifecycle_event === 'prepare' && has('dist/index.js');

if (has('lib') && !isForNpx) {
  const { updateDist } = await import('./update-dist.mjs');
  if (!(await updateDist({ quick: process.argv.includes('--quick') }))) process.exitCode = 1;
}
