import path from 'node:path';
import type { Dependency } from '../../../decorators/inject';
import { usesOf, type Class } from '../../../decorators/metadata';
import { MIDDLEWARE } from '../../../decorators/middleware';
import { isToken } from '../../../decorators/token';
import { UsageError } from '../../../decorators/usage-error';
import type { Roots } from '../config';
import { messageOf, suggest, type Faults } from '../errors';
import { loadPackage } from './packages';
import type { Part } from './part';

/** The value that is injected for one name, class or token. */
export interface Binding {
  readonly label: string;
  /** Describes the value, for the error about a name that is registered twice. */
  readonly origin: string;
  /** The Module that has to be constructed before `value()` is called. */
  needs?: Part | undefined;
  value(): unknown;
}

export const isDependency = (value: unknown): value is Dependency =>
  (typeof value === 'string' && value !== '') || typeof value === 'function' || isToken(value);

const labelOf = (key: Dependency): string =>
  typeof key === 'string' ? key : isToken(key) ? key.label : key.name;

const ready = (key: Dependency, value: unknown, origin: string): Binding => ({
  label: labelOf(key),
  origin,
  value: () => value,
});

/** Everything injectable in one app, by name, class or token. */
export class Bindings {
  readonly #roots: Roots;
  readonly #provided: [Dependency, unknown][] = [];
  readonly #overrides = new Map<Dependency, unknown>();
  readonly #unusedOverrides = new Set<Dependency>();
  readonly #bindings = new Map<Dependency, Binding>();
  readonly #ambiguous = new Set<Dependency>();
  readonly #overridden = new Set<Part>();

  constructor(roots: Roots) {
    this.#roots = roots;
  }

  provide(key: Dependency, value: unknown): void {
    this.#provided.push([key, value]);
  }

  override(key: Dependency, value: unknown): void {
    this.#overrides.set(key, value);
  }

  isOverridden(part: Part): boolean {
    return this.#overridden.has(part);
  }

  /** Binds the Modules, their middleware and the provided values, and then applies the overrides. */
  fill(modules: readonly Part[], faults: Faults): void {
    for (const part of modules) this.#bindModule(part, faults);
    for (const [key, value] of this.#provided) this.#bind(key, ready(key, value, 'app.provide()'), faults);
    for (const [key, value] of this.#overrides) {
      const binding = this.#bindings.get(key);
      if (!binding) {
        this.#bindings.set(key, ready(key, value, 'app.override()'));
        this.#unusedOverrides.add(key);
        continue;
      }
      if (binding.needs && this.#bindings.get(binding.needs.name) === binding)
        this.#overridden.add(binding.needs);
      // The binding is changed in place, so that the override applies to both a Module's name and its class.
      Object.assign(binding, { needs: undefined, value: () => value });
    }
    for (const binding of this.#bindings.values()) {
      if (binding.needs && this.#overridden.has(binding.needs)) binding.needs = undefined;
    }
  }

  /** Reports each override that nothing uses. Such a mistake would leave the real dependency running in a test. */
  checkOverrides(faults: Faults): void {
    for (const key of this.#unusedOverrides) {
      const names = this.#names().filter((name) => name !== key);
      const message = `app.override() replaces '${labelOf(key)}', which is neither registered nor injected.`;
      faults.add(new UsageError('RAVEL_DEPENDENCY_MISSING', message + suggest(labelOf(key), names)));
    }
  }

  /** The binding of something registered. `dependent` says who needs it, and begins the error: "Orders injects". */
  get(key: unknown, dependent: string): Binding {
    if (!isDependency(key)) {
      throw new UsageError(
        'RAVEL_DEPENDENCY_UNDEFINED',
        `${dependent} ${typeof key === 'object' && key ? 'an object' : JSON.stringify(key)}, which is no name, class or token. This usually comes from a circular import, which leaves a class undefined: break the cycle, or inject one side by name.`,
      );
    }
    if (this.#ambiguous.has(key)) {
      throw new UsageError(
        'RAVEL_DEPENDENCY_AMBIGUOUS',
        `${dependent} the class ${labelOf(key)}, which is registered under several names. Use one of the names.`,
      );
    }
    const binding = this.#bindings.get(key);
    if (!binding)
      throw new UsageError('RAVEL_DEPENDENCY_MISSING', `${dependent} ${this.#explainMissing(key)}`);
    this.#unusedOverrides.delete(key);
    return binding;
  }

  /** Like `get`, but a name that isn't registered is looked up among Node's modules and the app's packages. */
  async find(key: unknown, part: Part, dependent: string): Promise<Binding> {
    if (typeof key === 'string' && !this.#bindings.has(key)) {
      const folders = [...(part.file ? [path.dirname(part.file)] : []), ...this.#roots.folders];
      const loaded = await loadPackage(key, folders).catch((cause: unknown) => {
        const message = `${dependent} the package '${key}', which failed to load: ${messageOf(cause)}`;
        throw new UsageError('RAVEL_LOAD_FAILED', message, { cause });
      });
      if (loaded) this.#bindings.set(key, ready(key, loaded.exports, 'a package'));
    }
    return this.get(key, dependent);
  }

  #bindModule(part: Part, faults: Faults): void {
    const module: Binding = {
      label: part.name,
      origin: part.where(),
      needs: part,
      value: () => part.instance,
    };
    this.#bind(part.name, module, faults);
    if (this.#bindings.has(part.Class)) this.#ambiguous.add(part.Class);
    this.#bindings.set(part.Class, module);

    const members = new Map<string, unknown>();
    for (const { value: name, member = '' } of usesOf(MIDDLEWARE, part.decorations)) {
      if (members.get(name) === member) continue;
      members.set(name, member);
      const value = (): unknown => {
        const owner = module.value() as Record<string | symbol, unknown> | undefined;
        const method = owner?.[member];
        return typeof method === 'function' ? method.bind(owner) : undefined;
      };
      this.#bind(
        name,
        { label: name, origin: `@middleware on ${part.where(member)}`, needs: part, value },
        faults,
      );
    }
  }

  #bind(key: Dependency, binding: Binding, faults: Faults): void {
    const earlier = this.#bindings.get(key);
    if (!earlier) return void this.#bindings.set(key, binding);
    faults.add(
      new UsageError(
        'RAVEL_DUPLICATE_NAME',
        `'${binding.label}' is registered twice: by ${earlier.origin} and by ${binding.origin}. Rename one, or replace it with app.override().`,
      ),
    );
  }

  #names(): string[] {
    return [...this.#bindings.keys()].filter((key) => typeof key === 'string');
  }

  #explainMissing(key: Dependency): string {
    if (typeof key === 'string') {
      const advice = suggest(key, this.#names()) || ' Register it, provide it, or install it.';
      return `'${key}', which is no Module, provided value, @middleware or installed package.${advice}`;
    }
    if (isToken(key)) return `the token '${key.label}', which has no value. Call app.provide(token, value).`;
    const hasNamesake = [...this.#bindings.keys()].some(
      (other) => typeof other === 'function' && (other as Class).name === key.name,
    );
    const advice = hasNamesake
      ? 'Another class of that name is: its file may be loaded twice, as source and compiled, or by import and require.'
      : `Call app.module(${key.name}), or put its file in a folder given to app.modules().`;
    return `the class ${key.name}, which is not registered as a Module. ${advice}`;
  }
}
