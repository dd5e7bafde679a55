// What a generated route needs depends on the app (its provider's name) and on the subclass (the guards of
// its getAll), so it can't be written on the class. The feature implies it, for this app alone.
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
import { isStepUse } from '../../http/steps/define-step';
import { isRequired } from '../field-spec';
import type { Endpoints } from './endpoints';
import type { ReadHandler } from './foreign-keys';
import { describeHandler } from './openapi';
import { HANDLERS, READERS, type HandlerName, type Settings } from './options';

/** What is about a list's own response, and so isn't passed on to the stream. Any other decorator is. */
const NOT_FOR_STREAMS = ['mapping', 'cache', 'invalidates', 'doc', 'describes', 'transaction'];

const use = <Value>(annotation: Annotation<Value>, value: Value, member?: string | symbol): Decoration => ({
  annotation,
  value,
  member,
  on: member === undefined ? 'class' : 'method',
  standard: false,
});

/** The handler whose rules the live stream follows. */
export const readerOf = ({ isSingle }: Settings): HandlerName => (isSingle ? 'get' : 'getAll');

/** Has the owner's handlers require a user. */
export function requireUser(part: Part, settings: Settings): void {
  const { definition, ownerKey, restricted, handlers } = settings;
  const options = { redirect: false, allowRegistration: false, isRequired: true };
  if (ownerKey === undefined) return;
  if (HANDLERS.every((name) => restricted.includes(name))) return part.imply([use(AUTHENTICATED, options)]);
  const key = definition.fields.get(ownerKey);
  // A row that has to have an owner can't be made by a stranger.
  const names: HandlerName[] =
    key && isRequired(key) && handlers.includes('post') ? [...restricted, 'post'] : [...restricted];
  part.imply([...new Set(names)].map((name) => use(AUTHENTICATED, options, name)));
}

/** A resource's `get` and `getAll`, as they appear to a caller who has passed the class decorators of `other`. */
export function readHandlersOf(
  part: Part,
  { handlers }: Settings,
  isOverridden: (name: HandlerName) => boolean,
  other: Part,
): ReadHandler[] {
  const passed = other.on(undefined);
  return READERS.filter((name) => handlers.includes(name) || isOverridden(name)).map((name) => {
    const decorations = [...part.on(undefined), ...part.on(name)];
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
export function equipHandlers(
  part: Part,
  endpoints: Endpoints,
  isOverridden: (name: HandlerName) => boolean,
): void {
  const { settings, table } = endpoints;
  const { provider, dialect } = table.database;
  const onlyReads = (name: HandlerName): boolean =>
    READERS.includes(name) &&
    !settings.scope &&
    !isOverridden(name) &&
    ![...part.on(undefined), ...part.on(name)].some(takesPartInTransaction);
  const transactionOf = (name: HandlerName): Decoration => {
    // SQLite has one writer at a time, and a transaction that may write has to wait for it.
    const options = dialect === 'sqlite' && onlyReads(name) ? { readOnly: true } : undefined;
    return use(TRANSACTION, { names: [provider.name], options }, name);
  };
  const described = (name: HandlerName | 'live'): Decoration =>
    use(DESCRIBES, () => describeHandler(name, endpoints), name);
  const handlers = [...new Set(settings.handlers)];
  const unserved = settings.isSingle
    ? usesOf(MAPPING, part.decorations).filter(
        ({ member = '', on }) => on === 'method' && !part.instance?.[member],
      )
    : [];
  part.imply(
    handlers.flatMap((name) => [transactionOf(name), described(name)]),
    unserved,
  );
  if (settings.isLive) part.imply([described('live')]);
}

/** Puts the stream under the guards of the list, and takes it out of a cache on the class. */
export function guardStream(part: Part, settings: Settings, runsOverride: boolean): void {
  const own = part.on(readerOf(settings));
  // Middleware and overrides may use the transaction. It has ended by the time that the stream begins.
  const needsTransaction = runsOverride || usesOf(BEFORE, [...part.on(undefined), ...own]).length > 0;
  const inherited = own
    .filter(
      ({ annotation: { name } }) =>
        !NOT_FOR_STREAMS.includes(name) || (needsTransaction && name === TRANSACTION.name),
    )
    .map(({ annotation, value }) => {
      if (annotation.name !== VALIDATE.name) return use(annotation, value, 'live');
      const { response, ...inputs } = value as { response?: unknown };
      return use(annotation, inputs, 'live');
    });

  const caches = usesOf(CACHE, part.on(undefined));
  const mapped = usesOf(MAPPING, part.decorations).flatMap(({ member }) => member ?? []);
  const others = [...new Set([...Object.keys(RESOURCE_HANDLERS), ...mapped])].filter(
    (member) => member !== 'live',
  );
  const moved = others.flatMap((member) =>
    caches.map(({ annotation, value }) => use(annotation, value, member)),
  );
  part.imply([...inherited, ...moved], caches);
}
