import { UsageError } from '../../../decorators/usage-error';
import { internalsOf } from '../../app/built-ins';
import { BASE_PATH, type Part } from '../../core/container';
import { messageOf, type Faults } from '../../core/errors';
import { joinPaths } from '../../http/server';
import type { Extension, Feature } from '../../core/kernel';
import type { ResourceNeeds } from '../needs';
import { parseIncludes, type Includes } from '../read/projection';
import { equipHandlers, guardStream, readerOf, requireUser } from './decorations';
import type { Endpoints } from './endpoints';
import { restrictsOwnerReads, type HandlerName } from './options';
import { pathKeysOf } from './scope';

/** One constructed ModelResource. */
interface Registered {
  readonly endpoints: Endpoints;
  /** Whether the class has a method of its own for a handler. */
  readonly isOverridden: (name: HandlerName) => boolean;
  part?: Part;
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
    for (const entry of this.#entries.values()) {
      const { part, endpoints } = entry;
      const { table, settings } = endpoints;
      const base = part?.instance?.[BASE_PATH];
      // Whatever is lacking here has been reported already, or is about to be.
      if (!part || !table.isPlaced || typeof base !== 'string') continue;
      const path = joinPaths(part.prefix, base, '');
      endpoints.pathKeys = pathKeysOf(path, table);
      faults.attempt(() => this.#checkIncludes(part, endpoints));
      this.#findPrivateKeys(endpoints);
      equipHandlers(part, endpoints, entry.isOverridden);
      if (settings.isLive) guardStream(part, settings, entry.isOverridden(readerOf(settings)));
      if (settings.isSingle) this.#addLacking(part, path);
    }
  }

  /** The resources that show the table's rows only to their owners, or only within a scope. */
  #keepersOf(table: string): Registered[] {
    return [...this.#entries.values()].filter(
      ({ endpoints: { settings } }) =>
        settings.definition.table === table && (settings.scope || restrictsOwnerReads(settings)),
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
        const [keeper] = this.#keepersOf(name);
        if (!keeper) continue;
        throw new UsageError(
          'RAVEL_INCLUDE_OWNED',
          `${part.where()} lets clients include '${path}', which reaches ${name}, whose rows ${keeper.part?.label()} keeps to ${keeper.endpoints.settings.scope ? 'a scope' : 'their owners'}. Take it out of 'include', or load those rows in a handler that checks who asks.`,
        );
      }
    }
  }

  #findPrivateKeys({ table, settings, privateKeys }: Endpoints): void {
    if (settings.ownerKey === undefined && !settings.scope) return;
    for (const [name, target] of table.references) {
      const keepers = this.#keepersOf(target.name)
        .map(({ endpoints }) => endpoints.settings)
        // This check doesn't apply to a model such as users, whose owner key is its own id: a note may refer to any user.
        .filter(({ ownerKey, scope }) => scope || ownerKey !== 'id');
      if (keepers.length > 0 && name !== settings.ownerKey) privateKeys.push({ name, target, keepers });
    }
  }

  /** A single row's class is Routes, which would answer 405 where a Resource answers 501. */
  #addLacking(part: Part, path: string): void {
    for (const verb of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE']) {
      this.#needs.http.router.add({
        verb,
        path,
        where: part.where(),
        givesWay: true,
        handler: (ctx) => void (ctx.status = 501),
      });
    }
  }
}

const RESOURCES: Extension<Resources> = {
  create: (app) => new Resources(internalsOf(app, 'A ModelResource')),
};
