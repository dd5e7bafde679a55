// Checks that the keys in a write lead to rows which the caller could read. A key to any other row gets the
// answer of a key to none, since success would show that the row exists.
import type { Context } from '../../../decorators/context';
import type { Decoration } from '../../../decorators/metadata';
import { isRavelError } from '../../core/errors';
import { passesGuards } from '../../security/auth';
import type { Values } from '../field-spec';
import { fieldIs, NEVER, type Condition } from '../query/conditions';
import { countRows } from '../read/read';
import type { Table } from '../table';
import { missingTarget } from '../write/refusals';
import { restrictsOwnerReads, type Settings } from './options';
import { relatedPathConditions, spellingOf, type PathKeysByTable } from './path-keys';
import { ownerCondition, scopeConditions } from './scope';

/** A `get` or `getAll` that a resource serves. */
export interface ReadHandler {
  readonly decorations: readonly Decoration[];
  /** Whether middleware, a step or an override may be what guards it. Those can't be run for another route. */
  readonly hasUnknownGuards: boolean;
}

/** A resource that shows rows only to their owners, or only within a scope. */
export interface RestrictingResource {
  readonly settings: Settings;
  readonly pathParameters: readonly string[];
  readonly readHandlers: readonly ReadHandler[];
}

/** A field that holds the id of another row. */
export interface ForeignKey {
  readonly name: string;
  readonly target: Table;
  /** The resources that restrict the target's rows. */
  readonly resources: readonly RestrictingResource[];
}

/** What a resource's guards say of the caller. */
type Access = 'allowed' | 'unknown' | 'denied';

/** Whether an error from a resource's guard or scope only means that the resource is not for this request. */
function isRefusal(ctx: Context, { pathParameters }: RestrictingResource, error: unknown): boolean {
  if (pathParameters.some((name) => ctx.params[name] === undefined)) return true;
  const status = isRavelError(error) ? error.code : (Object(error) as { status?: unknown }).status;
  return typeof status === 'number' && status < 500;
}

async function accessTo(ctx: Context, resource: RestrictingResource, id: unknown): Promise<Access> {
  const { params } = ctx;
  // A guard that reads `:id` means the row that the key leads to, and not the row that is being written.
  ctx.params = { ...params };
  if (resource.settings.lookup === 'id') ctx.params.id = spellingOf(id);
  else delete ctx.params.id;
  try {
    let access: Access = 'denied';
    for (const { decorations, hasUnknownGuards } of resource.readHandlers) {
      if (!(await passesGuards(decorations, ctx))) continue;
      if (!hasUnknownGuards) return 'allowed';
      access = 'unknown';
    }
    return access;
  } catch (error) {
    if (isRefusal(ctx, resource, error)) return 'denied';
    throw error;
  } finally {
    ctx.params = params;
  }
}

/** The conditions under which a resource would show rows to the caller. */
async function conditionsIn(
  ctx: Context,
  target: Table,
  resource: RestrictingResource,
  access: Access,
): Promise<Condition[]> {
  const { settings } = resource;
  const { ownerKey } = settings;
  const isOwned = ownerKey !== undefined && ownerKey !== 'id' && restrictsOwnerReads(settings);
  try {
    const owned = isOwned ? [ownerCondition(ctx, target, ownerKey)] : [];
    return [...owned, ...(await scopeConditions(ctx, target, settings))];
  } catch (error) {
    // A scope may rely on its guards, as when it reads the user without checking that there is one.
    if (access !== 'allowed' || isRefusal(ctx, resource, error)) return [NEVER];
    throw error;
  }
}

/**
 * The condition that one of the resources shows the row to the caller. Those whose guards the caller passes
 * count, and failing that the others do. A scope of `{}` counts only behind guards that are known to pass.
 */
async function visibilityOf(
  ctx: Context,
  { target, resources }: ForeignKey,
  id: unknown,
): Promise<Condition[]> {
  const accesses = new Map<RestrictingResource, Access>();
  for (const resource of resources) accesses.set(resource, await accessTo(ctx, resource, id));

  for (const counted of [['allowed', 'unknown'], ['denied']]) {
    const alternatives: Condition[] = [];
    for (const [resource, access] of accesses) {
      if (!counted.includes(access)) continue;
      const conditions = await conditionsIn(ctx, target, resource, access);
      if (conditions.length > 0) alternatives.push({ operator: 'all', conditions });
      else if (access === 'allowed') return [];
    }
    if (alternatives.length > 0) return [{ operator: 'any', conditions: alternatives }];
  }
  return [];
}

/** Throws a 409 for a new or changed key that leads outside the request's path, or to a row that is hidden from it. */
export async function checkForeignKeys(
  ctx: Context,
  keys: readonly ForeignKey[],
  pathKeys: PathKeysByTable,
  values: Values,
  before: Values = {},
): Promise<void> {
  for (const key of keys) {
    const { name, target, resources } = key;
    const id = values[name] ?? null;
    if (id === null || id === before[name]) continue;
    const limits = [
      ...relatedPathConditions(ctx, pathKeys, target, name),
      ...(await visibilityOf(ctx, key, id)),
    ];
    // Where every row is visible, the database's own foreign key is check enough.
    const hidesDeleted = resources.length > 0 && target.definition.hasSoftDelete;
    if (limits.length === 0 && !hidesDeleted) continue;
    const conditions = [fieldIs(target, 'id', id), ...limits];
    if ((await countRows(target, { conditions })) === 0) throw missingTarget([name]);
  }
}
