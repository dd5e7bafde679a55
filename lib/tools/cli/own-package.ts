import fs from 'node:fs';
import path from 'node:path';
import type { Manifest } from '../../core/config';

/** The folder of the copy of Ravel that is running. This file is in its dist/lib/tools/cli. */
export const OWN_FOLDER = path.resolve(__dirname, '../../../..');

export function ownManifest(): Manifest {
  return JSON.parse(fs.readFileSync(path.join(OWN_FOLDER, 'package.json'), 'utf8')) as Manifest;
}
