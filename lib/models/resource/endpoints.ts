import type { Context } from '../../../decorators/context';
import { ApplicationError } from '../../core/errors';
import { isPlainObject, type Values } from '../field-spec';
import { fieldIs, type Condition } from '../query/conditions';
import type { Selection } from '../query/select';
import { parseSort } from '../query/sort';
import { parseIncludes, type Includes, type Projection } from '../read/projection';
import { countRows, ONLY_IDS, READABLE_FIELDS, readRows } from '../read/read';
import type { Table } from '../table';
import { readBody } from './body';
import { CacheScope } from './cache-scope';
import { Cursors } from './cursor';
import { checkIfMatch, tagResponse } from './etag';
import { checkForeignKeys, type ForeignKey } from './foreign-keys';
import { nextLink, ownPath } from './links';
import { MAX_INCLUDED_ROWS, readListPage } from './list-page';
import type { ResourceNeeds } from './needs';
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
import { issuesOf, maskHiddenFields, withinScope } from './write-checks';

/** The model's methods that a resource writes through, so that their overrides run. */
export interface ModelWrites {
  create(values: Values): Promise<unknown>;
  update(id: unknown, values: Values): Promise<unknown>;
  delete(id: unknown): Promise<unknown>;
}

/** What the handlers of one ModelResource do. */
export class Endpoints {
  readonly #needs: ResourceNeeds;
  readonly #cursors: Cursors;
  /** For each request whose If-Match has passed, the transaction in which it did. A retry has to check again. */
  readonly #ifMatchChecked = new WeakMap<Context, unknown>();

  readonly table: Table;
  readonly settings: Settings;
  readonly cacheScope: CacheScope;
  /** `list` records its conditions here, for the requests that have an entry. A live stream then uses the same. */
  readonly listConditions = new WeakMap<Context, Condition[] | undefined>();

  // These depend on the base path and on the app's other resources, so they are set when the app is wired.
  /** The fields that the base path has as parameters. */
  pathKeys: readonly string[] = [];
  pathKeysByTable: PathKeysByTable = new Map();
  foreignKeys: readonly ForeignKey[] = [];

  constructor(needs: ResourceNeeds, table: Table, settings: Settings) {
    this.#needs = needs;
    this.#cursors = new Cursors(table.name, () => needs.http.keys.current(), needs.store);
    this.table = table;
    this.settings = settings;
    this.cacheScope = new CacheScope(table, settings);
  }

  /** The conditions that hold whatever the client asks. The owner's applies if it restricts any of the handlers. */
  scopeOf(ctx: Context, ...handlers: HandlerName[]): Condition[] | Promise<Condition[]> {
    const fixed = this.#ownerAndPathConditions(ctx, handlers);
    if (!this.settings.scope) return fixed;
    return this.cacheScope.conditionsOf(ctx).then((scope) => [...fixed, ...scope]);
  }

  async list(ctx: Context): Promise<Values[]> {
    const { table } = this;
    const scope = await this.scopeOf(ctx, 'getAll');
    const query = readListQuery(ctx.query, this.settings);
    const { keys, limit, offset, cursor } = query;
    const previous = cursor === undefined ? undefined : await this.#cursors.read(cursor, keys);
    const filters = previous?.filters ?? {};
    const cursorConditions = previous ? readListQuery(filters, this.settings).conditions : [];
    const conditions = [...scope, ...query.conditions, ...cursorConditions];
    if (this.listConditions.has(ctx)) this.listConditions.set(ctx, conditions);

    const selection = { conditions, keys, limit, offset, after: previous?.position };
    const includes = this.#includesOf(ctx, query.include);
    // The page and its count share a transaction, and so a snapshot where the database gives one.
    const { rows, position } = await (query.wantsCount
      ? table.reading(async () => {
          const page = await readListPage(table, selection, includes);
          ctx.set('X-Total-Count', String(await countRows(table, { conditions })));
          return page;
        })
      : readListPage(table, selection, includes));
    if (position) ctx.append('Link', await nextLink(ctx, this.#cursors, keys, { position, filters }));
    return rows;
  }

  /** The request's row, under the rules of the handlers. For a write, it is locked until the commit. */
  async row(ctx: Context, ...handlers: HandlerName[]): Promise<Values> {
    const purpose = handlers.includes('get') ? 'read' : 'write';
    const row = await this.#find(ctx, purpose, await this.scopeOf(ctx, ...handlers));
    if (!row) throw this.table.notFound();
    if (purpose === 'write') this.#checkIfMatch(ctx, row);
    return row;
  }

  async get(ctx: Context): Promise<Values> {
    const { table, settings } = this;
    const includes = this.#includesOf(ctx, readRowQuery(ctx.query, settings));
    const row = await this.#find(ctx, 'read', await this.scopeOf(ctx, 'get'), { includes });
    if (!row) throw table.notFound();
    tagResponse(ctx, table.definition, row, !!includes);
    return row;
  }

  async post(ctx: Context, model: ModelWrites): Promise<unknown> {
    const { table, settings } = this;
    const values = readBody(ctx, 'post', settings, this.pathKeys);
    const scope = await scopeConditions(ctx, table, settings);
    if (settings.isSingle) {
      if (settings.ownerKey !== 'id') await this.#refuseSecondRow(ctx, scope);
      ctx.set('Location', ownPath(ctx));
    }
    const row = await this.#create(ctx, model, values, scope);
    const key = settings.lookup === 'id' ? undefined : (row as Values | null | undefined)?.[settings.lookup];
    if (typeof key === 'string' || typeof key === 'number' || key instanceof Date)
      ctx.set('Location', `${ownPath(ctx).replace(/\/$/, '')}/${encodeURIComponent(spellingOf(key))}`);
    return row;
  }

  async update(ctx: Context, model: ModelWrites, handler: 'put' | 'patch'): Promise<unknown> {
    const { table, settings } = this;
    const ownerAndPath = this.#ownerAndPathConditions(ctx, [handler]);
    const scope = await scopeConditions(ctx, table, settings);
    // The write may be replacing a value that can't be read.
    const row = await this.#find(ctx, 'write', [...ownerAndPath, ...scope], READABLE_FIELDS);
    const mayCreate = settings.isSingle && handler === 'put' && settings.ownerKey !== 'id';
    if (!row && !mayCreate) throw table.notFound();
    this.#checkIfMatch(ctx, row);
    const values = readBody(ctx, handler, settings, this.pathKeys, row);
    if (!row) return this.#create(ctx, model, values, scope);
    await checkForeignKeys(ctx, this.foreignKeys, this.pathKeysByTable, values, row);
    return this.#write(ctx, scope, row.id, () => model.update(row.id, values));
  }

  async delete(ctx: Context, model: ModelWrites): Promise<void> {
    const projection = ctx.headers['if-match'] === undefined ? ONLY_IDS : READABLE_FIELDS;
    const row = await this.#find(ctx, 'write', await this.scopeOf(ctx, 'delete'), projection);
    if (!row) throw this.table.notFound();
    this.#checkIfMatch(ctx, row);
    await model.delete(row.id);
  }

  async #refuseSecondRow(ctx: Context, scope: readonly Condition[]): Promise<void> {
    const conditions = [...this.#ownerAndPathConditions(ctx, ['post', 'get']), ...scope];
    if (await this.#find(ctx, 'read', conditions, ONLY_IDS))
      throw new ApplicationError.DuplicateEntry('It exists already. Change it with PUT or PATCH.');
  }

  #includesOf(ctx: Context, paths: readonly string[]): Includes | undefined {
    if (paths.length === 0) return undefined;
    return includesWithinPath(ctx, this.pathKeysByTable, parseIncludes(this.table, paths));
  }

  #ownerAndPathConditions(ctx: Context, handlers: readonly HandlerName[]): Condition[] {
    const { ownerKey, restricted } = this.settings;
    const isOwned = ownerKey !== undefined && handlers.some((name) => restricted.includes(name));
    const owned = isOwned ? [ownerCondition(ctx, this.table, ownerKey)] : [];
    return [...owned, ...pathConditions(ctx, this.table, this.pathKeys)];
  }

  /** An override may load the row and change it before it calls `super`, so only the first check counts. */
  #checkIfMatch(ctx: Context, row: Values | undefined): void {
    if (ctx.headers['if-match'] === undefined) return;
    if (ctx.transaction && this.#ifMatchChecked.get(ctx) === ctx.transaction) return;
    checkIfMatch(ctx, this.table.definition, row);
    this.#ifMatchChecked.set(ctx, ctx.transaction);
  }

  /** The row that the path names, if it meets the conditions. For a write, it is locked. */
  #find(
    ctx: Context,
    purpose: 'read' | 'write',
    conditions: Condition[],
    projection?: Projection,
  ): Promise<Values | undefined> {
    const { table, settings } = this;
    const lock = purpose === 'write' && this.#needs.transactions.isWritable ? 'update' : undefined;
    const findBy = (key: Condition): Promise<Values | undefined> =>
      this.#readFirst({ conditions: [key, ...conditions], lock }, projection);
    if (!settings.isSingle) return findBy(lookupCondition(ctx, table, settings));
    const keys = parseSort(table.definition.columns);
    // The row is locked by its id, since MySQL would lock every row that the search passed.
    return this.#readFirst({ conditions, keys, limit: 1 }, projection).then((row) =>
      row && lock ? findBy(fieldIs(table, 'id', row.id)) : row,
    );
  }

  async #readFirst(selection: Selection, projection?: Projection): Promise<Values | undefined> {
    try {
      const [row] = await readRows(this.table, selection, projection, MAX_INCLUDED_ROWS);
      return row;
    } catch (error) {
      // A key that its column can't hold, such as `25:61` for a time, names no row.
      throw issuesOf(error).some(({ path }) => path !== 'include') ? this.table.notFound() : error;
    }
  }

  async #create(
    ctx: Context,
    model: ModelWrites,
    given: Values,
    scope: readonly Condition[],
  ): Promise<unknown> {
    const { ownerKey, restricted } = this.settings;
    const values = { ...given };
    for (const { name, value } of pathConditions(ctx, this.table, this.pathKeys)) values[name] = value;
    if (ownerKey !== undefined && ownerKey !== 'id' && (restricted.includes('post') || ctx.state.user)) {
      const { value } = ownerCondition(ctx, this.table, ownerKey);
      // The path names another user than the caller.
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
    const row = await maskHiddenFields(table, this.#needs.logs.logger('models'), () =>
      withinScope(table, scope, id, write),
    );
    // An override of the Model's method may return something else.
    if (isPlainObject(row) && 'id' in row) tagResponse(ctx, this.table.definition, row);
    return row;
  }
}
