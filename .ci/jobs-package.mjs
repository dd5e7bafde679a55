// Builds lib/plugins/jobs as a package of its own, against the packed tarball, and runs a job with it.
// That it compiles and works there shows that it needs nothing but the public entries.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { folderOf, read, ROOT } from '../scripts/project.mjs';
import { bench, sh } from './workbench.mjs';

const MAIN = `
const assert = require('node:assert');
const fs = require('node:fs');
const { decorate, Module, Ravel, transaction } = require('ravel');
const { SQLiteProvider } = require('ravel/providers/sqlite');
const { job, Jobs } = require('separate-jobs');

class Mail extends Module {
  receipt(order) {
    console.log('receipt', order.id, this.db.current().inTransaction);
    setImmediate(() => app.close());
  }
}
decorate(Mail, [], { receipt: [job, transaction] });

const app = new Ravel().set('port', 0).set('log level', 'none').module(Mail);
new SQLiteProvider(app);
app.start().then(async () => {
  await app.resolve(Jobs).add(Mail, 'receipt', { id: 7 });
  assert.ok(!hasBuiltInJobs(), 'The built-in copy of jobs was loaded.');
  require('ravel/jobs');
  assert.ok(hasBuiltInJobs(), 'This check no longer notices the built-in copy of jobs.');
});

// A bundle's name doesn't say which modules it holds, but its source map does.
function hasBuiltInJobs() {
  return Object.keys(require.cache)
    .filter((file) => fs.existsSync(file + '.map'))
    .flatMap((file) => JSON.parse(fs.readFileSync(file + '.map', 'utf8')).sources)
    .some((source) => source.includes('lib/plugins/jobs/'));
}
`;

const { dependencies, devDependencies } = JSON.parse(read('package.json'));
const pinned = (...names) =>
  Object.fromEntries(names.map((name) => [name, dependencies[name] ?? devDependencies[name]]));
const write = (name, value) =>
  fs.writeFileSync(path.join(bench, name), typeof value === 'string' ? value : JSON.stringify(value));

fs.cpSync(path.join(ROOT, 'lib/plugins/jobs'), path.join(bench, 'plugin/src'), { recursive: true });
write('plugin/package.json', { name: 'separate-jobs', version: '1.0.0', main: 'dist/index.js' });
write('plugin/tsconfig.json', {
  compilerOptions: {
    ...JSON.parse(read('tsconfig.json')).compilerOptions,
    customConditions: undefined,
    rootDir: 'src',
  },
});
write('package.json', {
  private: true,
  dependencies: {
    ...pinned('@types/node', 'better-sqlite3', 'bullmq', 'croner', 'ioredis', 'kysely', 'uuid'),
    ravel: `file:${path.resolve(process.argv[2])}`,
    'separate-jobs': 'file:plugin',
  },
  allowScripts: { 'better-sqlite3': true },
});
write('main.js', MAIN);

sh(bench, 'npm install');
sh(bench, 'node "$TSC" -p plugin', { TSC: path.join(folderOf('typescript'), 'bin/tsc') });
assert.equal(sh(bench, 'node main.js'), 'receipt 7 true\n');
console.log('Jobs, built as a separate package, ran a job.');
