// Standard output belongs to the process, so all its apps share this state. Lines are held back by corking the
// stream, and not in a buffer of Ravel's, so that they keep their order with whatever else the process prints.

import { setImmediate } from 'node:timers';

/** Once this much output is held back, it is written without waiting for the end of the turn. */
const MAX_HELD_BYTES = 64 * 1024;

let isHolding = false;
let isPrepared = false;

function flush(): void {
  if (!isHolding) return;
  isHolding = false;
  process.stdout.uncork();
}

function prepare(stdout: NodeJS.WriteStream): void {
  isPrepared = true;
  // `exit` is also emitted for process.exit() and for an uncaught exception.
  process.on('exit', flush);
  // Node's stream for a file would make one system call for each line that was held back.
  if (stdout._writev) return;
  stdout._writev = (chunks, done) =>
    stdout._write(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)), 'utf8', done);
}

/** Writes a line at once, after any that are held back. */
export function writeNow(line: string): void {
  process.stdout.write(`${line}\n`);
  flush();
}

/** Writes a line by the end of this turn of the event loop, in one system call with the turn's other lines. */
export function writeSoon(line: string): void {
  const { stdout } = process;
  if (!isPrepared) prepare(stdout);
  if (!isHolding) {
    isHolding = true;
    stdout.cork();
    setImmediate(flush);
  }
  stdout.write(`${line}\n`);
  if (stdout.writableLength >= MAX_HELD_BYTES) flush();
}
