// Installs the packed tarball, and this repository by a git URL, into empty folders, and serves a request from each.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { bench, sh } from './workbench.mjs';

const MAIN = `
import Ravel, { Resource } from 'ravel';
class Towns extends Resource {
  constructor() { super('/towns'); }
  getAll() { return ['Oslo']; }
}
const app = await new Ravel().set('port', 0).set('host', '127.0.0.1').set('log level', 'none').resource(Towns).init().listen();
console.log(await (await fetch('http://127.0.0.1:' + app.server.address().port + '/towns')).text());
await app.close();
`;

const sources = {
  tarball: `file:${path.resolve(process.argv[2])}`,
  'git URL': `git+${pathToFileURL(path.join(import.meta.dirname, '..'))}`,
};
for (const [name, source] of Object.entries(sources)) {
  const cwd = fs.mkdtempSync(path.join(bench, 'install-'));
  fs.writeFileSync(
    path.join(cwd, 'package.json'),
    JSON.stringify({ private: true, dependencies: { ravel: source } }),
  );
  fs.writeFileSync(path.join(cwd, 'main.mjs'), MAIN);
  // npm builds a git dependency under that repository's .npmrc, which the workbench's setting would override.
  sh(cwd, 'npm install', { npm_config_legacy_peer_deps: undefined });
  assert.equal(sh(cwd, 'node main.mjs'), '["Oslo"]\n');
  assert.match(sh(cwd, 'npx --no ravel help'), /generate/);
  console.log(`An app installed from the ${name} serves.`);
}
