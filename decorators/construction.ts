import type { Decoration } from './metadata';

/** What the container offers to the one instance that it is constructing. */
export interface Construction {
  readonly Class: unknown;
  readonly fields: ReadonlyMap<Decoration, unknown>;
  readonly services: object;
}

// Set only for the length of a synchronous `new`. It is global so that base classes and field
// initialisers from a second copy of the package find it.
const CURRENT = Symbol.for('ravel.construction');
const slot = globalThis as { [CURRENT]?: Construction | undefined };

/** Runs `build` with the construction on offer. */
export function constructing<T>(construction: Construction, build: () => T): T {
  const outer = slot[CURRENT];
  slot[CURRENT] = construction;
  try {
    return build();
  } finally {
    slot[CURRENT] = outer;
  }
}

/** The construction of this instance, or nothing when the container isn't the one building it. */
export function constructionOf(instance: object): Construction | undefined {
  const current = slot[CURRENT];
  return current?.Class === instance.constructor ? current : undefined;
}
