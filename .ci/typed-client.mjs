// Follows the recipe for a typed client in a new app. Usage: node .ci/typed-client.mjs <tarball>
import path from 'node:path';
import { followPage } from './follow-page.mjs';
import { bench, sh } from './workbench.mjs';

sh(bench, 'npx --yes --package "$RAVEL" ravel new library');
sh(path.join(bench, 'library'), 'npm install');
const { server } = await followPage('docs/recipes/typed-client.md', path.join(bench, 'library'));
await server.stop();
console.log('The typed client works.');
