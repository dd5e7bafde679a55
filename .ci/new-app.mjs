// Makes a new app from the packed tarball, and uses all of it. Usage: node .ci/new-app.mjs <tarball>
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { bench, forgetNpxCopy, serve, sh } from './workbench.mjs';

sh(bench, 'npx --yes --package "$RAVEL" ravel new "my shop"');
// The app must need nothing of what made it.
forgetNpxCopy();
sh(bench, 'rm "$RAVEL"');

const app = path.join(bench, 'my shop');
sh(app, 'npm install');
for (const what of ['module billing/tax-rates', 'routes status', 'resource invoices', 'model players']) {
  sh(app, `npx --no ravel generate ${what}`);
}
sh(app, 'npx --no ravel migrate make players');
assert.match(sh(app, 'npx --no ravel migrate status'), /^pending .*players$/m);
sh(app, 'npx --no ravel migrate up');
assert.match(sh(app, 'npx --no ravel migrate status'), /^applied .*players/m);
assert.match(sh(app, 'npm test'), /\bpass 7$/m);
for (const script of ['lint', 'format:check', 'build']) sh(app, `npm run ${script}`);
sh(app, 'npx --no ravel check');

async function assertServes({ host }) {
  const get = async (at) => (await fetch(`http://${host}${at}`)).json();
  assert.deepEqual(await get('/greetings?name=Ada'), { message: 'Hello, Ada!' });
  assert.deepEqual(await get('/invoices/7'), { id: '7' });
  assert.ok((await get('/openapi.json')).paths['/status']);
}

const started = await serve(app, 'npm start');
await assertServes(started);
await started.stop();

// The Dockerfile, without Docker: an install from the lock file elsewhere, the files it copies, and its command.
const stage = path.join(bench, 'stage');
fs.renameSync(app, stage);
sh(stage, 'npm ci --omit=dev');
const dockerfile = fs.readFileSync(path.join(stage, 'Dockerfile'), 'utf8');
const image = path.join(bench, 'image');
fs.mkdirSync(path.join(image, /^RUN mkdir (\S+)/m.exec(dockerfile)[1]), { recursive: true });
for (const [, name] of dockerfile.matchAll(/(?<=^COPY --from=build.*) \/app\/(\S+)/gm)) {
  fs.renameSync(path.join(stage, name), path.join(image, name));
}
const command = JSON.parse(/^CMD (.*)$/m.exec(dockerfile)[1]).at(-1);
const contained = await serve(image, command, {
  NODE_ENV: 'production',
  RAVEL_KEYGRIP_KEYS: 'for-this-check',
});
await assertServes(contained);
assert.equal(await contained.stop(), 0);
assert.match(sh(image, 'node_modules/.bin/ravel migrate status dist/app.js'), /^applied .*players/m);
console.log('A new app works.');
