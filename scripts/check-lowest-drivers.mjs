// Runs the providers' tests on the lowest version that each driver's peer range allows.
// Name drivers to check only those: better-sqlite3 may take minutes to compile.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

const root = path.join(import.meta.dirname, '..');
const KINDS = { pg: 'postgres', mysql2: 'mysql', 'better-sqlite3': 'sqlite' };
const TESTS = [
  ...['contract', 'faults', 'drivers', 'round-trips', 'postgres-hosts'].map(
    (name) => `data/transactions/${name}`,
  ),
  'operations/deadlines/databases',
];

const drivers = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(KINDS);
if (drivers.some((name) => !Object.hasOwn(KINDS, name))) {
  console.error(`The drivers are: ${Object.keys(KINDS).join(', ')}.`);
  process.exit(1);
}
const { peerDependencies } = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));
const lowest = (name) =>
  [.../\d[\d.]*/.exec(peerDependencies[name])[0].split('.'), 0, 0].slice(0, 3).join('.');

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-lowest-'));
// Every `require` of a driver, in the tests and in Ravel, gets the copy in that folder.
const redirect = `const Module = require('node:module');
const resolve = Module._resolveFilename;
Module._resolveFilename = (name, parent, ...rest) =>
  resolve(name, ${JSON.stringify(drivers)}.includes(name.split('/')[0]) ? module : parent, ...rest);`;
try {
  const packages = drivers.map((name) => `${name}@${lowest(name)}`);
  console.log(`Checking ${packages.join(', ')}.`);
  fs.writeFileSync(path.join(folder, 'package.json'), '{ "allowScripts": { "better-sqlite3": true } }');
  fs.writeFileSync(path.join(folder, 'redirect.cjs'), redirect);
  execFileSync('npm', ['install', '--loglevel=error', ...packages], { cwd: folder, stdio: 'inherit' });
  const options = [
    ...['--require', path.join(folder, 'redirect.cjs')],
    ...['--grep', `/${drivers.map((name) => KINDS[name]).join('|')}/i`],
  ];
  execFileSync('npx', ['mocha', ...options, ...TESTS.map((each) => `test/${each}.test.ts`)], {
    cwd: root,
    stdio: 'inherit',
  });
} catch {
  process.exitCode = 1;
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
