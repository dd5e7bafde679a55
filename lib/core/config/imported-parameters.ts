import type { ParameterDefinition } from './convert';

/** The key is registered, so that an app also knows the parameters of a plugin that has its own copy of the package. */
const IMPORTED = Symbol.for('ravel.imported-parameters.v1');
const shared = globalThis as { [IMPORTED]?: Map<string, ParameterDefinition> };
shared[IMPORTED] ??= new Map();

/**
 * The parameters of every plugin that the process has imported. An app loads a plugin only when it finds a class
 * that uses it, which is after `set()` and the rc file have named them.
 */
export const importedParameters = shared[IMPORTED];
