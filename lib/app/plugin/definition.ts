import type { PluginDefinition } from './define-plugin';

/** The key is registered, because the command line may run from another copy of the package than the app does. */
const IMPORTED = Symbol.for('ravel.imported-plugins.v1');
const shared = globalThis as { [IMPORTED]?: Map<string, PluginDefinition<unknown>> };
if (!shared[IMPORTED]) Object.defineProperty(shared, IMPORTED, { value: new Map() });

/** The plugin that the process has most recently defined under each name. The command line finds commands here. */
export const importedPlugins = shared[IMPORTED] as Map<string, PluginDefinition<unknown>>;
