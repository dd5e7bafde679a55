import { bareOrCalled, badArgument, readOptions, type MethodDecorator } from '../../../decorators/adapter';
import type { Annotation } from '../../../decorators/metadata';
import { EXTENSION } from '../../core/kernel';

declare const VALUE: unique symbol;

/** A decorator from `defineDecorator`, written with or without its options. `Value` is what it records. */
export interface PluginDecorator<Options, Value> extends MethodDecorator {
  (options?: Options): MethodDecorator;
  /** Never set: it carries the type. */
  readonly [VALUE]?: Value;
}

const annotations = new WeakMap<object, Annotation>();

/** @internal What a decorator from `defineDecorator` records under. It is `undefined` for anything else. */
export const annotationOf = (decorator: unknown): Annotation | undefined =>
  annotations.get(decorator as object);

/**
 * Defines a decorator for the methods of Modules that a plugin runs, as `@job` is. List it in `definePlugin`, so
 * that using it loads the plugin. `@transaction`, `@validate`, `@timeout` and custom steps may then join it.
 *
 * An option that `options` doesn't name is refused. `read` checks the others, and gives the value that
 * `host.methods()` reports. Decorators of one name from two plugins don't collide.
 *
 * @example
 * ```ts
 * import { defineDecorator } from 'ravel/plugin';
 *
 * export const report = defineDecorator('report', {
 *   options: ['title'],
 *   read: ({ title = 'Untitled' }: { title?: string }) => ({ title }),
 * });
 * ```
 */
export function defineDecorator<Options extends object, Value>(
  name: string,
  definition: {
    readonly options: readonly (keyof Options & string)[];
    read(options: Partial<Options>): Value;
  },
): PluginDecorator<Partial<Options>, Value> {
  const annotation: Annotation<Value> = {
    name,
    key: Symbol(name),
    places: ['module method'],
    makesEndpoint: true,
  };
  const decorator = bareOrCalled(annotation, (...args) => {
    if (!(EXTENSION in annotation))
      throw badArgument(annotation, 'belongs to no plugin. List it under `decorators` in definePlugin()');
    if (args.length > 1) throw badArgument(annotation, 'takes one object of options');
    return definition.read(readOptions(annotation, args[0], definition.options) as Partial<Options>);
  });
  annotations.set(decorator, annotation);
  return decorator as PluginDecorator<Partial<Options>, Value>;
}
