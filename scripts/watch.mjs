// Runs mocha with the given arguments, and again whenever a source or test file is saved. Each run is a new
// process that first updates dist/. Mocha's own --watch would keep the old build's classes in memory.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { watch } from 'chokidar';
import { folderOf, ROOT, SOURCE_FOLDERS } from './project.mjs';

/** An editor's save, or a checkout, is several changes in quick succession. */
const SETTLE_MS = 50;

const args = process.argv.slice(2);
if (args.length === 0) {
  console.error('Name the tests to run, as in: npm run watch -- test/http/server/status.test.ts');
  process.exit(1);
}

let isRunning = false;
let isWanted = false;

// A run is allowed to finish, because an interrupted one could leave its database servers behind.
async function run() {
  isWanted = true;
  if (isRunning) return;
  isRunning = true;
  while (isWanted) {
    isWanted = false;
    const began = performance.now();
    const mocha = path.join(folderOf('mocha'), 'bin/mocha.js');
    await once(spawn(process.execPath, [mocha, ...args], { cwd: ROOT, stdio: 'inherit' }), 'exit');
    console.log(`Took ${((performance.now() - began) / 1000).toFixed(1)} s. Waiting for a change.`);
  }
  isRunning = false;
}

let timer;
watch([...SOURCE_FOLDERS, 'templates', 'test'], { cwd: ROOT, ignoreInitial: true })
  .on('ready', run)
  .on('all', () => {
    clearTimeout(timer);
    timer = setTimeout(run, SETTLE_MS);
  });
