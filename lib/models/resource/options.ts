import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { suggest } from '../../core/errors';
import { checkKeys, isUniqueKey, type Definition } from '../definition';
import { isText } from '../field-spec';

export const HANDLERS = ['getAll', 'get', 'post', 'put', 'patch', 'delete'] as const;
export type HandlerName = (typeof HANDLERS)[number];
/** @internal */
export const READ_HANDLERS: readonly HandlerName[] = ['getAll', 'get'];

/** The options of `ModelResource()`. */
export interface ResourceOptions<Key extends string = string, Path extends string = string, Where = object> {
  /** The handlers to serve. The others answer 501. */
  only?: readonly HandlerName[];
  /** The relations that clients may ask for. */
  include?: readonly Path[];
  /** Serves one row at the base path: the owner's, if there is an owner. */
  single?: boolean;
  /** Adds `GET <base>/live`, a stream of the changes. */
  live?: boolean;
  /** The field that holds the `id` of a row's user. With `only`, it restricts those handlers alone. */
  owner?: Key | { key: Key; only?: readonly HandlerName[] };
  /** A unique field by which paths name rows, in place of `id`. */
  lookup?: Key;
  /** The conditions that limit every handler for a request. A write that would break them gets 403. */
  scope?: (ctx: Context) => Where | Promise<Where>;
}

/**
 * The options, checked.
 * @internal
 */
export interface Settings {
  readonly definition: Definition;
  readonly handlers: readonly HandlerName[];
  /** Each allowed path, and each prefix of one. */
  readonly include: readonly string[];
  readonly isSingle: boolean;
  readonly isLive: boolean;
  readonly ownerKey: string | undefined;
  /** The handlers that serve the owner alone. */
  readonly restricted: readonly HandlerName[];
  /** The field that the path's `:id` holds. */
  readonly lookup: string;
  readonly scope: ((ctx: Context) => unknown) | undefined;
}

/** @internal Whether only a row's owner may read it. */
export const restrictsOwnerReads = ({ restricted }: Settings): boolean =>
  restricted.includes('get') || restricted.includes('getAll');

/** @internal Whether a caller may read only some of the rows. */
export const restrictsReads = (settings: Settings): boolean =>
  settings.scope !== undefined || restrictsOwnerReads(settings);

const OPTIONS = ['only', 'include', 'single', 'live', 'owner', 'lookup', 'scope'];
const OWNER_KINDS = ['int', 'bigint', 'uuid'];

function lookupOf(
  definition: Definition,
  lookup: unknown,
  isSingle: boolean,
  refuse: (advice: string) => Error,
): string {
  if (lookup === undefined) return 'id';
  if (isSingle) throw refuse("can't have both 'single' and 'lookup', since a single row's path names no row");
  if (typeof lookup === 'string' && isUniqueKey(definition, [lookup]) && !definition.hidden.includes(lookup))
    return lookup;
  throw refuse("takes 'lookup' as the name of a field that is unique and not hidden");
}

/** @internal */
export function readSettings(definition: Definition, options: unknown = {}): Settings {
  const refuse = (advice: string): UsageError =>
    new UsageError('RAVEL_MODEL_INVALID', `The ModelResource of '${definition.table}' ${advice}.`);
  const handlersIn = (list: unknown, what: string): readonly HandlerName[] => {
    if (Array.isArray(list) && list.every((name) => HANDLERS.includes(name as HandlerName)))
      return list as HandlerName[];
    throw refuse(`takes ${what} as a list out of ${HANDLERS.join(', ')}`);
  };
  const given = checkKeys(options, OPTIONS, refuse);
  const { only, include = [], single = false, live = false, owner, lookup, scope } = given;
  if (scope !== undefined && typeof scope !== 'function')
    throw refuse("takes 'scope' as a function of ctx that returns conditions");
  if (typeof single !== 'boolean' || typeof live !== 'boolean')
    throw refuse("takes 'single' and 'live' as true or false");
  if (!Array.isArray(include) || !include.every((path) => typeof path === 'string'))
    throw refuse("takes 'include' as a list of relations, such as ['team.players']");

  const ownership =
    typeof owner === 'object'
      ? checkKeys(owner, ['key', 'only'], (advice) => refuse(`has an 'owner' that ${advice}`))
      : { key: owner };
  const ownerKey = owner === undefined ? undefined : String(ownership.key);
  const spec = definition.columns.get(ownerKey ?? 'id');
  if (!spec || !(OWNER_KINDS.includes(spec.kind) || isText(spec))) {
    const suggestion = spec ? '' : suggest(ownerKey ?? '', definition.columns.keys());
    const advice = suggestion.replace(/^ Did you mean (.*)\?$/, '. Try $1');
    throw refuse(`needs its owner to be an int or text field, which '${ownerKey}' is not${advice}`);
  }
  const listed = ownerKey === undefined ? [] : handlersIn(ownership.only ?? HANDLERS, "the owner's 'only'");
  // A single row has one read handler, which the options may call by either name.
  const isReadOwned = single && (listed.includes('get') || listed.includes('getAll'));
  const restricted: readonly HandlerName[] = isReadOwned ? [...listed, 'get', 'getAll'] : listed;

  const asked = handlersIn(only ?? HANDLERS, "'only'").map((name) =>
    single && name === 'getAll' ? 'get' : name,
  );
  // The database chooses a new row's id, so it can't be made the user's.
  const cannotPost = ownerKey === 'id' && restricted.includes('post');
  if (cannotPost && only && asked.includes('post'))
    throw refuse("can't post a row whose id is its owner's. Leave 'post' out of the owner's 'only'");

  const prefixesOf = (path: string): string[] =>
    path.split('.').map((_, index, names) => names.slice(0, index + 1).join('.'));
  return {
    definition,
    handlers: asked.filter((name) => !(cannotPost && name === 'post')),
    include: [...new Set(include.flatMap(prefixesOf))],
    isSingle: single,
    isLive: live,
    ownerKey,
    restricted,
    lookup: lookupOf(definition, lookup, single, refuse),
    scope: scope as Settings['scope'],
  };
}
