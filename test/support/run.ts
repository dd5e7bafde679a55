import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { afterTest } from './cleanup';
import { PROJECT, project } from './folder';

/** Options for compilers and generators, which are much slower while coverage is counted, and add nothing to it. */
export const UNCOUNTED = { env: { NODE_V8_COVERAGE: '' } };

/** Starts Node. `stdout` and `stderr` fill as it runs; `exited` resolves to all of it with the exit code. */
export function startNode(args, { cwd = PROJECT, env = {} } = {}) {
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, ...env }, stdio: 'pipe' });
  afterTest(() => child.kill('SIGKILL'));
  const running = { child, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (running.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (running.stderr += text));
  running.exited = once(child, 'close').then(([code, signal]) => ({ ...running, code, signal }));
  return running;
}

/** Runs Node to its end. */
export const runNode = (args, options) => startNode(args, options).exited;

/** Compiles files strictly, as a project that depends on this package. `version` is TypeScript's: 6 or 7. */
export async function compile(files, { version = 6, options = {}, packages = [], ravel = PROJECT } = {}) {
  const compilerOptions = {
    strict: true,
    target: 'es2022',
    module: 'nodenext',
    types: ['node'],
    rootDir: '.',
    outDir: 'dist',
    ...options,
  };
  const root = project({ 'tsconfig.json': JSON.stringify({ compilerOptions }), ...files }, packages, ravel);
  const tsc = path.join(PROJECT, 'node_modules', version === 7 ? 'typescript-7' : 'typescript', 'bin/tsc');
  return { root, ...(await runNode([tsc], { cwd: root, ...UNCOUNTED })) };
}
