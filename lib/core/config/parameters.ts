import { UsageError } from '../../../decorators/usage-error';
import { messageOf, suggest, type Faults } from '../errors';
import { convert, type ParameterDefinition, type Setting } from './convert';
import type { ParameterSource } from './public';
import { FIRST_RELEASE_NAMES } from './first-release-names';
import { importedParameters } from './imported-parameters';
import { readRcFile, type RcFile } from './rc-file';
import type { Roots } from './roots';
import { holdsLinkAddress, isOfService } from './service-links';
import { expandVariables } from './variables';

/** The options of a built-in provider under its default name, which a change of database leaves behind. */
const PROVIDER_OPTIONS = /^(?:sqlite|postgres|mysql|mongo) options$/;

const variableFor = (name: string): string => `RAVEL_${name.toUpperCase().replace(/[^A-Z0-9]+/g, '_')}`;

/** One app's parameters. From strongest: `set()`, the environment, added sources, the rc file, the default. */
export class Parameters {
  readonly #roots: Roots;
  readonly #onLateChange: (name: string) => void;
  readonly #definitions = new Map<string, ParameterDefinition>();
  readonly #assigned = new Map<string, unknown>();
  /** The defaults of the framework's parameters whose names the app has taken for its own. */
  readonly #takenDefaults = new Map<string, unknown>();
  /** The framework's names that an app may still take for its own. */
  readonly #takeable = new Set<string>();
  /** The names that the app registered. */
  readonly #appNames = new Set<string>();
  /** The names that are defined only because a plugin which has them was imported. */
  readonly #provisional = new Set<string>();
  readonly #used = new Set<string>();
  readonly #sources: ParameterSource[] = [];
  /** What the sources gave, by parameter. A later source replaces an earlier one's value. */
  readonly #loaded = new Map<string, { source: string; value: unknown }>();
  #hasLoadedSources = false;
  #rc: { found: RcFile | undefined } | undefined;
  // Values are cached only after load(). Until then the environment may change, as it does under dotenv.
  #settled: Map<string, unknown> | undefined;

  /** Whether `init()` is under way, so that what is read counts as used. */
  watching = false;
  /** Logs a warning. Logging reads its own parameters, so it is made later and sets this itself. */
  warn: (message: string) => void = () => {};

  constructor(roots: Roots, onLateChange: (name: string) => void) {
    this.#roots = roots;
    this.#onLateChange = onLateChange;
  }

  /** Registers the framework's parameters. */
  register(definitions: Readonly<Record<string, ParameterDefinition>>): void {
    for (const [name, definition] of Object.entries(definitions)) {
      if (!FIRST_RELEASE_NAMES.has(name)) this.#takeable.add(name);
      this.#define(name, definition);
    }
  }

  /**
   * Registers one of the app's parameters. Registering a name again adds to its definition. But a name that
   * the framework took after its first release becomes the app's alone, since the app may have had it first.
   */
  registerForApp(name: string, definition: ParameterDefinition): void {
    if (this.#takeable.delete(name)) {
      this.#takenDefaults.set(name, this.#definitions.get(name)?.default);
      this.#definitions.delete(name);
    }
    this.#appNames.add(name);
    this.#provisional.delete(name);
    this.#define(name, definition);
  }

  /** Registers the parameters of a plugin that the app has loaded. A name that the app has registered stays the app's. */
  registerForPlugin(plugin: string, definitions: Readonly<Record<string, ParameterDefinition>>): void {
    for (const [name, definition] of Object.entries(definitions)) {
      if (this.#appNames.has(name) && !FIRST_RELEASE_NAMES.has(name)) {
        this.#takenDefaults.set(name, definition.default);
      } else if (!this.#definitions.has(name) || this.#provisional.delete(name)) {
        this.#definitions.delete(name);
        this.register({ [name]: definition });
      } else {
        throw new UsageError(
          'RAVEL_DUPLICATE_NAME',
          `The plugin '${plugin}' registers the parameter '${name}', which Ravel or another plugin already has.`,
        );
      }
    }
  }

  get definitions(): ReadonlyMap<string, ParameterDefinition> {
    return this.#definitions;
  }

  /** Sets a value; `undefined` undoes an earlier `set()`. */
  set(name: string, value: unknown): void {
    const definition = this.#definition(name);
    const before = this.#settled?.get(name);
    const isText = typeof value === 'string' && !!definition.schema;
    if (value === undefined) this.#assigned.delete(name);
    else this.#assigned.set(name, convert(definition, { value, where: `'${name}'`, isText }));
    this.#settled?.delete(name);
    const isChange = value === undefined || this.#assigned.get(name) !== before;
    if (isChange && this.#used.has(name) && !definition.live) this.#onLateChange(name);
  }

  /** The value as the framework sees it: its own default, if the app has taken the name. */
  get<T = unknown>(name: string): T {
    return this.#takenDefaults.has(name) ? (this.#takenDefaults.get(name) as T) : this.getForApp(name);
  }

  /** The value as the app sees it. */
  getForApp<T = unknown>(name: string): T {
    const value = this.#read(name);
    if (this.watching) this.#used.add(name);
    return value as T;
  }

  /** A copy of every value. */
  snapshot(): Record<string, unknown> {
    return Object.fromEntries([...this.#definitions.keys()].map((name) => [name, copy(this.#read(name))]));
  }

  addSource(source: ParameterSource): void {
    const { name, load } = Object(source) as Record<string, unknown>;
    if (typeof name !== 'string' || !name || typeof load !== 'function') {
      throw new UsageError(
        'RAVEL_BAD_ARGUMENT',
        'app.addParameterSource() takes an object with a name and a load() method.',
      );
    }
    if (this.#hasLoadedSources) {
      throw new UsageError(
        'RAVEL_TOO_LATE',
        `The parameter source ${name} came too late to be read. Add it before init().`,
      );
    }
    this.#sources.push(source);
  }

  /** Reads the sources in the order they were added, so that one can hold the address or password of the next. */
  async loadSources(faults: Faults): Promise<void> {
    this.#hasLoadedSources = true;
    for (const source of this.#sources) {
      try {
        const values: unknown = await source.load();
        if (Object.prototype.toString.call(values) !== '[object Object]') {
          throw new TypeError('Its load() must give an object, with parameters as its keys.');
        }
        for (const [name, value] of Object.entries(values as Record<string, unknown>)) {
          if (value !== '' && value !== undefined) this.#loaded.set(name, { source: source.name, value });
        }
      } catch (cause) {
        const message = `Parameters could not be read from ${source.name}. ${messageOf(cause)}`;
        faults.add(new UsageError('RAVEL_PARAMETER_SOURCE', message, { cause }));
      }
    }
  }

  /** Reads the rc file afresh, and checks every value. */
  load(faults: Faults): void {
    this.#rc = { found: faults.attempt(() => readRcFile(this.#roots)) };
    this.#settled = new Map();
    for (const name of this.#definitions.keys())
      if (!this.#takeable.has(name)) faults.attempt(() => this.#read(name));
  }

  /**
   * Reports keys of the rc file and of sources that name no parameter, and bad values of the parameters that
   * the app could have taken for its own. It also warns of ignored variables. It runs late in `init()`,
   * because a Module's constructor may still register a parameter.
   */
  checkRcKeys(faults: Faults): void {
    for (const name of this.#takeable) faults.attempt(() => this.#read(name));
    const rc = this.#rc?.found;
    const keys = [
      ...[...(rc?.values.keys() ?? [])].map((key) => ({ key, source: rc?.file })),
      ...[...this.#loaded].map(([key, { source }]) => ({ key, source })),
    ];
    for (const { key, source } of keys) {
      if (this.#lookUp(key)) continue;
      const advice = PROVIDER_OPTIONS.test(key)
        ? ' The app has no database provider of that name. Remove the key, or construct the provider.'
        : suggest(key, this.#definitions.keys()) || ` Remove it, or call app.registerParameter('${key}').`;
      faults.add(
        new UsageError('RAVEL_PARAMETER_UNKNOWN', `${source} sets '${key}', which is no parameter.${advice}`),
      );
    }
    for (const name of this.#definitions.keys()) {
      if (!this.#isServiceLink(name)) continue;
      this.warn(
        `${variableFor(name)} is ignored, because Kubernetes sets it for a Service of that name. Set '${name}' in the rc file, or turn these variables off with enableServiceLinks: false in the pod's spec.`,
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

  #define(name: string, definition: ParameterDefinition): void {
    this.#definitions.set(name, { ...this.#definitions.get(name), ...definition });
    this.#settled?.delete(name);
  }

  /** An imported plugin's parameter is registered once it is named, so that an app lists none that it doesn't use. */
  #lookUp(name: string): ParameterDefinition | undefined {
    const imported = this.#definitions.has(name) ? undefined : importedParameters.get(name);
    if (imported) {
      this.#provisional.add(name);
      this.register({ [name]: imported });
    }
    return this.#definitions.get(name);
  }

  #definition(name: string): ParameterDefinition {
    const definition = this.#lookUp(name);
    if (definition) return definition;
    const advice =
      suggest(name, [...this.#definitions.keys(), ...importedParameters.keys()]) ||
      ' Register it first, with app.registerParameter().';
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

  /** Whether a parameter's variable was set by Kubernetes for a Service, and not by whoever runs the app. */
  #isServiceLink(name: string): boolean {
    const variable = variableFor(name);
    const value = process.env[variable];
    if (!value) return false;
    if (isOfService(variable)) return true;
    if (!holdsLinkAddress(variable)) return false;
    // With no sibling variables as proof, an address that the parameter can take may well be meant for it.
    const example = this.#rc?.found?.values.get(name);
    try {
      convert(this.#definition(name), { value, where: variable, isText: true, example });
      return false;
    } catch {
      return true;
    }
  }

  #setting(name: string): Setting | undefined {
    this.#rc ??= { found: readRcFile(this.#roots) };
    const rc = this.#rc.found;
    const written = rc?.values.get(name);
    const variable = variableFor(name);
    // An empty variable is how compose files and CI systems pass on one that is not set.
    const text = process.env[variable];
    const example = typeof written === 'string' ? undefined : written;
    if (text && !this.#isServiceLink(name)) {
      return { value: text, where: `'${name}' from ${variable}`, isText: true, example };
    }
    const loaded = this.#loaded.get(name);
    if (loaded) {
      const { source, value } = loaded;
      return { value, where: `'${name}' from ${source}`, isText: typeof value === 'string', example };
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
