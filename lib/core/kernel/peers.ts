import { createRequire } from 'node:module';
import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import type { App } from './app';
import { needsOf, type Kernel } from './kernel';

function requireFrom(folder: string, specifier: string): unknown {
  const requireThere = createRequire(path.join(folder, 'app.js'));
  try {
    requireThere.resolve(specifier);
  } catch {
    return undefined;
  }
  return requireThere(specifier);
}

/** Like `requirePeer`, but it gives `undefined` for a package that is not installed. */
export function findPeer<Exports>(app: App, specifier: string, bundled?: () => unknown): Exports | undefined {
  const { roots } = needsOf<Kernel>(app, 'requirePeer()');
  // The app's folders come first, since a linked copy of this package can't see what the app has installed.
  for (const folder of roots.folders) {
    const exports = requireFrom(folder, specifier);
    if (exports !== undefined) return exports as Exports;
  }
  // A bundle has no `__dirname` if it is an ES module.
  const ownFolder = typeof __dirname === 'string' ? __dirname : process.cwd();
  return (bundled?.() ?? requireFrom(ownFolder, specifier)) as Exports | undefined;
}

/**
 * Loads an optional peer dependency, as the app sees it. For one that is missing it throws an error that begins
 * with `neededBy`, and ends with the line that installs it.
 *
 * A bundler follows only a literal `require`, and takes one inside a `try` to be optional. Pass such a one as
 * `bundled`, so that the package can be part of a bundle.
 *
 * @example
 * ```ts
 * import { definePlugin, requirePeer } from 'ravel/plugin';
 *
 * definePlugin({
 *   name: 'thumbnails',
 *   setup(host) {
 *     const sharp = requirePeer(host.app, 'sharp', 'Making thumbnails', () => {
 *       try {
 *         return require('sharp');
 *       } catch {
 *         return undefined;
 *       }
 *     });
 *   },
 * });
 * ```
 */
export function requirePeer<Exports = unknown>(
  app: App,
  specifier: string,
  neededBy: string,
  bundled?: () => unknown,
): Exports {
  const exports = findPeer<Exports>(app, specifier, bundled);
  if (exports !== undefined) return exports;
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
  throw new UsageError(
    'RAVEL_PACKAGE_MISSING',
    `${neededBy} needs the package ${name}, which is not installed. Run: npm install ${name}`,
  );
}
