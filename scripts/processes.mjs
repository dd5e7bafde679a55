// Running commands side by side, for the test runner and for CI.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { stripVTControlCharacters } from 'node:util';
import { ROOT } from './project.mjs';

/** How long a command gets to end its own children before it is killed. */
const GRACE_MS = 5000;
const running = new Set();

/** Signals a command and everything that it started. */
function signalGroup({ pid }, signal) {
  try {
    process.kill(-pid, signal);
  } catch {
    // The whole group has already ended.
  }
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
process.on('exit', () => running.forEach((child) => signalGroup(child, 'SIGTERM')));

/**
 * Runs a command to its end, or for `minutes` at most. Resolves to `ok` and to all that it printed.
 * `onLine` is given each line as it comes.
 */
export async function capture(command, args, { minutes, cwd = ROOT, env = {}, onLine }) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  let output = '';
  let isLate = false;
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => (output += text));
    if (onLine) createInterface({ input: stream }).on('line', onLine);
  }
  const remark = (line) => {
    output += `\n${line}\n`;
    onLine?.(line);
  };
  const stop = () => {
    signalGroup(child, 'SIGTERM');
    setTimeout(() => {
      if (!running.has(child)) return;
      signalGroup(child, 'SIGKILL');
      for (const stream of [child.stdout, child.stderr]) stream.destroy();
    }, GRACE_MS).unref();
  };
  const timer = setTimeout(() => {
    isLate = true;
    remark(`Stopped, because it had not ended after ${minutes} minutes.`);
    stop();
  }, minutes * 60_000);
  running.add(child);
  // A server that the command left behind would otherwise hold its output open.
  child.once('exit', stop);
  const [code] = await once(child, 'close').catch((error) => [remark(error.message)]);
  clearTimeout(timer);
  running.delete(child);
  return { ok: code === 0 && !isLate, output };
}

/** Gives a function that runs work in the order given, with at most `width` pieces under way at once. */
export function queue(width) {
  const waiting = [];
  let free = width;
  return async (work) => {
    if (free > 0) free--;
    else await new Promise((resolve) => waiting.push(resolve));
    try {
      return await work();
    } finally {
      if (waiting.length > 0) waiting.shift()();
      else free++;
    }
  };
}

/** The last counts in the output of mocha or of test.mjs. */
export function countsIn(output) {
  const summary = [
    ...stripVTControlCharacters(output).matchAll(
      /^ {2}(\d+) passing \(.*\)\n(?: {2}(\d+) pending\n)?(?: {2}(\d+) failing\n)?/gm,
    ),
  ].at(-1);
  const [passing = 0, pending = 0, failing = 0] = summary?.slice(1).map((count) => Number(count ?? 0)) ?? [];
  return { passing, pending, failing };
}
