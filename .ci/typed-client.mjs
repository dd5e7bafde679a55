// Follows the recipe for a typed client in a new app. Usage: node .ci/typed-client.mjs <tarball>
import path from 'node:path';
import { followPage } from './follow-page.mjs';
import { bench, sh } from './workbench.mjs';

// The checkout's own command spares an install. The app gets a packed copy of Ravel all the same.
sh(bench, 'node "$CLI" new library', {
  CLI: path.join(import.meta.dirname, '../dist/lib/tools/cli/main.js'),
});
sh(path.join(bench, 'library'), 'npm install');
const { server } = await followPage('docs/recipes/typed-client.md', path.join(bench, 'library'));
await server.stop();
console.log('The typed client works.');
