import { UsageError } from '../../decorators/usage-error';
import type { Faults } from '../errors/faults';
import { suggest } from '../errors/suggest';
import { convert, type ParameterDefinition, type Setting } from './convert';
import { readRcFile, type RcFile } from './rc-file';
import type { Roots } from './roots';
import { expandVariables } from './variables';

const variableFor = (name: string): string => `RAVEL_${name.toUpperCase().replace(/[^A-Z0-9]+/g, '_')}`;

/** One app's parameters. From strongest: `set()`, the environment, the rc file, the default. */
export class Parameters {
  readonly #roots: Roots;
  readonly #onLateChange: (name: string) => void;
  readonly #definitions = new Map<string, ParameterDefinition>();
  readonly #assigned = new Map<string, unknown>();
  readonly #used = new Set<string>();
  #rc: { found: RcFile | undefined } | undefined;
  // Filled from load() on. Until then the environment may still change, as it does under dotenv.
  #settled: Map<string, unknown> | undefined;

  /** Whether `init()` is under way, so that what is read counts as used. */
  watching = false;

  constructor(roots: Roots, onLateChange: (name: string) => void) {
    this.#roots = roots;
    this.#onLateChange = onLateChange;
  }

  /** Registers parameters. Registering a name again adds to its definition. */
  register(definitions: Readonly<Record<string, ParameterDefinition>>): void {
    for (const [name, definition] of Object.entries(definitions)) {
      this.#definitions.set(name, { ...this.#definitions.get(name), ...definition });
      this.#settled?.delete(name);
    }
  }

  get definitions(): ReadonlyMap<string, ParameterDefinition> {
    return this.#definitions;
  }

  /** Sets a value; `undefined` takes an earlier `set()` back. */
  set(name: string, value: unknown): void {
    const definition = this.#definition(name);
    const before = this.#settled?.get(name);
    if (value === undefined) this.#assigned.delete(name);
    else
      this.#assigned.set(
        name,
        convert(definition, {
          value,
          where: `'${name}'`,
          isText: typeof value === 'string' && !!definition.schema,
        }),
      );
    this.#settled?.delete(name);
    const isChange = value === undefined || this.#assigned.get(name) !== before;
    if (isChange && this.#used.has(name) && !definition.live) this.#onLateChange(name);
  }

  get<T = unknown>(name: string): T {
    const value = this.#read(name);
    if (this.watching) this.#used.add(name);
    return value as T;
  }

  /** A copy of every value. */
  snapshot(): Record<string, unknown> {
    return Object.fromEntries([...this.#definitions.keys()].map((name) => [name, copy(this.#read(name))]));
  }

  /** Reads the rc file afresh, and checks every value. */
  load(faults: Faults): void {
    this.#rc = { found: faults.attempt(() => readRcFile(this.#roots)) };
    this.#settled = new Map();
    for (const name of this.#definitions.keys()) faults.attempt(() => this.#read(name));
  }

  /** Reports rc keys that are no parameters. It comes late, since a constructor may register one. */
  checkRcKeys(faults: Faults): void {
    const rc = this.#rc?.found;
    for (const key of rc?.values.keys() ?? []) {
      if (this.#definitions.has(key)) continue;
      const advice =
        suggest(key, this.#definitions.keys()) || ` Remove it, or call app.registerParameter('${key}').`;
      faults.add(
        new UsageError(
          'RAVEL_PARAMETER_UNKNOWN',
          `${rc?.file} sets '${key}', which is no parameter.${advice}`,
        ),
      );
    }
  }

  /** Throws one error that names every required parameter with no value. */
  checkRequired(): void {
    const missing = [...this.#definitions]
      .filter(([name, { required }]) => required && (this.#read(name) ?? undefined) === undefined)
      .map(
        ([name, { description }]) =>
          `'${name}' (${variableFor(name)}${description ? `: ${description}` : ''})`,
      );
    if (missing.length === 0) return;
    throw new UsageError(
      'RAVEL_PARAMETER_MISSING',
      `These required parameters have no value: ${missing.join(', ')}. Give each with app.set(), in the environment, or in .ravelrc.json.`,
    );
  }

  #definition(name: string): ParameterDefinition {
    const definition = this.#definitions.get(name);
    if (definition) return definition;
    const advice =
      suggest(name, this.#definitions.keys()) || ' Register it first, with app.registerParameter().';
    throw new UsageError('RAVEL_PARAMETER_UNKNOWN', `There is no parameter '${name}'.${advice}`);
  }

  #read(name: string): unknown {
    if (this.#settled?.has(name)) return this.#settled.get(name);
    const definition = this.#definition(name);
    const value = this.#assigned.has(name) ? this.#assigned.get(name) : this.#fromOutside(name, definition);
    this.#settled?.set(name, value);
    return value;
  }

  #fromOutside(name: string, definition: ParameterDefinition): unknown {
    const setting = this.#setting(name);
    if (setting) return convert(definition, setting);
    const value = copy(definition.default);
    if (value !== undefined) {
      return convert(definition, { value, where: `The default of '${name}'`, isText: false });
    }
    // A schema may hold a default of its own.
    const result = definition.schema?.['~standard'].validate(undefined);
    return result && 'value' in result && !result.issues ? result.value : undefined;
  }

  #setting(name: string): Setting | undefined {
    const rc = (this.#rc ??= { found: readRcFile(this.#roots) }).found;
    const written = rc?.values.get(name);
    const variable = variableFor(name);
    // An empty variable is how compose files and CI systems pass on one that is not set.
    const text = process.env[variable];
    if (text) {
      const example = typeof written === 'string' ? undefined : written;
      return { value: text, where: `'${name}' from ${variable}`, isText: true, example };
    }
    if (written === undefined) {
      const common = this.#definitions.get(name)?.variable;
      const value = common && process.env[common];
      return value ? { value, where: `'${name}' from ${common}`, isText: true } : undefined;
    }
    const where = `'${name}' in ${rc?.file}`;
    const value = expandVariables(written, where);
    if (value === '' && written !== '' && this.#definitions.get(name)?.type) return undefined;
    return { value, where, isText: typeof value === 'string' };
  }
}

/** Copies arrays and plain objects. Anything else, such as a TLS key or a function, is shared. */
function copy(value: unknown, seen = new Map<unknown, unknown>()): unknown {
  const isPlain =
    typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  if (!isPlain && !Array.isArray(value)) return value;
  if (seen.has(value)) return seen.get(value);
  const twin = isPlain ? {} : [];
  seen.set(value, twin);
  for (const [key, each] of Object.entries(value)) {
    Object.defineProperty(twin, key, {
      value: copy(each, seen),
      enumerable: true,
      writable: true,
      configurable: true,
    });
  }
  return twin;
}
