import { createRequire, isBuiltin } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { needsImport } from './load';

const PACKAGE_NAME = /^(@[\w.~-]+\/)?[\w~-][\w.~/-]*$/;

/** Loads one of Node's modules, or a package as seen from the app's folders. Nothing if there is none. */
export async function loadPackage(
  name: string,
  folders: readonly string[],
): Promise<{ exports: unknown } | undefined> {
  if (isBuiltin(name)) return { exports: require(name) as unknown };
  if (!PACKAGE_NAME.test(name)) return undefined;
  for (const folder of folders) {
    const origin = path.join(folder, 'app.js');
    const requireThere = createRequire(origin);
    try {
      requireThere.resolve(name);
    } catch (error) {
      // A package that exports itself to `import` alone is there, though `require` can't resolve it.
      if ((error as NodeJS.ErrnoException).code !== 'ERR_PACKAGE_PATH_NOT_EXPORTED') continue;
      return importFrom(origin, name);
    }
    try {
      return { exports: requireThere(name) as unknown };
    } catch (error) {
      if (!needsImport(error)) throw error;
      return importFrom(origin, name);
    }
  }
  return undefined;
}

async function importFrom(origin: string, name: string): Promise<{ exports: unknown }> {
  const { resolve } = await import('import-meta-resolve');
  return { exports: (await import(resolve(name, pathToFileURL(origin).href))) as unknown };
}
