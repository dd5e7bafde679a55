// What the command line needs of plugins, beyond the entry point.
export { importedPlugins } from './imported-plugins';
export { pluginNamed } from './plugin-feature';
