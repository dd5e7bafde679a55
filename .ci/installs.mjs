// Installs the packed tarball, and this repository by a git URL, into empty folders, and serves a request from each.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';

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
  tarball: path.resolve(process.argv[2]),
  'git URL': `git+${pathToFileURL(path.join(import.meta.dirname, '..'))}`,
};
for (const [name, source] of Object.entries(sources)) {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-install-'));
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd, encoding: 'utf8', timeout: 15 * 60_000 });
  fs.writeFileSync(path.join(cwd, 'package.json'), '{ "private": true }');
  fs.writeFileSync(path.join(cwd, 'main.mjs'), MAIN);
  run('npm', 'install', '--loglevel=error', source);
  assert.equal(run(process.execPath, 'main.mjs'), '["Oslo"]\n');
  assert.match(run('npx', '--no', 'ravel', 'help'), /generate/);
  fs.rmSync(cwd, { recursive: true });
  console.log(`An app installed from the ${name} serves.`);
}
