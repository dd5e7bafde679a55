import fs from 'node:fs';
import { nearest } from './roots';
import { parseJson } from './types';

/** What is read of a package.json. */
export interface Manifest {
  name?: string;
  version?: string;
  type?: string;
  files?: string[];
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
}

/** The nearest package.json in or above the folders, which are tried in order. It is empty if there is none. */
export function manifestFor(...folders: string[]): Manifest {
  const file = nearest(['package.json'], folders);
  // Trimming drops a byte-order mark.
  return Object(file && parseJson(fs.readFileSync(file, 'utf8').trimStart())) as Manifest;
}
