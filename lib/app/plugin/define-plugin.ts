import { UsageError } from '../../../decorators/usage-error';
import { importedParameters } from '../../core/config';
import { EXTENSION, extensionsOf, type Extension } from '../../core/kernel';
import { internalsOf } from '../built-ins';
import type { Ravel } from '../ravel';
import { annotationOf } from './define-decorator';
import { importedPlugins, type PluginDefinition } from './definition';
import { PluginFeature } from './plugin-feature';

const NAME = /^[a-z][a-z\d-]{0,63}$/;
const KEYS = ['name', 'parameters', 'classes', 'decorators', 'commands', 'setup'];

const refusal = (advice: string): UsageError =>
  new UsageError('RAVEL_BAD_ARGUMENT', `definePlugin() ${advice}.`);

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function isCommand(command: unknown): boolean {
  const { usage, description, run } = Object(command) as Record<string, unknown>;
  return typeof usage === 'string' && typeof description === 'string' && typeof run === 'function';
}

function check(definition: unknown): void {
  const given = Object(definition) as Record<string, unknown>;
  const { name, setup, parameters = {}, classes = [], decorators = [], commands = [] } = given;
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
  if (!isRecord(parameters) || !Object.values(parameters).every(isRecord))
    throw refusal(`needs options for each parameter of '${name}', as in { '${name} size': { default: 10 } }`);
  if (!Array.isArray(commands) || !commands.every(isCommand))
    throw refusal(`needs a list of commands for '${name}', each with a usage, a description and run()`);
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
  const extension: Extension = { name, create: (app) => new PluginFeature(definition, internals(app)) };

  for (const holder of [...classes, ...decorators.map(annotationOf)]) {
    // A class still needs what it inherits, and what another plugin has tied to it.
    const others = extensionsOf(holder).filter((each) => each.name !== name);
    Object.defineProperty(holder, EXTENSION, { value: [...others, extension], configurable: true });
  }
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
