// The decorators of a generated route depend on the app (its provider's name) and on the subclass (the guards
// of its getAll), so they can't be written on the class. They are added to its Part, for this app alone.
import { AUTHENTICATED } from '../../../decorators/authenticated';
import { AUTHORIZE } from '../../../decorators/authorize';
import { BEFORE } from '../../../decorators/before';
import { CACHE } from '../../../decorators/cache';
import { DESCRIBES } from '../../../decorators/doc';
import { MAPPING } from '../../../decorators/mapping';
import { usesOf, type Annotation, type Decoration } from '../../../decorators/metadata';
import { TRANSACTION } from '../../../decorators/transaction';
import { VALIDATE } from '../../../decorators/validate';
import { RESOURCE_HANDLERS, type Part } from '../../core/container';
import { isStepUse } from '../../http/steps';
import { isRequired } from '../field-spec';
import type { Endpoints } from './endpoints';
import type { ReadHandler } from './foreign-keys';
import { describeHandler } from './openapi';
import { HANDLERS, READ_HANDLERS, type HandlerName, type Settings } from './options';

/** The live stream takes on every decorator of the list but these, which concern the list's own response. */
const NOT_FOR_STREAMS = ['mapping', 'cache', 'invalidates', 'doc', 'describes'];

const use = <Value>(annotation: Annotation<Value>, value: Value, member?: string | symbol): Decoration => ({
  annotation,
  value,
  member,
  on: member === undefined ? 'class' : 'method',
  standard: false,
});

/** The decorations that apply to a handler: the app's, the class's, and its own. */
const decorationsOf = (part: Part, name: HandlerName): Decoration[] => [
  ...part.on(undefined),
  ...part.on(name),
];

/** The handler whose rules the live stream follows. */
export const listHandlerOf = ({ isSingle }: Settings): HandlerName => (isSingle ? 'get' : 'getAll');

/** Has the owner's handlers require a user. */
export function requireUser(part: Part, settings: Settings): void {
  const { definition, ownerKey, restricted, handlers } = settings;
  const options = { redirect: false, allowRegistration: false, isRequired: true };
  if (ownerKey === undefined) return;
  if (HANDLERS.every((name) => restricted.includes(name))) return part.imply([use(AUTHENTICATED, options)]);
  const key = definition.fields.get(ownerKey);
  const names = new Set(restricted);
  // A row that has to have an owner can't be made by an anonymous caller.
  if (key && isRequired(key) && handlers.includes('post')) names.add('post');
  part.imply([...names].map((name) => use(AUTHENTICATED, options, name)));
}

/** A resource's `get` and `getAll`, as they appear to a caller who has passed the class decorators of `other`. */
export function readHandlersOf(
  part: Part,
  { handlers }: Settings,
  isOverridden: (name: HandlerName) => boolean,
  other: Part,
): ReadHandler[] {
  const passed = other.on(undefined);
  return READ_HANDLERS.filter((name) => handlers.includes(name) || isOverridden(name)).map((name) => {
    const decorations = decorationsOf(part, name);
    const further = decorations.filter((each) => !passed.includes(each));
    const runsAppCode = isOverridden(name) || usesOf(BEFORE, further).length > 0 || further.some(isStepUse);
    // Where there is an @authorize, that is the guard, and the other code is there for something else.
    return { decorations, hasUnknownGuards: runsAppCode && usesOf(AUTHORIZE, further).length === 0 };
  });
}

/** Whether a decorator brings the app's own code, or its own options, into a handler's transaction. */
function takesPartInTransaction(decoration: Decoration): boolean {
  if (isStepUse(decoration)) return decoration.value.at === 'handler';
  return [BEFORE.name, TRANSACTION.name].includes(decoration.annotation.name);
}

/** Gives the generated handlers their transaction and their description. */
export function decorateHandlers(
  part: Part,
  endpoints: Endpoints,
  isOverridden: (name: HandlerName) => boolean,
): void {
  const { settings, table } = endpoints;
  const { provider } = table.database;
  const onlyReads = (name: HandlerName): boolean =>
    READ_HANDLERS.includes(name) &&
    !settings.scope &&
    !isOverridden(name) &&
    !decorationsOf(part, name).some(takesPartInTransaction);
  // Where none of the app's code would run in it, the transaction that each of a Model's reads has is enough.
  const transactionsOf = (name: HandlerName): Decoration[] =>
    onlyReads(name) ? [] : [use(TRANSACTION, { names: [provider.name], options: undefined }, name)];
  const described = (name: HandlerName | 'live'): Decoration =>
    use(DESCRIBES, () => describeHandler(name, endpoints), name);
  const handlers = [...new Set(settings.handlers)];
  // A single row's handlers are all mapped, even those that `only` has left out.
  const unserved = settings.isSingle
    ? usesOf(MAPPING, part.decorations).filter(
        ({ member = '', on }) => on === 'method' && !part.instance?.[member],
      )
    : [];
  part.imply(
    handlers.flatMap((name) => [...transactionsOf(name), described(name)]),
    unserved,
  );
  if (settings.isLive) part.imply([described('live')]);
}

/** Moves the class's `@cache` to each of its other handlers, so that the stream isn't cached. */
function keepCacheOffStream(part: Part): void {
  const caches = usesOf(CACHE, part.on(undefined));
  const mapped = usesOf(MAPPING, part.decorations).flatMap(({ member }) => member ?? []);
  const members = new Set([...Object.keys(RESOURCE_HANDLERS), ...mapped]);
  members.delete('live');
  const moved = [...members].flatMap((member) => caches.map(({ value }) => use(CACHE, value, member)));
  part.imply(moved, caches);
}

/** Gives the live stream the guards and other decorators of the list. */
export function decorateStream(part: Part, settings: Settings, runsOverride: boolean): void {
  const list = listHandlerOf(settings);
  // Middleware and overrides may use the transaction. It has ended by the time that the stream begins.
  const needsTransaction = runsOverride || usesOf(BEFORE, decorationsOf(part, list)).length > 0;
  const isInherited = ({ annotation: { name } }: Decoration): boolean =>
    name === TRANSACTION.name ? needsTransaction : !NOT_FOR_STREAMS.includes(name);
  const forStream = ({ annotation, value }: Decoration): Decoration => {
    if (annotation.name !== VALIDATE.name) return use(annotation, value, 'live');
    const { response, ...inputs } = value as { response?: unknown };
    return use(annotation, inputs, 'live');
  };
  part.imply(part.on(list).filter(isInherited).map(forStream));
  keepCacheOffStream(part);
}
