// Installs the packed package into a copy of this project, and runs its tests under each runner, first
// as CommonJS and then as ES modules. Build first. Usage: node test/consumers/run.mjs [tarball]
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { stripVTControlCharacters } from 'node:util';

const TIMEOUT = 10 * 60_000;
const copy = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-consumer-')));

function run(command, args, cwd = copy) {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    cwd,
    encoding: 'utf8',
    timeout: TIMEOUT,
  });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed.\n${error ?? stdout + stderr}`);
  return { stdout, all: stripVTControlCharacters(stdout + stderr) };
}

function pack() {
  const args = ['pack', '--ignore-scripts', '--silent', '--pack-destination', copy];
  const { stdout } = run('npm', args, path.join(import.meta.dirname, '../..'));
  return path.join(copy, stdout.trim().split('\n').at(-1));
}

/** Each step's arguments to Node, and what it prints once both tests have run. */
function stepsFor(type) {
  const spec = 'specs/globals.spec.ts';
  const jest = ['node_modules/jest/bin/jest.js', spec, '--no-cache', '--config'];
  return {
    types: [['node_modules/typescript/bin/tsc', '--noEmit'], /^$/],
    mocha: [['node_modules/mocha/bin/mocha.js', '--import=tsx', '--timeout=60000', spec], /2 passing/],
    'node:test': [['--import=tsx', '--test', 'specs/node.spec.ts'], /pass 2/],
    Vitest: [['node_modules/vitest/vitest.mjs', 'run', '--testTimeout=60000', spec], /Tests +2 passed/],
    Jest: [
      type === 'module'
        ? ['--experimental-vm-modules', ...jest, 'jest-esm.config.mjs', '--testTimeout=60000']
        : [...jest, 'jest.config.mjs', '--testTimeout=60000'],
      /Tests: +2 passed/,
    ],
  };
}

function attempt(name, work) {
  try {
    work();
    console.log(`ok      ${name}`);
  } catch (error) {
    console.log(`FAILED  ${name}\n${error.message}`);
    process.exitCode = 1;
  }
}

try {
  fs.cpSync(import.meta.dirname, copy, { recursive: true });
  const tarball = process.argv[2] ? path.resolve(process.argv[2]) : pack();
  // The lock file holds the runners. The package is added on top, since its tarball changes with each build.
  run('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline', tarball]);

  attempt('nothing that reports its installation was installed', () => {
    assert.equal(fs.existsSync(path.join(copy, 'node_modules/@scarf')), false, 'Scarf is a dependency');
  });

  for (const type of ['commonjs', 'module']) {
    run('npm', ['pkg', 'set', `type=${type}`]);
    for (const [name, [args, success]] of Object.entries(stepsFor(type))) {
      attempt(`${name} (${type})`, () => {
        const { all } = run(process.execPath, args);
        assert.match(all, success);
        assert.doesNotMatch(all, /Listening on|keygrip/, 'testApp is quiet');
      });
    }
  }
} finally {
  fs.rmSync(copy, { recursive: true, force: true });
}
