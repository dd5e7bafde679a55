import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterTest } from './cleanup';

export const PROJECT = path.resolve(__dirname, '../..');

/** Writes files into a new temporary folder, which is removed when the test ends. */
export function folder(files = {}) {
  const root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-test-')));
  afterTest(() => fs.rmSync(root, { recursive: true, force: true }));
  for (const [name, contents] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(root, name)), { recursive: true });
    fs.writeFileSync(path.join(root, name), contents);
  }
  return root;
}

/** The same, with `ravel` (this build, unless another is given), Node's types and the named packages linked into its node_modules. */
export function project(files = {}, packages = [], ravel = PROJECT) {
  const root = folder(files);
  for (const name of ['ravel', '@types/node', ...packages]) {
    const link = path.join(root, 'node_modules', name);
    fs.mkdirSync(path.dirname(link), { recursive: true });
    fs.symlinkSync(name === 'ravel' ? ravel : path.join(PROJECT, 'node_modules', name), link, 'junction');
  }
  return root;
}
