// Follows docs/tutorial.md, block by block. Usage: node .ci/tutorial.mjs <tarball>
import assert from 'node:assert/strict';
import { followPage } from './follow-page.mjs';
import { bench, sh } from './workbench.mjs';

const { cwd, server } = await followPage('docs/tutorial.md', bench);

// What the page promises beside its blocks.
assert.match(await (await fetch(`http://${server.host}/docs`)).text(), /<html/i);
await server.stop();
const { paths } = JSON.parse(sh(cwd, 'npx ravel openapi'));
assert.equal(paths['/users'].post.summary, 'Sign up');
assert.ok(paths['/notes/{id}'].patch.security.length > 0);
sh(cwd, 'npm run format:check');
console.log('The tutorial works.');
