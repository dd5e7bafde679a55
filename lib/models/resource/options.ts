import { UsageError } from '../../../decorators/usage-error';
import { suggest } from '../../errors/suggest';
import { checkKeys, type Definition } from '../definition';
import { isText } from '../field-spec';

export const HANDLERS = ['getAll', 'get', 'post', 'put', 'patch', 'delete'] as const;
export type HandlerName = (typeof HANDLERS)[number];

export interface ResourceOptions<Key extends string = string, Path extends string = string> {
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
}

/**
 * The options, checked.
 * @internal
 */
export interface Settings {
  readonly definition: Definition;
  readonly handlers: readonly HandlerName[];
  /** Each allowed path, and each beginning of one. */
  readonly include: readonly string[];
  readonly isSingle: boolean;
  readonly isLive: boolean;
  readonly ownerKey: string | undefined;
  /** The handlers that serve the owner alone. */
  readonly restricted: readonly HandlerName[];
}

/** @internal Whether some of its rows are kept from some readers. */
export const restrictsReads = ({ restricted }: Settings): boolean =>
  restricted.includes('get') || restricted.includes('getAll');

/** @internal */
export function readSettings(definition: Definition, options: unknown = {}): Settings {
  const refuse = (advice: string): UsageError =>
    new UsageError('RAVEL_MODEL_INVALID', `The ModelResource of '${definition.table}' ${advice}.`);
  const handlersIn = (list: unknown, what: string): readonly HandlerName[] => {
    if (Array.isArray(list) && list.every((name) => HANDLERS.includes(name as HandlerName)))
      return list as HandlerName[];
    throw refuse(`takes ${what} as a list out of ${HANDLERS.join(', ')}`);
  };
  const given = checkKeys(options, ['only', 'include', 'single', 'live', 'owner'], refuse);
  const { only, include = [], single = false, live = false, owner } = given;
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
  if (!spec || !(spec.kind === 'int' || isText(spec))) {
    const advice = spec ? '' : suggest(ownerKey ?? '', definition.columns.keys());
    throw refuse(
      `needs its owner to be an int or text field, which '${ownerKey}' is not${advice.replace(/^ Did you mean (.*)\?$/, '. Try $1')}`,
    );
  }
  const listed = ownerKey === undefined ? [] : handlersIn(ownership.only ?? HANDLERS, "the owner's 'only'");
  // With one row there is one reader, under either name.
  const isReadOwned = single && (listed.includes('get') || listed.includes('getAll'));
  const restricted: readonly HandlerName[] = isReadOwned ? [...listed, 'get', 'getAll'] : listed;

  const asked = handlersIn(only ?? HANDLERS, "'only'").map((name) =>
    single && name === 'getAll' ? 'get' : name,
  );
  // The database chooses a new row's id, so it can't be made the user's.
  const cannotPost = ownerKey === 'id' && restricted.includes('post');
  if (cannotPost && only && asked.includes('post'))
    throw refuse("can't post a row whose id is its owner's. Leave 'post' out of the owner's 'only'");

  const beginnings = (path: string): string[] =>
    path.split('.').map((_, index, names) => names.slice(0, index + 1).join('.'));
  return {
    definition,
    handlers: asked.filter((name) => !(cannotPost && name === 'post')),
    include: [...new Set(include.flatMap(beginnings))],
    isSingle: single,
    isLive: live,
    ownerKey,
    restricted,
  };
}
