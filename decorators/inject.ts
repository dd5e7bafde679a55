import { apply, badArgument } from './adapter';
import { constructionOf } from './construction';
import type { Annotation, Class } from './metadata';
import type { Token } from './token';

/** A name, a registered class, or a token. */
export type Dependency<T = unknown> = string | Class<T> | Token<T>;

/** The type that a dependency injects. A name has no type, so it gives `never`, which fits any field. */
type Injected<D> = D extends Token<infer T> ? T : D extends Class<infer T> ? T : never;

type Fits<Given extends readonly unknown[], Field> = Given extends readonly [infer Only]
  ? [Injected<Only>] extends [Field]
    ? unknown
    : { 'the field has another type than the dependency': Injected<Only> }
  : { 'a field takes exactly one dependency': true };

/** `@inject(...)`, on a class whose constructor takes the dependencies, or on a field that holds one. */
export interface InjectDecorator<Given extends readonly Dependency[]> {
  (
    target: abstract new (...args: { -readonly [K in keyof Given]: Injected<Given[K]> }) => object,
    context?: ClassDecoratorContext,
  ): void;
  <This, Field>(
    target: undefined,
    context: ClassFieldDecoratorContext<This, Field> & Fits<Given, Field>,
  ): void;
  <This, Field>(
    target: ClassAccessorDecoratorTarget<This, Field>,
    context: ClassAccessorDecoratorContext<This, Field> & Fits<Given, Field>,
  ): void;
  <This extends object, Name extends string | symbol>(
    prototype: This,
    name: Name & Fits<Given, Name extends keyof This ? This[Name] : unknown>,
  ): void;
}

/** @internal Dependencies are checked by `init()`, which can name the file that has an `undefined` one. */
export const INJECT: Annotation<readonly unknown[]> = {
  name: 'inject',
  places: ['class', 'field'],
  stacks: true,
};

/**
 * Injects Modules, provided values or npm packages. On a class it supplies the constructor's arguments, and
 * on a field it sets the field.
 *
 * @example
 * ```ts
 * import { inject, Module } from 'ravel';
 *
 * class Stock extends Module {}
 *
 * class Orders extends Module {
 *   @inject(Stock) stock!: Stock;
 * }
 * ```
 */
export function inject<const Given extends readonly Dependency[]>(
  ...dependencies: Given
): InjectDecorator<Given> {
  return (...args: unknown[]): unknown => {
    const decoration = apply(INJECT, dependencies, args);
    if (decoration.on !== 'field') return undefined;
    if (dependencies.length !== 1) {
      throw badArgument(INJECT, `on the field ${String(decoration.member)} takes exactly one dependency`);
    }
    if (!decoration.standard) return undefined;
    function init(this: object, initial: unknown): unknown {
      const fields = constructionOf(this)?.fields;
      return fields?.has(decoration) ? fields.get(decoration) : initial;
    }
    return (args[1] as DecoratorContext).kind === 'accessor' ? { init } : init;
  };
}
