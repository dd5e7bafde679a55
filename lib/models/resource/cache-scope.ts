import type { Context } from '../../../decorators/context';
import type { Condition } from '../query/conditions';
import type { Table } from '../table';
import { restrictsOwnerReads, type Settings } from './options';
import { describeConditions, scopeConditions } from './scope';

/** The cache can make no key of a symbol, so it neither serves nor stores such a request. */
const UNKNOWN = Symbol('unknown scope');

/** A date that is the present time is described as such, or a scope of published rows would never get a hit. */
function describeScope(conditions: readonly Condition[], startedAt: number): string {
  const now = Date.now();
  return describeConditions(conditions, (date) => {
    const time = date.getTime();
    return time >= startedAt && time <= now ? 'now' : time;
  });
}

/** Keeps `@cache` from serving a resource's rows to a caller with another scope, or to another owner. */
export class CacheScope {
  readonly #table: Table;
  readonly #settings: Settings;
  /** For each request that the cache has looked up, the scope in its key. */
  readonly #keyed = new WeakMap<Context, string>();

  constructor(table: Table, settings: Settings) {
    this.#table = table;
    this.#settings = settings;
  }

  /** What the cache adds to a request's key. */
  async keyOf(ctx: Context): Promise<unknown> {
    try {
      const startedAt = Date.now();
      const scope = describeScope(await scopeConditions(ctx, this.#table, this.#settings), startedAt);
      this.#keyed.set(ctx, scope);
      const user: { id?: unknown } | undefined = restrictsOwnerReads(this.#settings)
        ? ctx.state.user
        : undefined;
      return [scope, user?.id];
    } catch {
      // The scope may need the handler's transaction. If it is really at fault, the handler reports that.
      return UNKNOWN;
    }
  }

  /** Runs the scope for a handler. If it now differs from the one in the key, the response isn't stored. */
  async conditionsOf(ctx: Context): Promise<Condition[]> {
    const startedAt = Date.now();
    const conditions = await scopeConditions(ctx, this.#table, this.#settings);
    const keyed = this.#keyed.get(ctx);
    if (keyed !== undefined && keyed !== describeScope(conditions, startedAt))
      ctx.set('Cache-Control', 'no-store');
    return conditions;
  }
}
