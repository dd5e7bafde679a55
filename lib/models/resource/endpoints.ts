import type { Context } from '../../../decorators/context';
import { isInvalidInput } from '../../errors/invalid-input';
import { ApplicationError } from '../../errors/ravel-error';
import type { ResourceNeeds } from '../needs';
import type { Values } from '../field-spec';
import { include, parseIncludes } from '../include';
import type { Condition } from '../query/conditions';
import { parseSort, positionOf } from '../query/sort';
import { missingTarget } from '../refusals';
import type { Table } from '../table';
import { readBody } from './body';
import { Cursors } from './cursor';
import { nextLink, ownPath } from './links';
import type { HandlerName, Settings } from './options';
import { readListQuery, readRowQuery } from './query';
import { namedByPath, ownedBy } from './scope';

export const MOST_INCLUDED = 25_000;

/** The model's methods that a resource writes through, so that their overrides run. */
export interface Writer {
  create(values: Values): Promise<unknown>;
  update(id: unknown, values: Values): Promise<unknown>;
  delete(id: unknown): Promise<unknown>;
}

/** What the handlers of one ModelResource do. */
export class Endpoints {
  readonly #needs: ResourceNeeds;
  readonly #cursors: Cursors;

  readonly table: Table;
  readonly settings: Settings;
  /** The fields that the base path decides. */
  pathKeys: readonly string[] = [];
  /** The keys that lead to rows which only their owners may read, with that table and its owner's key. */
  readonly privateKeys: [key: string, target: Table, ownerKey: string][] = [];
  /** For the requests that ask, the conditions that their list turned out to have. */
  readonly listed = new WeakMap<Context, Condition[] | undefined>();

  constructor(needs: ResourceNeeds, table: Table, settings: Settings) {
    this.#needs = needs;
    this.#cursors = new Cursors(table.name, () => needs.http.keys.current(), needs.store);
    this.table = table;
    this.settings = settings;
  }

  /** The conditions that hold whatever the client asks. Any of the handlers being the owner's makes it so. */
  scopeOf(ctx: Context, ...handlers: HandlerName[]): Condition[] {
    const { ownerKey, restricted } = this.settings;
    const isOwned = ownerKey !== undefined && handlers.some((name) => restricted.includes(name));
    return [
      ...(isOwned ? [ownedBy(ctx, this.table, ownerKey)] : []),
      ...namedByPath(ctx, this.table, this.pathKeys),
    ];
  }

  async list(ctx: Context): Promise<Values[]> {
    const { table } = this;
    const scope = this.scopeOf(ctx, 'getAll');
    const { keys, limit, offset, cursor, ...query } = readListQuery(ctx.query, this.settings);
    const { position: after, filters = {} } =
      cursor === undefined ? {} : await this.#cursors.read(cursor, keys);
    const conditions = [...scope, ...query.conditions, ...readListQuery(filters, this.settings).conditions];
    if (this.listed.has(ctx)) this.listed.set(ctx, conditions);

    // One row more shows whether there is another page.
    const found = await table.read({ conditions, keys, limit: limit + 1, offset, after });
    const rows = found.slice(0, limit);
    await include(rows, parseIncludes(table, query.include), MOST_INCLUDED);
    if (query.wantsCount) ctx.set('X-Total-Count', String(await table.count(conditions)));
    if (found.length > limit) {
      const position = positionOf(rows.at(-1) as Values, keys);
      ctx.append('Link', await nextLink(ctx, this.#cursors, keys, { position, filters }));
    }
    return rows;
  }

  /** The request's row, under the rules of the handlers. For a write, it is locked until the commit. */
  async row(ctx: Context, ...handlers: HandlerName[]): Promise<Values> {
    const row = await this.#find(ctx, handlers);
    if (!row) throw this.table.notFound();
    return row;
  }

  async get(ctx: Context): Promise<Values> {
    const includes = parseIncludes(this.table, readRowQuery(ctx.query, this.settings));
    const row = await this.row(ctx, 'get');
    await include([row], includes, MOST_INCLUDED);
    return row;
  }

  async post(ctx: Context, model: Writer): Promise<unknown> {
    const values = readBody(ctx, 'post', this.settings, this.pathKeys);
    if (!this.settings.isSingle) return this.#create(ctx, model, values);
    if (this.settings.ownerKey !== 'id' && (await this.#find(ctx, ['post', 'get'])))
      throw new ApplicationError.DuplicateEntry('It exists already. Change it with PUT or PATCH.');
    ctx.set('Location', ownPath(ctx));
    return this.#create(ctx, model, values);
  }

  async update(ctx: Context, model: Writer, handler: 'put' | 'patch'): Promise<unknown> {
    const { isSingle, ownerKey } = this.settings;
    const row = await this.#find(ctx, [handler]);
    const mayCreate = isSingle && handler === 'put' && ownerKey !== 'id';
    if (!row && !mayCreate) throw this.table.notFound();
    const values = readBody(ctx, handler, this.settings, this.pathKeys, row);
    if (!row) return this.#create(ctx, model, values);
    await this.#checkPrivateKeys(ctx, values, row);
    return this.#discreetly(() => model.update(row.id, values));
  }

  async delete(ctx: Context, model: Writer): Promise<void> {
    await model.delete((await this.row(ctx, 'delete')).id);
  }

  async #find(ctx: Context, handlers: HandlerName[]): Promise<Values | undefined> {
    const { table, settings } = this;
    const scope = this.scopeOf(ctx, ...handlers);
    const isLocking = !handlers.includes('get') && this.#needs.transactions.isWritable;
    if (!settings.isSingle)
      return (await table.read({ conditions: [...scope, table.withId(ctx.params.id)], isLocking }))[0];
    const [row] = await table.read({
      conditions: scope,
      keys: parseSort(table.definition.columns),
      limit: 1,
    });
    // Locked by id, since MySQL would lock every row that the search passed.
    return row && isLocking
      ? (await table.read({ conditions: [...scope, table.withId(row.id)], isLocking }))[0]
      : row;
  }

  async #create(ctx: Context, model: Writer, given: Values): Promise<unknown> {
    const { ownerKey, restricted } = this.settings;
    const values = { ...given };
    for (const { name, value } of namedByPath(ctx, this.table, this.pathKeys)) values[name] = value;
    if (ownerKey !== undefined && ownerKey !== 'id' && (restricted.includes('post') || ctx.state.user)) {
      const { value } = ownedBy(ctx, this.table, ownerKey);
      if (this.pathKeys.includes(ownerKey) && (values[ownerKey] ?? value) !== value)
        throw this.table.notFound();
      values[ownerKey] = value;
    }
    await this.#checkPrivateKeys(ctx, values, {});
    return this.#discreetly(() => model.create(values));
  }

  /** A key to someone else's row gets the answer of a key to none. Success would show that the row exists. */
  async #checkPrivateKeys(ctx: Context, values: Values, before: Values): Promise<void> {
    for (const [key, target, ownerKey] of this.privateKeys) {
      const id = values[key];
      if (typeof id !== 'number' || id === before[key]) continue;
      const isTheirs =
        ctx.state.user && (await target.count([ownedBy(ctx, target, ownerKey), target.withId(id)]));
      if (!isTheirs) throw missingTarget();
    }
  }

  /** The model's own refusal may name a hidden field, which an override should have filled. */
  async #discreetly(write: () => Promise<unknown>): Promise<unknown> {
    try {
      return await write();
    } catch (error) {
      const { hidden } = this.table.definition;
      const issues = error instanceof Error && isInvalidInput(error) ? error.errors : [];
      if (!issues.some(({ path }) => hidden.includes(path.split('.', 1)[0] ?? ''))) throw error;
      this.#needs.logs
        .logger('models')
        .warn('A write to %s was refused for a hidden field:', this.table.name, error);
      throw new ApplicationError.IllegalValue('These values do not make a valid row.', { cause: error });
    }
  }
}
