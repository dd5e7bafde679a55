import fs from 'node:fs';
import path from 'node:path';
import { paint, print, shown } from '../terminal';

/** Writes all of the files or none of them, and never overwrites an existing file. */
export function writeNew(files: ReadonlyMap<string, string | Buffer>): void {
  const made: string[] = [];
  try {
    for (const [file, contents] of files) {
      const newFolder = fs.mkdirSync(path.dirname(file), { recursive: true });
      if (newFolder) made.push(newFolder);
      const descriptor = fs.openSync(file, 'wx', path.basename(file) === '.env' ? 0o600 : 0o666);
      made.push(file);
      try {
        fs.writeFileSync(descriptor, contents);
      } finally {
        fs.closeSync(descriptor);
      }
    }
  } catch (error) {
    for (const place of made.reverse()) fs.rmSync(place, { recursive: true, force: true });
    throw error;
  }
}

export const announce = (file: string): void => print(`${paint('green', 'created')} ${shown(file)}`);
