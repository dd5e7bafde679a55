// What the command line needs of plugins, beyond the entry point.
export { importedPlugins } from './definition';
export { pluginNamed } from './plugin-feature';
