import type { Class } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { asFolder, type Roots } from '../config';
import type { Faults } from '../errors';
import { classIn, Loader } from './load';
import { Part, ROLE, type Role } from './part';
import { asSourceFile, scan, stemOf } from './scan';

/** One registration of a file or a class, before it is loaded. */
interface Registration {
  readonly role: Role;
  readonly name: string;
  readonly source: string | Class;
  readonly prefix: string;
  /** Whether a scan found the file. A scan skips a file with no class, but a file that the app named must have one. */
  readonly scanned: boolean;
  readonly registeredAt: number;
}

const ACCEPTED: Record<Role, readonly unknown[]> = {
  module: ['module', undefined],
  routes: ['routes', 'resource', 'channel'],
  resource: ['resource', 'routes', 'channel'],
  channel: ['channel'],
};

const kebabCase = (name: string): string =>
  name.replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3-$2$4').toLowerCase();

/** What an app has registered. A bad path is kept for `init()` to report with every other fault. */
export class Registry {
  readonly #roots: Roots;
  readonly #loader = new Loader();
  readonly #registrations: Registration[] = [];
  readonly #faults: unknown[] = [];
  readonly #seen = new Map<Class, Set<string>>();
  #loadedCount = 0;
  #parts: Part[] | undefined;

  constructor(roots: Roots) {
    this.#roots = roots;
  }

  /** Registers a class, or what a path holds: a `file`, a `folder`, or `either`. */
  add(
    role: Role,
    given: string | Class,
    shape: 'file' | 'folder' | 'either',
    { name, prefix = '' }: { name?: string | undefined; prefix?: string | undefined },
  ): void {
    const common = { role, prefix, scanned: false, registeredAt: Date.now() };
    if (typeof given === 'function') {
      this.#registrations.push({ ...common, source: given, name: name ?? kebabCase(given.name) });
      return;
    }
    try {
      const probe = (place: string): string | undefined =>
        (shape !== 'file' && asFolder(place)) || (shape === 'folder' ? undefined : asSourceFile(place));
      const place = this.#roots.find(given, shape === 'folder' ? 'The folder' : 'The file', probe);
      if (!asFolder(place)) {
        const stem = stemOf(place) === 'index' ? stemOf(given) : stemOf(place);
        this.#registrations.push({ ...common, source: place, name: name ?? stem });
        return;
      }
      for (const { file, name } of scan(place))
        this.#registrations.push({ ...common, source: file, name, scanned: true });
    } catch (error) {
      this.#faults.push(error);
    }
  }

  /** Loads the files that were registered since the last call, in order, and gives their classes. */
  async load(faults: Faults): Promise<Part[]> {
    for (const fault of this.#faults) faults.add(fault);
    const parts: Part[] = [];
    for (const registration of this.#registrations.slice(this.#loadedCount)) {
      try {
        const { source } = registration;
        const Class = typeof source === 'string' ? classIn(await this.#loader.load(source), source) : source;
        const part = partOf(registration, Class);
        if (part && this.#isNew(part)) parts.push(part);
      } catch (error) {
        faults.add(error);
      }
    }
    this.#loadedCount = this.#registrations.length;
    this.#parts = [...(this.#parts ?? []), ...parts];
    return parts;
  }

  /** The registered classes. Before `init()`, this loads their files. */
  parts(): Part[] {
    const load = ({ source }: Registration): Class | undefined =>
      typeof source === 'string' ? classIn(this.#loader.loadNow(source), source) : source;
    return (
      this.#parts ??
      this.#registrations.flatMap((registration) => partOf(registration, load(registration)) ?? [])
    );
  }

  /** Imports every file, and keeps nothing. A file's faults are left for `init()` to report. */
  async importFiles(): Promise<void> {
    for (const { source } of this.#registrations) {
      if (typeof source === 'string') await this.#loader.load(source).catch(() => {});
    }
  }

  /** A class that is registered twice in the same way, as by a scan and by name, counts once. */
  #isNew({ Class, role, name, prefix }: Part): boolean {
    const key = role === 'module' ? name : prefix;
    const keys = this.#seen.get(Class) ?? new Set();
    if (keys.has(key)) return false;
    this.#seen.set(Class, keys.add(key));
    return true;
  }
}

function partOf(registration: Registration, Class: Class | undefined): Part | undefined {
  const file = typeof registration.source === 'string' ? registration.source : undefined;
  if (!Class) {
    if (registration.scanned) return undefined;
    throw new UsageError(
      'RAVEL_NO_CLASS',
      `${file} exports no class. Export one, or make a ready value injectable with app.provide().`,
    );
  }
  const actual = (Class as { [ROLE]?: Role })[ROLE];
  const part = new Part({ ...registration, Class, file, role: actual ?? 'module' });
  if (!ACCEPTED[registration.role].includes(actual)) {
    const advice =
      registration.role === 'module'
        ? `is registered as a Module, but serves routes. Register it with app.${actual === 'channel' ? 'routes' : actual}()`
        : 'is registered to serve routes, but extends neither Routes nor Resource. Extend one, or move it to the modules';
    throw new UsageError('RAVEL_WRONG_ROLE', `${part.where()} ${advice}.`);
  }
  if (part.role === 'module' && !part.name) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      "A class with no name needs one given: app.module(Class, 'name').",
    );
  }
  return part;
}
