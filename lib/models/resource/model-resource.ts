import { constructionOf } from '../../../decorators/construction';
import type { Context } from '../../../decorators/context';
import { inject } from '../../../decorators/inject';
import { mapping } from '../../../decorators/mapping';
import { UsageError } from '../../../decorators/usage-error';
import { internalsOf } from '../../app/built-ins';
import { ROLE } from '../../core/container';
import { CACHE_SCOPE } from '../../http/cache';
import { isRead } from '../../http/server';
import { Resource } from '../../app/components';
import { definitionOf } from '../definition';
import { Models } from '../models';
import type { Condition } from '../query/conditions';
import type { IncludePath, Where } from '../read-types';
import type { Row, Shaped } from '../types';
import { listHandlerOf } from './decorations';
import { Endpoints, type ModelWrites } from './endpoints';
import { LiveStreams } from './live/streams';
import { scopeCheckOf } from './live/scope';
import {
  HANDLERS,
  readSettings,
  restrictsReads,
  type HandlerName,
  type ResourceOptions,
  type Settings,
} from './options';
import { readListQuery } from './query';
import { Resources } from './resources';

/** The members of a ModelResource. Each handler sets `ctx.body`, and can be overridden or decorated. */
export interface ModelResourceBase<M extends Shaped> extends Resource {
  /** The Model that it serves. */
  readonly model: M;
  /** The row that the path names, under the handlers' rules: a 404 if it is absent or someone else's. */
  row(ctx: Context): Promise<Row<M>>;
  getAll(ctx: Context): Promise<unknown>;
  get(ctx: Context): Promise<unknown>;
  post(ctx: Context): Promise<unknown>;
  put(ctx: Context): Promise<unknown>;
  patch(ctx: Context): Promise<unknown>;
  delete(ctx: Context): Promise<unknown>;
  /** The stream at `<base>/live`, with `live: true`. */
  live(ctx: Context): Promise<unknown>;
}

type Handlers = Partial<Record<HandlerName | 'live', (ctx: Context) => unknown>>;

/** Sets the body, and also returns it, for an override that calls `super`. */
function answer(ctx: Context, body: unknown): unknown {
  ctx.body = body;
  return body;
}

function generate(Model: abstract new (...args: never[]) => object, settings: Settings): typeof Resource {
  const listHandler = listHandlerOf(settings);

  class Generated extends Resource {
    // A Resource's `get` is at `:id`, so the handlers of a single row are mapped as those of Routes are.
    static override readonly [ROLE]: string = settings.isSingle ? 'routes' : 'resource';

    @inject(Model) readonly model!: object;
    readonly #endpointsInApp: Endpoints | undefined;
    readonly #streams: LiveStreams | undefined;

    constructor(basePath: string) {
      super(basePath);
      if (!constructionOf(this)) return;
      const needs = internalsOf(this.app, 'A ModelResource');
      const table = Models.of(this.app, 'A ModelResource').tableOf(settings.definition);
      this.#endpointsInApp = new Endpoints(needs, table, settings);
      this.#streams = settings.isLive ? new LiveStreams(needs, this.#endpointsInApp, this) : undefined;
      if (restrictsReads(settings))
        Object.defineProperty(this, CACHE_SCOPE, {
          value: (ctx: Context) => this.#endpoints.cacheScope.keyOf(ctx),
        });
      Resources.of(this.app).add(this, {
        endpoints: this.#endpointsInApp,
        isOverridden: (name) => this.#isOverridden(name),
      });
    }

    get #endpoints(): Endpoints {
      if (this.#endpointsInApp) return this.#endpointsInApp;
      throw new UsageError(
        'RAVEL_NO_APP',
        `${this.constructor.name} serves nothing, since no app constructed it. Test it with testApp().`,
      );
    }

    #isOverridden(name: HandlerName): boolean {
      return (this as Handlers)[name] !== (Generated.prototype as Handlers)[name];
    }

    async row(ctx: Context): Promise<unknown> {
      return isRead(ctx)
        ? this.#endpoints.row(ctx, 'get')
        : this.#endpoints.row(ctx, 'put', 'patch', 'delete');
    }

    async getAll(ctx: Context): Promise<unknown> {
      return answer(ctx, await this.#endpoints.list(ctx));
    }

    async get(ctx: Context): Promise<unknown> {
      const row = answer(ctx, await this.#endpoints.get(ctx));
      // An override may go on to change the body, and then the row's ETag says nothing of the response.
      const isFinal = !this.#isOverridden('get');
      if (!isFinal || ctx.req.headers['if-none-match'] === undefined || !ctx.fresh) return row;
      ctx.status = 304;
      return undefined;
    }

    async post(ctx: Context): Promise<unknown> {
      return answer(ctx, await this.#endpoints.post(ctx, this.model as ModelWrites));
    }

    async put(ctx: Context): Promise<unknown> {
      return answer(ctx, await this.#endpoints.update(ctx, this.model as ModelWrites, 'put'));
    }

    async patch(ctx: Context): Promise<unknown> {
      return answer(ctx, await this.#endpoints.update(ctx, this.model as ModelWrites, 'patch'));
    }

    async delete(ctx: Context): Promise<void> {
      await this.#endpoints.delete(ctx, this.model as ModelWrites);
      ctx.body = null;
    }

    async live(ctx: Context): Promise<void> {
      const endpoints = this.#endpoints;
      if (this.#isOverridden(listHandler) && !(await this.#passesOverride(ctx))) return;
      const readScope = async (): Promise<Condition[]> => endpoints.scopeOf(ctx, listHandler);
      const listed = endpoints.listConditions.get(ctx);
      // The list's conditions include the scope, which is read again only so that later checks can compare with it.
      const scope = listed && !settings.scope ? [] : await readScope();
      const conditions = [...scope, ...(listed ?? readListQuery(ctx.query, settings).conditions)];
      this.#streams?.answer(ctx, conditions, settings.scope && scopeCheckOf(ctx, scope, readScope));
    }

    /** An override may refuse the request or narrow its query, and the stream has to follow it. */
    async #passesOverride(ctx: Context): Promise<boolean> {
      this.#endpoints.listConditions.set(ctx, undefined);
      const returned = await (this as Handlers)[listHandler]?.(ctx);
      if (ctx.body === undefined && returned !== undefined && ctx.status === 404) ctx.status = 200;
      return ctx.status < 300;
    }
  }

  const prototype: Handlers = Generated.prototype;
  // Mapped before any is removed, so that a subclass may bring a handler that `only` leaves out.
  if (settings.isSingle) {
    for (const name of HANDLERS) if (name !== 'getAll') mapping(name, '')(prototype, name);
  }
  if (settings.isLive) mapping('GET', 'live')(prototype, 'live');
  else delete prototype.live;
  for (const name of HANDLERS) if (!settings.handlers.includes(name)) delete prototype[name];
  return Generated;
}

/**
 * Makes the base class of a Resource that serves a Model's rows.
 *
 * @example
 * ```ts
 * import { field, Model, ModelResource } from 'ravel/models';
 *
 * export class Posts extends Model('posts', { slug: field.string({ unique: true }), draft: field.bool() }) {}
 *
 * export default class PostsResource extends ModelResource(Posts, { lookup: 'slug', scope: () => ({ draft: false }) }) {
 *   constructor() {
 *     super('/posts');
 *   }
 * }
 * ```
 */
export function ModelResource<M extends Shaped>(
  Model: abstract new (...args: never[]) => M,
  options?: ResourceOptions<
    keyof M['$shape']['stored'] & string,
    IncludePath<M['$shape']>,
    NoInfer<Where<M>>
  >,
): new (basePath: string) => ModelResourceBase<M> {
  const definition = definitionOf(Model);
  if (!definition) {
    throw new UsageError(
      'RAVEL_MODEL_INVALID',
      'ModelResource() takes a class that extends Model(...). An undefined one often comes from a circular import.',
    );
  }
  return generate(Model, readSettings(definition, options)) as never;
}
