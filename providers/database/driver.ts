import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import type { Ravel } from '../../lib/index';
import { misuse } from './misuse';

/** Loads a driver as the app sees it or, failing that, as this package does. A linked copy sees other folders. */
export function loadDriver<Driver>(app: Ravel, specifier: string): Driver {
  const script = require.main?.filename ?? process.argv[1];
  const entry = script && fs.existsSync(script) ? [fs.realpathSync(script)] : [];
  for (const origin of [path.join(app.cwd, 'app.js'), ...entry, __filename]) {
    const requireThere = createRequire(origin);
    try {
      requireThere.resolve(specifier);
    } catch {
      continue;
    }
    return requireThere(specifier) as Driver;
  }
  const [name] = specifier.split('/');
  throw misuse(
    'RAVEL_PACKAGE_MISSING',
    `The database driver ${name} is not installed. Run: npm install ${name}`,
  );
}
