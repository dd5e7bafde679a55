import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import type { Ravel } from '../../lib/index';
import { usageError } from './errors';

/**
 * Loads a database driver from the app's own folders, which a linked copy of this package can't see.
 * Failing that it calls `requireHere`, whose literal `require` also lets a bundler find the driver.
 */
export function loadDriver<Driver>(app: Ravel, specifier: string, requireHere: () => unknown): Driver {
  const script = require.main?.filename ?? process.argv[1];
  const entry = script && fs.existsSync(script) ? [fs.realpathSync(script)] : [];
  for (const origin of [path.join(app.cwd, 'app.js'), ...entry]) {
    const requireThere = createRequire(origin);
    try {
      requireThere.resolve(specifier);
    } catch {
      continue;
    }
    return requireThere(specifier) as Driver;
  }
  return requireHere() as Driver;
}

/**
 * The error to throw when requiring a driver failed. The `require` has to stand in a `try`, or a bundler
 * would refuse to build an app that imports a provider whose driver isn't installed.
 */
export function driverError(specifier: string, error: unknown): unknown {
  const { code, message } = Object(error) as { code?: unknown; message?: unknown };
  if (code !== 'MODULE_NOT_FOUND' || !String(message).includes(`'${specifier}'`)) return error;
  const [name] = specifier.split('/');
  return usageError(
    'RAVEL_PACKAGE_MISSING',
    `The database driver ${name} is not installed. Run: npm install ${name}`,
  );
}
