import fs from 'node:fs';
import path from 'node:path';
import { project, PROJECT } from '../../support/folder';
import { runNode, startNode } from '../../support/run';

export const BIN = path.join(PROJECT, 'dist/lib/tools/cli/main.js');

/** Runs the command line in a folder, to its end. */
export const ravel = (cwd, ...args) => runNode([BIN, ...args], { cwd });

export const startRavel = (cwd, args, env = {}) => startNode([BIN, ...args], { cwd, env });

/** Runs an app's own test files, as a new app's `npm test` does. */
export function runTestsOf(cwd, ...nodeOptions) {
  const files = fs
    .readdirSync(path.join(cwd, 'test'))
    .filter((name) => name.includes('.test.'))
    .map((name) => path.join('test', name));
  return runNode([...nodeOptions, '--test', '--test-reporter=tap', ...files], { cwd });
}

export const read = (...steps) => fs.readFileSync(path.join(...steps), 'utf8');

/** Every file below a folder, links aside. */
export const filesIn = (root) =>
  fs
    .readdirSync(root, { withFileTypes: true })
    .flatMap((entry) =>
      entry.isDirectory()
        ? filesIn(path.join(root, entry.name)).map((below) => `${entry.name}/${below}`)
        : entry.isFile()
          ? [entry.name]
          : [],
    )
    .sort();

/** The same files, below a folder. */
export const below = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));

/** A CommonJS app with no root, whose classes inject the given names. */
export const shop = (moduleNeeds = 'stock', resourceNeeds = 'orders') => ({
  'app.js': `module.exports = new (require('ravel'))().modules('./modules').resources('./resources');`,
  'modules/stock.js': 'module.exports = class Stock { async left() { return 3; } };',
  'modules/orders.js': `const { decorate, inject } = require('ravel');
    module.exports = decorate(class Orders {}, [inject('${moduleNeeds}')]);`,
  'resources/orders.js': `const { Resource, decorate, inject } = require('ravel');
    class OrdersResource extends Resource { constructor() { super('/orders'); } post() {} get() {} }
    module.exports = decorate(OrdersResource, [inject('${resourceNeeds}')]);`,
});

/** A project whose `ravel` is a second copy of this build. */
export function withOwnCopy(files, packages = []) {
  const root = project(files, packages);
  const copy = path.join(root, 'node_modules/ravel');
  fs.unlinkSync(copy);
  for (const name of ['dist', 'package.json']) {
    fs.cpSync(path.join(PROJECT, name), path.join(copy, name), { recursive: true });
  }
  fs.symlinkSync(path.join(PROJECT, 'node_modules'), path.join(copy, 'node_modules'), 'junction');
  return root;
}
