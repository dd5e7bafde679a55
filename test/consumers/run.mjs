// Installs the packed package into a copy of this project, and runs its tests under each runner, first
// as CommonJS and then as ES modules. Build first. Usage: node test/consumers/run.mjs [tarball]
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { stripVTControlCharacters } from 'node:util';

const TIMEOUT = 10 * 60_000;
const ROOT = path.join(import.meta.dirname, '../..');
const manifest = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'));
/** The entry points whose types are made of a peer's. Every other one has to compile with no peer installed. */
const TYPED_BY_PEER = { './providers/mongo': 'mongodb', './sockets': 'socket.io' };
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
  const { stdout } = run('npm', args, ROOT);
  return path.join(copy, stdout.trim().split('\n').at(-1));
}

const install = (...packages) =>
  run('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline', ...packages]);

/** Compiles the entry points' declarations without `skipLibCheck`, as they are imported and as they are required. */
function compileDeclarations(entries, absent) {
  for (const name of absent) {
    assert.equal(fs.existsSync(path.join(copy, 'node_modules', name)), false, `${name} is installed`);
  }
  const source = entries
    .map((entry, at) => `import * as entry${at} from 'ravel${entry.slice(1)}';\n`)
    .join('');
  const files = ['entries.mts', 'entries.cts'];
  for (const file of files) fs.writeFileSync(path.join(copy, file), source);
  fs.writeFileSync(
    path.join(copy, 'tsconfig.entries.json'),
    JSON.stringify({ extends: './tsconfig.json', files, include: [] }),
  );
  run(process.execPath, ['node_modules/typescript/bin/tsc', '--noEmit', '-p', 'tsconfig.entries.json']);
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
  install(tarball);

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

  attempt('declarations, with no optional peer', () => {
    const entries = Object.keys(manifest.exports).filter(
      (entry) => !TYPED_BY_PEER[entry] && !entry.endsWith('.json'),
    );
    compileDeclarations(entries, ['socket.io-client', ...Object.keys(manifest.peerDependencies)]);
  });
  attempt('declarations that need their own peer', () => {
    install(...Object.values(TYPED_BY_PEER).map((name) => `${name}@${manifest.devDependencies[name]}`));
    compileDeclarations(Object.keys(TYPED_BY_PEER), ['socket.io-client', '@socket.io/redis-adapter']);
  });
} finally {
  fs.rmSync(copy, { recursive: true, force: true });
}
