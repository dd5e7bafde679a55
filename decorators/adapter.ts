import { record, type Annotation, type Class, type Decoration } from './metadata';
import { UsageError } from './usage-error';

/** A class decorator that works as a standard decorator and under `experimentalDecorators`. */
export interface ClassDecorator {
  (target: Class, context?: ClassDecoratorContext): void;
}

/** A method decorator that works as a standard decorator and under `experimentalDecorators`. */
export interface MethodDecorator {
  (method: (...args: never[]) => unknown, context: ClassMethodDecoratorContext): void;
  (prototype: object, name: string | symbol, descriptor?: PropertyDescriptor): void;
}

/** A decorator for a class or one of its methods. */
export interface ClassOrMethodDecorator extends ClassDecorator, MethodDecorator {}

function isStandardContext(value: unknown): value is DecoratorContext {
  return typeof value === 'object' && value !== null && 'kind' in value && 'addInitializer' in value;
}

function isMemberName(value: unknown): value is string | symbol {
  return typeof value === 'string' || typeof value === 'symbol';
}

/** Whether these are the arguments that a decorator gets when it is applied, rather than options. */
export function isApplication([target, second, ...rest]: readonly unknown[]): boolean {
  if (isStandardContext(second)) return true;
  if (typeof target === 'function' && second === undefined && rest.length === 0) return true;
  return Object(target) === target && isMemberName(second);
}

function standardTarget(context: DecoratorContext): string {
  if (context.kind === 'class') return 'class';
  const kind = context.kind === 'accessor' ? 'field' : context.kind;
  if (context.static) return `static ${kind}`;
  return context.private && kind !== 'field' ? `private ${kind}` : kind;
}

function legacyTarget(
  target: object,
  member: string | symbol,
  given: PropertyDescriptor | undefined,
): string {
  const descriptor = given ?? Object.getOwnPropertyDescriptor(target, member);
  const isAccessor = descriptor && ('get' in descriptor || 'set' in descriptor);
  const kind = typeof descriptor?.value === 'function' ? 'method' : isAccessor ? 'getter' : 'field';
  return typeof target === 'function' ? `static ${kind}` : kind;
}

/** Records that a decorator was applied. `args` are those of a standard or a legacy decorator. */
export function apply<Value>(
  annotation: Annotation<Value>,
  value: Value,
  args: readonly unknown[],
): Decoration<Value> {
  const [target, second, descriptor] = args;
  const keep = (holder: object, on: string, member?: string | symbol): Decoration<Value> => {
    const decoration = { annotation, on, member, value, standard: isStandardContext(second) };
    record(holder, decoration);
    return decoration;
  };
  if (isStandardContext(second)) {
    if (!second.metadata) {
      throw new UsageError(
        'RAVEL_DECORATOR_COMPILER',
        `@${annotation.name} was given no metadata object. Compile with TypeScript 5.2 or later, or with version 2023-11 of Babel's decorators.`,
      );
    }
    return keep(second.metadata, standardTarget(second), second.kind === 'class' ? undefined : second.name);
  }
  if (!isApplication(args)) throw badArgument(annotation, 'can only be applied to a class or its members');
  const owner = target as object;
  if (!isMemberName(second)) return keep(owner, 'class');
  const holder = typeof owner === 'function' ? owner : owner.constructor;
  return keep(holder, legacyTarget(owner, second, descriptor as PropertyDescriptor | undefined), second);
}

/** A decorator that records the value wherever it is applied. `init()` checks the place. */
export function decorator<Value>(annotation: Annotation<Value>, value: Value): ClassOrMethodDecorator {
  return (...args: unknown[]): void => void apply(annotation, value, args);
}

/** A decorator that works as `@name` and as `@name(...)`. `read` checks the arguments, if there are any. */
export function bareOrCalled<Value>(
  annotation: Annotation<Value>,
  read: (...args: unknown[]) => Value,
): (...args: unknown[]) => unknown {
  return (...args) =>
    isApplication(args) ? void apply(annotation, read(), args) : decorator(annotation, read(...args));
}

/** A decorator that takes no arguments, and works as `@name` and as `@name()`. */
export function marker(annotation: Annotation<true>): (...args: unknown[]) => unknown {
  return bareOrCalled(annotation, (...args): true => {
    if (args.length > 0) throw badArgument(annotation, 'takes no arguments');
    return true;
  });
}

/** The error for arguments that a decorator can't take. The advice continues "@name ...". */
export function badArgument({ name }: Annotation, advice: string): UsageError {
  return new UsageError('RAVEL_DECORATOR_ARGUMENT', `@${name} ${advice}.`);
}

/** Returns the options. Throws unless they are an object whose keys are all known. */
export function readOptions<Key extends string>(
  annotation: Annotation,
  options: unknown,
  known: readonly Key[],
): Partial<Record<Key, unknown>> {
  if (options === undefined) return {};
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw badArgument(annotation, `takes its options as an object: { ${known.join(', ')} }`);
  }
  const unknown = Object.keys(options).find((key) => !known.includes(key as Key));
  if (unknown !== undefined) {
    throw badArgument(annotation, `has no option '${unknown}'. Its options are ${known.join(', ')}`);
  }
  return options;
}
