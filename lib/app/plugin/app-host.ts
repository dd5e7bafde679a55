import type { Context } from '../../../decorators/context';
import type { Dependency } from '../../../decorators/inject';
import { usesOf, type Class } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from '../../core/container';
import { suggest, type Faults } from '../../core/errors';
import type { Gauge, Probe } from '../../core/kernel';
import { isolationKey, type Carried } from '../../core/unit-of-work';
import { sqlSupportOf } from '../../data/transactions';
import type { Internals } from '../built-ins';
import type { Ravel } from '../ravel';
import { unguardedDashboards } from './dashboard-guard';
import { annotationOf, type PluginDecorator } from './define-decorator';
import {
  composeEndpoint,
  type Captured,
  type DecoratedMethod,
  type Endpoint,
  type EndpointOptions,
} from './endpoint';
import type { Host, Phases, Replicas } from './host';
import type { PluginTables, TableDefinition, Tables } from './tables';
import { currentTransaction, type Transaction } from './transaction';

/** What a plugin has asked for so far. Its host adds to it, and its feature reads it. */
export interface Registered {
  readonly listeners: { readonly phase: keyof Phases; readonly listener: unknown }[];
  /** The phases whose listeners have been called. */
  readonly begun: Set<keyof Phases>;
  readonly probes: Probe[];
  readonly gauges: Gauge[];
  readonly tables: PluginTables<unknown>[];
  readonly sections: (() => unknown)[];
  /** Set while `init()` is gathering faults. */
  faults?: Faults | undefined;
}

const PHASES: readonly (keyof Phases)[] = ['wire', 'start', 'work', 'closing', 'finish', 'drain', 'stop'];

/** Gives one plugin its view of one app. `Host` describes the members. */
export class AppHost implements Host {
  readonly #name: string;
  readonly #internals: Internals;
  readonly #registered: Registered;
  readonly #parts = new WeakMap<DecoratedMethod<unknown>, Part>();

  constructor(name: string, internals: Internals, registered: Registered) {
    this.#name = name;
    this.#internals = internals;
    this.#registered = registered;
  }

  get app(): Ravel {
    return this.#internals.app;
  }

  get purpose(): Host['purpose'] {
    return this.#internals.status.purpose;
  }

  parameter<T = unknown>(name: string): T {
    return this.#internals.parameters.get<T>(name);
  }

  redisOptions(parameter: string): Record<string, unknown> {
    return this.#internals.store.optionsFrom(parameter);
  }

  provide<T>(dependency: Dependency<T>, value: T): void {
    if (this.#internals.container.isPlanned) throw this.#tooLate('provide()', 'in setup()');
    this.#internals.container.bindings.provide(dependency, value);
  }

  routes(Class: Class): void {
    if (this.#internals.container.isPlanned) throw this.#tooLate('routes()', 'in setup()');
    this.#internals.container.registry.add('routes', Class, 'file', {});
  }

  requireGuard(Class: Class, shows: string): void {
    this.on('wire', () => {
      for (const error of unguardedDashboards(this.#internals.container.parts, Class, shows))
        this.fault(error);
    });
  }

  refuseCrossSite(ctx: Context): void {
    this.#internals.sessions.refuseCrossSiteWrite(ctx);
  }

  on<Phase extends keyof Phases>(phase: Phase, listener: Phases[Phase]): void {
    if (!PHASES.includes(phase) || typeof listener !== 'function')
      throw this.#misuse(
        'on',
        `takes a phase (${PHASES.join(', ')}) and a function.${suggest(phase, PHASES)}`,
      );
    if (this.#registered.begun.has(phase)) throw this.#tooLate(`on('${phase}')`, 'before that phase begins');
    this.#registered.listeners.push({ phase, listener });
  }

  fault(error: unknown): void {
    if (!this.#registered.faults) throw error;
    this.#registered.faults.add(error);
  }

  methods<Value>(decorator: PluginDecorator<never, Value>): DecoratedMethod<Value>[] {
    const annotation = annotationOf(decorator);
    if (!annotation) throw this.#misuse('methods', 'takes a decorator from defineDecorator().');
    if (!this.#internals.container.isPlanned)
      throw this.#misuse('methods', "came before every class was loaded. Call it in host.on('wire').");
    // The registry, unlike the container, also has the Modules that app.override() replaced.
    const modules = this.#internals.container.registry.parts().filter(({ role }) => role === 'module');
    return modules.flatMap((part) => {
      const uses = usesOf(annotation, part.decorations).filter(({ on }) => on === 'method');
      const latest = new Map(uses.map(({ member = '', value }) => [member, value as Value]));
      return [...latest].map(([member, value]) => {
        const { name: module, Class } = part;
        const method = { value, module, Class, member, label: part.label(member), where: part.where(member) };
        this.#parts.set(method, part);
        return method;
      });
    });
  }

  async endpoint(method: DecoratedMethod<unknown>, options: EndpointOptions): Promise<Endpoint> {
    const part = this.#parts.get(method);
    if (!part) throw this.#misuse('endpoint', "takes one of host.methods(), in the phase 'wire'.");
    return composeEndpoint(this.#internals, part, method.member, options);
  }

  capture(): Captured | undefined {
    const carried = this.#internals.work.capture();
    const trace = this.#internals.diagnostics.tracer?.carrier();
    return trace ? { ...carried, trace } : carried;
  }

  isolationKey(): string {
    return isolationKey();
  }

  detach<T>(work: () => T, context?: Captured): T {
    const { tracer } = this.#internals.diagnostics;
    return this.#internals.work.begin(tracer ? () => tracer.untraced(work) : work, context as Carried);
  }

  get transaction(): Transaction | undefined {
    return currentTransaction(this.#internals.transactions);
  }

  onBegin(listener: (transaction: Transaction) => unknown): void {
    this.#internals.transactions.onBegin(() => listener(this.transaction as Transaction));
  }

  onEmit(event: string, listener: (payload: unknown) => void): void {
    this.#internals.eventBus.onEmit(event, listener);
  }

  tables<Schema>(definitions: readonly TableDefinition[], parameter: string): Tables<Schema> | undefined {
    this.#assertInInit('tables()');
    // This loads Kysely, which a plugin with no tables shouldn't pay for.
    const { tablesFor } = require('./tables') as typeof import('./tables');
    const tables = tablesFor<Schema>(this.#internals, this.#name, definitions, parameter);
    if (tables) this.#registered.tables.push(tables as PluginTables<unknown>);
    return tables;
  }

  poolSize(provider: string): number {
    const { transactions } = this.#internals;
    const source = transactions.sourceNamed(provider, `The plugin '${this.#name}'`).provider;
    if (transactions.isSandboxed || source.supports?.concurrency === false) return 1;
    return sqlSupportOf(source)?.poolSize() ?? Infinity;
  }

  get replicas(): Replicas | undefined {
    const { store } = this.#internals;
    if (!store.isShared) return undefined;
    const keyOf = (channel: string): string => store.key(this.#name, 1, channel);
    return {
      async publish(channel, message) {
        await store.run((redis) => redis.publish(keyOf(channel), message));
      },
      subscribe: (channel, listener) => store.subscribe(keyOf(channel), listener),
    };
  }

  probe(name: string, check: () => Promise<unknown>): void {
    this.#registered.probes.push({ name, check });
  }

  gauge(gauge: Gauge): void {
    this.#assertInInit('gauge()');
    this.#registered.gauges.push(gauge);
  }

  describe(section: () => unknown): void {
    this.#registered.sections.push(section);
  }

  #assertInInit(call: string): void {
    if (this.#internals.status.isInitialised) throw this.#tooLate(call, "by the phase 'wire'");
  }

  #tooLate(call: string, when: string): UsageError {
    return new UsageError(
      'RAVEL_TOO_LATE',
      `The plugin '${this.#name}' called host.${call} too late for it to take effect. Call it ${when}.`,
    );
  }

  #misuse(method: string, advice: string): UsageError {
    return new UsageError('RAVEL_BAD_ARGUMENT', `In the plugin '${this.#name}', host.${method}() ${advice}`);
  }
}
