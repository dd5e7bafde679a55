import { createRequire } from 'node:module';
import path from 'node:path';
import { manifestFor } from '../../../core/config';

/** How an app's files are written, judged by the one that exports it. */
export interface SourceStyle {
  readonly extension: string;
  readonly isTypeScript: boolean;
  /** Whether its source says `require`. TypeScript says `import` even when it compiles to CommonJS. */
  readonly usesRequire: boolean;
}

export function sourceStyleOf(appFile: string): SourceStyle {
  const extension = path.extname(appFile);
  const isPackageEsm = manifestFor(path.dirname(appFile)).type === 'module';
  return {
    extension,
    isTypeScript: extension.endsWith('ts'),
    usesRequire: extension === '.cjs' || (extension === '.js' && !isPackageEsm),
  };
}

/** What one file writes to import another. TypeScript wants the extension of the compiled file. */
export function specifier(from: string, to: string): string {
  const relative = path.relative(path.dirname(from), to).split(path.sep).join('/');
  return relative
    .replace(/^(?!\.\.\/)/, './')
    .replace(/\.([cm]?)ts$/, '.$1js')
    .replace(/['\\]/g, '\\$&');
}

/** A template's imports and default export, as CommonJS writes them. */
export function toCommonJs(source: string): string {
  return source
    .replace(/^import (.+) from ('.+');$/gm, 'const $1 = require($2);')
    .replace(/^export default (class[^]*\})\n$/m, 'module.exports = $1;\n')
    .replace(/^export default /m, 'module.exports = ');
}

interface Prettier {
  resolveConfig(file: string, options: object): Promise<object | null>;
  format(source: string, options: object): Promise<string>;
}

/** The source in the app's own style, if the app has Prettier and it works. */
export async function formatted(file: string, source: string): Promise<string> {
  try {
    const prettier = createRequire(file)('prettier') as Prettier;
    const options = await prettier.resolveConfig(file, { editorconfig: true });
    return options ? await prettier.format(source, { ...options, filepath: file }) : source;
  } catch {
    return source;
  }
}
