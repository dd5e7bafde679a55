import type { Context } from '../../../decorators/context';
import { ApplicationError, isInvalidInput } from '../../core/errors';
import { isPlainObject, type Values } from '../field-spec';
import type { ResourceNeeds } from './needs';
import { fieldIs, type Condition } from '../query/conditions';
import type { Selection } from '../query/select';
import { parseSort } from '../query/sort';
import { parseIncludes, type Includes, type Projection } from '../read/projection';
import { countRows, ONLY_IDS, readRows } from '../read/read';
import type { Table } from '../table';
import { readBody } from './body';
import { CacheScope } from './cache-scope';
import { Cursors } from './cursor';
import { checkIfMatch, tagResponse } from './etag';
import { checkForeignKeys, type ForeignKey } from './foreign-keys';
import { nextLink, ownPath } from './links';
import { MAX_INCLUDED, readListPage } from './list-page';
import type { HandlerName, Settings } from './options';
import {
  includesWithinPath,
  lookupCondition,
  pathConditions,
  spellingOf,
  type PathKeysByTable,
} from './path-keys';
import { readListQuery, readRowQuery } from './query';
import { ownerCondition, scopeConditions } from './scope';
import { discreetly, withinScope } from './write-checks';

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
  /** The requests whose If-Match has held, each with the transaction in which it did. A retry has another. */
  readonly #matched = new WeakMap<Context, unknown>();

  readonly table: Table;
  readonly settings: Settings;
  /** The fields that the base path decides. */
  pathKeys: readonly string[] = [];
  pathKeysByTable: PathKeysByTable = new Map();
  foreignKeys: readonly ForeignKey[] = [];
  readonly cacheScope: CacheScope;
  /** For the requests that ask, the conditions that their list turned out to have. */
  readonly listed = new WeakMap<Context, Condition[] | undefined>();

  constructor(needs: ResourceNeeds, table: Table, settings: Settings) {
    this.#needs = needs;
    this.#cursors = new Cursors(table.name, () => needs.http.keys.current(), needs.store);
    this.table = table;
    this.settings = settings;
    this.cacheScope = new CacheScope(table, settings);
  }

  /** The conditions that hold whatever the client asks. The owner's applies if it restricts any of the handlers. */
  async scopeOf(ctx: Context, ...handlers: HandlerName[]): Promise<Condition[]> {
    const fixed = this.#fixedBy(ctx, handlers);
    return this.settings.scope ? fixed.concat(await this.cacheScope.conditionsOf(ctx)) : fixed;
  }

  async list(ctx: Context): Promise<Values[]> {
    const { table } = this;
    const scope = await this.scopeOf(ctx, 'getAll');
    const query = readListQuery(ctx.query, this.settings);
    const { keys, limit, offset, cursor } = query;
    const { position: after, filters = {} } =
      cursor === undefined ? {} : await this.#cursors.read(cursor, keys);
    const carried = cursor === undefined ? [] : readListQuery(filters, this.settings).conditions;
    const conditions = [...scope, ...query.conditions, ...carried];
    if (this.listed.has(ctx)) this.listed.set(ctx, conditions);

    const selection = { conditions, keys, limit, offset, after };
    const { rows, position } = await readListPage(table, selection, this.#includesOf(ctx, query.include));
    if (query.wantsCount) ctx.set('X-Total-Count', String(await countRows(table, { conditions })));
    if (position) ctx.append('Link', await nextLink(ctx, this.#cursors, keys, { position, filters }));
    return rows;
  }

  /** The request's row, under the rules of the handlers. For a write, it is locked until the commit. */
  async row(ctx: Context, ...handlers: HandlerName[]): Promise<Values> {
    const row = await this.#find(ctx, handlers, await this.scopeOf(ctx, ...handlers));
    if (!row) throw this.table.notFound();
    if (!handlers.includes('get')) this.#checkIfMatch(ctx, row);
    return row;
  }

  async get(ctx: Context): Promise<Values> {
    const { table, settings } = this;
    const includes = this.#includesOf(ctx, readRowQuery(ctx.query, settings));
    const row = await this.#find(ctx, ['get'], await this.scopeOf(ctx, 'get'), { includes });
    if (!row) throw table.notFound();
    tagResponse(ctx, table.definition, row, !!includes);
    return row;
  }

  async post(ctx: Context, model: Writer): Promise<unknown> {
    const { table, settings } = this;
    const values = readBody(ctx, 'post', settings, this.pathKeys);
    const scope = await scopeConditions(ctx, table, settings);
    if (settings.isSingle) {
      const handlers: HandlerName[] = ['post', 'get'];
      if (
        settings.ownerKey !== 'id' &&
        (await this.#find(ctx, handlers, [...this.#fixedBy(ctx, handlers), ...scope]))
      )
        throw new ApplicationError.DuplicateEntry('It exists already. Change it with PUT or PATCH.');
      ctx.set('Location', ownPath(ctx));
    }
    const row = await this.#create(ctx, model, values, scope);
    const key = settings.lookup === 'id' ? undefined : (row as Values | null | undefined)?.[settings.lookup];
    if (typeof key === 'string' || typeof key === 'number' || key instanceof Date)
      ctx.set('Location', `${ownPath(ctx).replace(/\/$/, '')}/${encodeURIComponent(spellingOf(key))}`);
    return row;
  }

  async update(ctx: Context, model: Writer, handler: 'put' | 'patch'): Promise<unknown> {
    const { table, settings } = this;
    const fixed = this.#fixedBy(ctx, [handler]);
    const scope = await scopeConditions(ctx, table, settings);
    const row = await this.#find(ctx, [handler], [...fixed, ...scope]);
    const mayCreate = settings.isSingle && handler === 'put' && settings.ownerKey !== 'id';
    if (!row && !mayCreate) throw table.notFound();
    this.#checkIfMatch(ctx, row);
    const values = readBody(ctx, handler, settings, this.pathKeys, row);
    if (!row) return this.#create(ctx, model, values, scope);
    await checkForeignKeys(ctx, this.foreignKeys, this.pathKeysByTable, values, row);
    return this.#write(ctx, scope, row.id, () => model.update(row.id, values));
  }

  async delete(ctx: Context, model: Writer): Promise<void> {
    const projection = ctx.headers['if-match'] === undefined ? ONLY_IDS : undefined;
    const row = await this.#find(ctx, ['delete'], await this.scopeOf(ctx, 'delete'), projection);
    if (!row) throw this.table.notFound();
    this.#checkIfMatch(ctx, row);
    await model.delete(row.id);
  }

  #includesOf(ctx: Context, paths: readonly string[]): Includes | undefined {
    if (paths.length === 0) return undefined;
    return includesWithinPath(ctx, this.pathKeysByTable, parseIncludes(this.table, paths));
  }

  /** The conditions of the owner and of the base path. */
  #fixedBy(ctx: Context, handlers: readonly HandlerName[]): Condition[] {
    const { ownerKey, restricted } = this.settings;
    const isOwned = ownerKey !== undefined && handlers.some((name) => restricted.includes(name));
    const owned: Condition[] = isOwned ? [ownerCondition(ctx, this.table, ownerKey)] : [];
    return this.pathKeys.length > 0 ? owned.concat(pathConditions(ctx, this.table, this.pathKeys)) : owned;
  }

  /** An override may load the row and change it before it calls `super`, so only the first look counts. */
  #checkIfMatch(ctx: Context, row: Values | undefined): void {
    if (ctx.headers['if-match'] === undefined) return;
    if (ctx.transaction && this.#matched.get(ctx) === ctx.transaction) return;
    checkIfMatch(ctx, this.table.definition, row);
    this.#matched.set(ctx, ctx.transaction);
  }

  async #find(
    ctx: Context,
    handlers: HandlerName[],
    scope: Condition[],
    projection?: Projection,
  ): Promise<Values | undefined> {
    const { table, settings } = this;
    const lock = !handlers.includes('get') && this.#needs.transactions.isWritable ? 'update' : undefined;
    const read = async (row: Condition): Promise<Values | undefined> => {
      const selection = { conditions: [row, ...scope], lock } as const;
      const [found] = await this.#readRows(selection, projection);
      return found;
    };
    if (!settings.isSingle) return read(lookupCondition(ctx, table, settings));
    const first = { conditions: scope, keys: parseSort(table.definition.columns), limit: 1 };
    const [row] = await this.#readRows(first, projection);
    // The row is locked by its id, since MySQL would lock every row that the search passed.
    return row && lock ? read(fieldIs(table, 'id', row.id)) : row;
  }

  async #readRows(selection: Selection, projection: Projection | undefined): Promise<Values[]> {
    try {
      return await readRows(this.table, selection, projection, MAX_INCLUDED);
    } catch (error) {
      // A key that its column can't hold, such as `25:61` for a time, names no row.
      const issues = error instanceof Error && isInvalidInput(error) ? error.errors : [];
      throw issues.some(({ path }) => path !== 'include') ? this.table.notFound() : error;
    }
  }

  async #create(ctx: Context, model: Writer, given: Values, scope: readonly Condition[]): Promise<unknown> {
    const { ownerKey, restricted } = this.settings;
    const values = { ...given };
    for (const { name, value } of pathConditions(ctx, this.table, this.pathKeys)) values[name] = value;
    if (ownerKey !== undefined && ownerKey !== 'id' && (restricted.includes('post') || ctx.state.user)) {
      const { value } = ownerCondition(ctx, this.table, ownerKey);
      if (this.pathKeys.includes(ownerKey) && (values[ownerKey] ?? value) !== value)
        throw this.table.notFound();
      values[ownerKey] = value;
    }
    await checkForeignKeys(ctx, this.foreignKeys, this.pathKeysByTable, values);
    return this.#write(ctx, scope, undefined, () => model.create(values));
  }

  async #write(
    ctx: Context,
    scope: readonly Condition[],
    id: unknown,
    write: () => Promise<unknown>,
  ): Promise<unknown> {
    const { table } = this;
    const row = await discreetly(table, this.#needs.logs.logger('models'), () =>
      withinScope(table, scope, id, write),
    );
    // An override of the Model's method may return something else.
    if (isPlainObject(row) && 'id' in row) tagResponse(ctx, this.table.definition, row);
    return row;
  }
}
