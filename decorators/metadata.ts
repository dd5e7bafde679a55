// Node 20 has no Symbol.metadata, and without it tsc's output hands decorators no metadata object.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

// A registered symbol, so that a second copy of the package reads the same records.
const DECORATIONS = Symbol.for('ravel.decorations');

/** Any class, whatever its constructor takes. */
export type Class<T = object> = abstract new (...args: never[]) => T;

/**
 * Where a decorator may stand. A `route` is a method that is an endpoint: it handles requests, socket messages
 * or jobs. `routes` is the class of Routes, a Resource or a Channel, and `module` is the class of a Module.
 */
export type Place =
  | 'class'
  | 'module'
  | 'routes'
  | 'method'
  | 'module method'
  | 'routes method'
  | 'channel method'
  | 'route'
  | 'field';

/** One kind of decorator, and the type of the value that it records. */
export interface Annotation<Value = unknown> {
  readonly name: string;
  /** Tells a plugin's decorator from others of the same name. The framework's own go by name, so that every copy of the package agrees. */
  readonly key?: symbol;
  readonly places: readonly Place[];
  /** Whether it may stand more than once on one class or member. */
  readonly stacks?: boolean;
  /** Whether it makes its method an endpoint, as `@job` does, so that the decorators of routes may join it. */
  readonly makesEndpoint?: boolean;
  /** Never set: it carries the type. */
  readonly value?: Value;
}

/** One use of a decorator. */
export interface Decoration<Value = unknown> {
  readonly annotation: Annotation<Value>;
  /** What it stands on: `class`, `method`, `field`, or a thing that no decorator takes (`getter`). */
  readonly on: string;
  readonly member: string | symbol | undefined;
  readonly value: Value;
  /** Whether it was called in the standard convention, the only one with field initialisers. */
  readonly standard: boolean;
  /** Set when the class doesn't have it itself: it came from `app.decorateRoutes()`, or a feature implied it. */
  readonly origin?: 'app' | 'feature';
}

type Holder = { [DECORATIONS]?: Decoration[] };

/** Keeps a decoration on a class, or on its standard metadata object. */
export function record(holder: object, decoration: Decoration): void {
  if (!Object.hasOwn(holder, DECORATIONS)) Object.defineProperty(holder, DECORATIONS, { value: [] });
  const list = (holder as Required<Holder>)[DECORATIONS];
  // Decorators are applied bottom to top, and are kept as they read.
  const first = list.findIndex(({ member }) => member === decoration.member);
  list.splice(first < 0 ? list.length : first, 0, decoration);
}

function ownedBy(holder: object | null | undefined): Decoration[] {
  return holder && Object.hasOwn(holder, DECORATIONS) ? ((holder as Holder)[DECORATIONS] ?? []) : [];
}

/** The decorations of a class and of its ancestors: a list for each class, the oldest first. */
export function lineageOf(Class: Class): Decoration[][] {
  const lineage: Decoration[][] = [];
  for (let at: unknown = Class; typeof at === 'function'; at = Object.getPrototypeOf(at)) {
    const standard = Object.hasOwn(at, Symbol.metadata) ? at[Symbol.metadata] : undefined;
    const own = [...ownedBy(at), ...ownedBy(standard)];
    if (own.length > 0) lineage.unshift(own);
  }
  return lineage;
}

export const isSameAnnotation = (a: Annotation, b: Annotation): boolean =>
  a.name === b.name && a.key === b.key;

/** The uses of one decorator among many decorations, in order. */
export function usesOf<Value>(
  annotation: Annotation<Value>,
  decorations: readonly Decoration[],
): Decoration<Value>[] {
  return decorations.filter((each) => isSameAnnotation(each.annotation, annotation)) as Decoration<Value>[];
}

/** Every value recorded, for decorators that add up. */
export function allOf<Value>(annotation: Annotation<Value>, decorations: readonly Decoration[]): Value[] {
  return usesOf(annotation, decorations).map(({ value }) => value);
}

/** The last value recorded, for decorators whose options replace earlier ones. */
export function lastOf<Value>(
  annotation: Annotation<Value>,
  decorations: readonly Decoration[],
): Value | undefined {
  return usesOf(annotation, decorations).at(-1)?.value;
}
