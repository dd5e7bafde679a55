// The entry point `ravel/plugin`, with which jobs and every other plugin are written.
//
//   define-plugin.ts      declares a plugin, and ties it to its classes and decorators
//   define-decorator.ts   a decorator for the methods that a plugin runs
//   plugin-feature.ts     one plugin in one app: the kernel's Feature, built from what `setup` asks for
//   app-host.ts           the Host that `setup` is handed, whose members host.ts describes
//   endpoint.ts           runs a decorated method as a unit of work
//   tables.ts             a plugin's own tables
export type { MethodDecorator } from '../../../decorators/adapter';
export type { Class } from '../../../decorators/metadata';
export { UsageError } from '../../../decorators/usage-error';
export { suggest } from '../../core/errors';
export { requirePeer, settlesWithin, type Gauge } from '../../core/kernel';
export type { Command, CommandCall } from './command';
export { defineDecorator, type PluginDecorator } from './define-decorator';
export { definePlugin } from './define-plugin';
export type { PluginDefinition } from './definition';
export type { Captured, DecoratedMethod, Endpoint, EndpointOptions, RunOptions } from './endpoint';
export type { Host, Phases, Replicas } from './host';
export type { TableDefinition, Tables } from './tables';
export type { Transaction } from './transaction';
