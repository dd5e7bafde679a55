import type { Decoration } from './metadata';

/** The injected fields and services of the instance that the container is constructing. */
export interface Construction {
  readonly Class: unknown;
  readonly fields: ReadonlyMap<Decoration, unknown>;
  readonly services: object;
}

// The slot is filled only during a synchronous `new`. It is global so that base classes and field
// initialisers from a second copy of the package find it.
const CURRENT = Symbol.for('ravel.construction');
const slot = globalThis as { [CURRENT]?: Construction | undefined };

/** Runs `build`, during which `constructionOf()` finds this construction. */
export function constructing<T>(construction: Construction, build: () => T): T {
  const outer = slot[CURRENT];
  slot[CURRENT] = construction;
  try {
    return build();
  } finally {
    slot[CURRENT] = outer;
  }
}

/** The construction of this instance, or `undefined` if other code, such as a test, called `new`. */
export function constructionOf(instance: object): Construction | undefined {
  const current = slot[CURRENT];
  return current?.Class === instance.constructor ? current : undefined;
}
