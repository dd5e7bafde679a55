import type { Class } from '../../../decorators/metadata';
import type { ParameterOptions } from '../../core/config';
import type { Command } from './command';
import type { Host } from './host';

/** What `definePlugin` takes. `Instance` is what `setup` returns. */
export interface PluginDefinition<Instance> {
  /** Lower-case letters, digits and hyphens. It names the plugin's section of `describe()` and its Redis channels. */
  readonly name: string;
  /** They can be set as soon as the plugin is imported. One that an app registers itself stays the app's own. */
  readonly parameters?: Readonly<Record<string, ParameterOptions>>;
  /** An app loads the plugin when it finds a class that injects or extends one of these. */
  readonly classes?: readonly Class[];
  /** An app loads the plugin when it finds a class that uses one of these, each from `defineDecorator`. */
  readonly decorators?: readonly object[];
  readonly commands?: readonly Command<Instance>[];
  /** Runs once for each app, in `init()`, before any class is constructed. It must open no connection. */
  setup(host: Host): Instance;
}

/** The key is registered, because the command line may run from another copy of the package than the app does. */
const IMPORTED = Symbol.for('ravel.imported-plugins.v1');
const shared = globalThis as { [IMPORTED]?: Map<string, PluginDefinition<unknown>> };
shared[IMPORTED] ??= new Map();

/** The plugin that the process has most recently defined under each name. The command line finds commands here. */
export const importedPlugins = shared[IMPORTED];
