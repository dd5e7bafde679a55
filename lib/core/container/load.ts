import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { lineageOf, type Class } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { manifestFor } from '../config';
import { messageOf } from '../errors';
import { ROLE } from './part';

/** Whether `require` failed only because the file has to be imported. */
export const needsImport = (error: unknown): boolean =>
  ['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE'].includes((error as { code?: string } | null)?.code ?? '');

function isClass(value: unknown): value is Class {
  if (typeof value !== 'function' || !value.prototype) return false;
  if (/^class\b/.test(Function.prototype.toString.call(value))) return true;
  // A class compiled to a function has methods, a Ravel base class or decorators.
  const hasMethods = Object.getOwnPropertyNames(value.prototype).length > 1;
  return hasMethods || ROLE in value || lineageOf(value as Class).length > 0;
}

const isOwnClass = (value: unknown): value is Class => isClass(value) && !(value.prototype instanceof Error);

/** A file's class: its `module.exports`, its default export, or its only exported class. */
export function classIn(exported: unknown, file: string): Class | undefined {
  if (isOwnClass(exported)) return exported;
  if (Object(exported) !== exported) return undefined;
  const { default: main } = exported as { default?: unknown };
  if (isOwnClass(main)) return main;
  const classes = [...new Set(Object.values(exported as object).filter(isOwnClass))];
  if (classes.length <= 1) return classes[0];
  throw new UsageError(
    'RAVEL_AMBIGUOUS_EXPORT',
    `${file} exports several classes (${classes.map(({ name }) => name).join(', ')}). Make one the default export, or move the others out.`,
  );
}

function loadFailure(file: string, error: unknown): UsageError {
  const message = messageOf(error);
  let advice = '';
  if (
    error instanceof SyntaxError ||
    /ERR_UNKNOWN_FILE_EXT/.test(String((error as { code?: string })?.code))
  ) {
    advice = /\.[cm]?ts$/.test(file)
      ? ' Compile TypeScript first, or run it with a loader: node --import tsx.'
      : ' If it has decorators, compile it or use decorate(): Node does not run them.';
  } else if (/before initialization|Class extends value/.test(message)) {
    advice = " This often comes from a circular import: inject one side by name, as in @inject('orders').";
  }
  return new UsageError(
    'RAVEL_LOAD_FAILED',
    `${file} failed to load: ${message.replace(/\.?$/, '.')}${advice}`,
    { cause: error },
  );
}

/**
 * Loads each file as the app's own code would. With a TypeScript loader, `require` and `import` of one
 * file give two copies of its class, and `@inject(Class)` would then match neither.
 */
export class Loader {
  readonly #isModuleFolder = new Map<string, boolean>();
  #isRequiring: boolean | undefined;

  async load(file: string): Promise<unknown> {
    try {
      if (!this.#isModule(file) || this.#requiresModules()) return require(file) as unknown;
    } catch (error) {
      if (!needsImport(error)) throw loadFailure(file, error);
    }
    try {
      return (await import(pathToFileURL(file).href)) as unknown;
    } catch (error) {
      throw loadFailure(file, error);
    }
  }

  /** The exports of a file that can be loaded at once, for reflection before `init()`. */
  loadNow(file: string): unknown {
    try {
      return require(file) as unknown;
    } catch (error) {
      throw loadFailure(file, error);
    }
  }

  /** Whether the app's TypeScript was loaded by `require`, as happens under mocha even to ES modules. */
  #requiresModules(): boolean {
    const isSource = (file: string): boolean => /\.m?ts$/.test(file) && this.#isModule(file);
    this.#isRequiring ??= Object.keys(require.cache).some(isSource);
    return this.#isRequiring;
  }

  #isModule(file: string): boolean {
    if (!/\.[jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
    const folder = path.dirname(file);
    const isModule = this.#isModuleFolder.get(folder) ?? manifestFor(folder).type === 'module';
    this.#isModuleFolder.set(folder, isModule);
    return isModule;
  }
}
