import { UsageError } from '../../../decorators/usage-error';
import { internalsOf } from '../../app/built-ins';
import { BASE_PATH, type Part } from '../../core/container';
import { messageOf, type Faults } from '../../core/errors';
import { joinPaths } from '../../http/server';
import type { Extension, Feature } from '../../core/kernel';
import type { ResourceNeeds } from './needs';
import { parseIncludes, type Includes } from '../read/projection';
import type { Table } from '../table';
import { decorateHandlers, decorateStream, listHandlerOf, readHandlersOf, requireUser } from './decorations';
import type { Endpoints } from './endpoints';
import type { ForeignKey, RestrictingResource } from './foreign-keys';
import { restrictsReads, type HandlerName } from './options';
import { parametersOf } from './path-keys';

/** One constructed ModelResource. */
interface Registered {
  readonly endpoints: Endpoints;
  /** Whether the class has a method of its own for a handler. */
  readonly isOverridden: (name: HandlerName) => boolean;
  part?: Part;
}

/** A resource that has a base path and a database. */
interface Mounted extends Registered {
  readonly part: Part;
  readonly path: string;
  readonly parameters: readonly string[];
}

/** It gives nothing for a resource with no base path or no database. Other features report those faults. */
function mount(entry: Registered): Mounted | undefined {
  const { part, endpoints } = entry;
  const base = part?.instance?.[BASE_PATH];
  if (!part || !endpoints.table.isPlaced || typeof base !== 'string') return undefined;
  const path = joinPaths(part.prefix, base, '');
  return { ...entry, part, path, parameters: parametersOf(path) };
}

/** The table that each of a table's keys leads to. `references` lacks those in another database. */
function targetsOf(table: Table): Map<string, Table> {
  const targets = new Map(table.references);
  for (const { relation, ownKey, target } of table.links.values())
    if (relation.kind === 'belongsTo') targets.set(ownKey, target);
  return targets;
}

function* tablesReachedBy(includes: Includes): Generator<string> {
  for (const { link, includes: below } of includes.values()) {
    if (link.pairs) yield link.pairs.table.name;
    yield link.target.name;
    yield* tablesReachedBy(below);
  }
}

/** An app's ModelResources. It wires their routes, and checks that none shows what another keeps to owners. */
export class Resources implements Feature {
  readonly #needs: ResourceNeeds;
  readonly #entries = new Map<unknown, Registered>();
  #mounted: readonly Mounted[] = [];

  /** The app's own. Ask for the app's Models first, since this has to be wired after them. */
  static of(app: unknown): Resources {
    return internalsOf(app, 'A ModelResource').features.extension(RESOURCES);
  }

  constructor(needs: ResourceNeeds) {
    this.#needs = needs;
  }

  add(instance: object, entry: Registered): void {
    this.#entries.set(instance, entry);
  }

  adopt(part: Part): void {
    const entry = this.#entries.get(part.instance);
    if (!entry) return;
    entry.part = part;
    requireUser(part, entry.endpoints.settings);
  }

  wire(faults: Faults): void {
    this.#mounted = [...this.#entries.values()].flatMap((entry) => mount(entry) ?? []);
    const pathKeysByTable = new Map<Table, string[]>();
    for (const resource of this.#mounted) {
      const { part, endpoints, path, parameters, isOverridden } = resource;
      const { table, settings } = endpoints;
      endpoints.pathKeys = parameters.filter((name) => table.definition.fields.has(name));
      pathKeysByTable.set(table, [
        ...new Set([...(pathKeysByTable.get(table) ?? []), ...endpoints.pathKeys]),
      ]);
      endpoints.pathKeysByTable = pathKeysByTable;
      endpoints.foreignKeys = this.#foreignKeysOf(resource);
      this.#warnOfSharedChildren(part, endpoints);
      faults.attempt(() => this.#checkIncludes(part, endpoints));
      decorateHandlers(part, endpoints, isOverridden);
      if (settings.isLive) decorateStream(part, settings, isOverridden(listHandlerOf(settings)));
      if (settings.isSingle) this.#addNotImplemented(part, path);
    }
  }

  /** A path below a tenant's row looks private, but only the served Model's own `tenant` makes it so. */
  #warnOfSharedChildren(part: Part, { table, pathKeys, settings }: Endpoints): void {
    if (table.definition.tenant !== undefined || table.tenantLinks.length > 0) return;
    if (restrictsReads(settings)) return;
    for (const key of pathKeys) {
      const parent = table.tenantReferences.get(key);
      if (!parent) continue;
      this.#needs.logs
        .logger('models')
        .warn(
          `${part.label()} serves '${table.name}' below a tenant's row of '${parent.name}', but '${table.name}' has no tenant, so every tenant can reach its rows. Give that Model the option 'tenant'.`,
        );
    }
  }

  /** The resources that show the table's rows only to their owners, or only within a scope. */
  #restricting(table: string): Mounted[] {
    return this.#mounted.filter(
      ({ endpoints }) => endpoints.table.name === table && restrictsReads(endpoints.settings),
    );
  }

  #checkIncludes(part: Part, { table, settings }: Endpoints): void {
    for (const path of settings.include) {
      let includes: Includes;
      try {
        includes = parseIncludes(table, [path]);
      } catch (error) {
        throw new UsageError(
          'RAVEL_MODEL_INVALID',
          `${part.where()} can't offer its include: ${messageOf(error)}`,
        );
      }
      for (const name of tablesReachedBy(includes)) {
        const [restricting] = this.#restricting(name);
        if (!restricting) continue;
        throw new UsageError(
          'RAVEL_INCLUDE_OWNED',
          `${part.where()} lets clients include '${path}', which reaches ${name}, whose rows ${restricting.part.label()} keeps to ${restricting.endpoints.settings.scope ? 'a scope' : 'their owners'}. Take it out of 'include', or load those rows in a handler that checks who asks.`,
        );
      }
    }
  }

  #foreignKeysOf(writer: Mounted): ForeignKey[] {
    const { table, settings } = writer.endpoints;
    const isRestricted = settings.ownerKey !== undefined || settings.scope !== undefined;
    if (!isRestricted && writer.parameters.length === 0) return [];
    return [...targetsOf(table)]
      .filter(([name]) => name !== settings.ownerKey)
      .map(([name, target]) => ({
        name,
        target,
        resources: isRestricted ? this.#restrictingKeysTo(target, writer) : [],
      }));
  }

  #restrictingKeysTo(target: Table, writer: Mounted): RestrictingResource[] {
    const resources = this.#restricting(target.name).map(({ part, endpoints, parameters, isOverridden }) => ({
      settings: endpoints.settings,
      pathParameters: parameters,
      readHandlers: readHandlersOf(part, endpoints.settings, isOverridden, writer.part),
    }));
    // A Model such as users, whose owner key is its own id, restricts no key: a note may refer to any user.
    return resources.filter(({ settings }) => settings.scope || settings.ownerKey !== 'id');
  }

  /** Answers 501 for a handler that is missing, as a Resource does. A `single` class is Routes, which would give 405. */
  #addNotImplemented(part: Part, path: string): void {
    for (const verb of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE']) {
      this.#needs.http.router.add({
        verb,
        path,
        where: part.where(),
        givesWay: true,
        handler: (ctx) => {
          ctx.status = 501;
        },
      });
    }
  }
}

const RESOURCES: Extension<Resources> = {
  create: (app) => new Resources(internalsOf(app, 'A ModelResource')),
};
