import type { Class } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { importedParameters, type ParameterOptions } from '../../core/config';
import { EXTENSION, type Extension } from '../../core/kernel';
import { internalsOf } from '../built-ins';
import type { Ravel } from '../ravel';
import type { Command } from './command';
import { annotationOf } from './define-decorator';
import type { Host } from './host';
import { importedPlugins } from './imported-plugins';
import { PluginFeature } from './plugin-feature';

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

const NAME = /^[a-z][a-z\d-]{0,63}$/;
const KEYS = ['name', 'parameters', 'classes', 'decorators', 'commands', 'setup'];

const refusal = (advice: string): UsageError =>
  new UsageError('RAVEL_BAD_ARGUMENT', `definePlugin() ${advice}.`);

function check(definition: unknown): void {
  const { name, setup, classes = [], decorators = [] } = Object(definition) as Record<string, unknown>;
  if (typeof name !== 'string' || !NAME.test(name))
    throw refusal(
      "needs a name of up to 64 lower-case letters, digits and hyphens: { name: 'audit', setup(host) {} }",
    );
  if (typeof setup !== 'function') throw refusal(`needs a setup(host) function for '${name}'`);
  const unknown = Object.keys(definition as object).find((key) => !KEYS.includes(key));
  if (unknown) throw refusal(`has no option '${unknown}'. Its options are ${KEYS.join(', ')}`);
  if (!Array.isArray(classes) || !classes.every((each) => typeof each === 'function'))
    throw refusal(
      `needs a list of classes for '${name}'. An undefined one often comes from a circular import`,
    );
  if (!Array.isArray(decorators) || !decorators.every(annotationOf))
    throw refusal(`needs a list of decorators from defineDecorator() for '${name}'`);
}

/**
 * Defines a plugin. An app loads it by itself on finding one of its classes or decorators in use. For a plugin
 * with neither, pass the result to `app.use()`.
 *
 * @example
 * ```ts
 * import { definePlugin } from 'ravel/plugin';
 *
 * export class Greeter {
 *   constructor(readonly greeting: string) {}
 * }
 *
 * definePlugin({
 *   name: 'greeter',
 *   parameters: { greeting: { default: 'Hello' } },
 *   classes: [Greeter],
 *   setup(host) {
 *     host.provide(Greeter, new Greeter(host.parameter('greeting')));
 *   },
 * });
 * ```
 */
export function definePlugin<Instance>(definition: PluginDefinition<Instance>): (app: Ravel) => void {
  check(definition);
  const { name, parameters = {}, classes = [], decorators = [] } = definition;
  const internals = (app: unknown): ReturnType<typeof internalsOf> =>
    internalsOf(app, `The plugin '${name}'`);
  const extension: Extension = { create: (app) => new PluginFeature(definition, internals(app)) };

  for (const holder of [...classes, ...decorators.map(annotationOf)])
    Object.defineProperty(holder, EXTENSION, { value: extension, configurable: true });
  // A parameter is required only in an app that loads the plugin.
  for (const [parameter, options] of Object.entries(parameters))
    importedParameters.set(parameter, { ...options, required: false });
  importedPlugins.set(name, definition);

  return (app) => {
    const { status, features } = internals(app);
    status.assertOpen(`The plugin '${name}'`);
    features.extension(extension);
  };
}
