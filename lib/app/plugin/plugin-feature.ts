import { UsageError } from '../../../decorators/usage-error';
import type { Faults } from '../../core/errors';
import type { AppDescription, Feature, Features, Gauge, Probe } from '../../core/kernel';
import type { Internals } from '../built-ins';
import { AppHost, type Registered } from './app-host';
import type { PluginDefinition } from './definition';
import type { Phases } from './host';

/** The sections of `describe()` that the framework fills. */
const RESERVED_NAMES = ['modules', 'routers', 'routes', 'channels', 'websockets'];

/** An app's plugin of that name. It is found by its shape, since it may come from another copy of the package. */
export function pluginNamed(features: Pick<Features, 'all'>, name: string): PluginFeature | undefined {
  return (features.all as readonly PluginFeature[]).find((feature) => feature.definition?.name === name);
}

/** One plugin in one app. It runs the plugin's `setup`, and then passes the app's phases on to what that registered. */
export class PluginFeature implements Feature {
  readonly #internals: Internals;
  readonly #registered: Registered = {
    listeners: [],
    begun: new Set(),
    probes: [],
    gauges: [],
    tables: [],
    sections: [],
  };

  readonly definition: PluginDefinition<unknown>;
  readonly label: string;
  /** What `setup` returned. */
  instance: unknown;

  constructor(definition: PluginDefinition<unknown>, internals: Internals) {
    const { name, parameters = {} } = definition;
    if (RESERVED_NAMES.includes(name) || pluginNamed(internals.features, name)) {
      throw new UsageError(
        'RAVEL_DUPLICATE_NAME',
        `The plugin name '${name}' is taken, by Ravel or by another plugin. If one package is installed twice, remove a copy with: npm dedupe`,
      );
    }
    this.#internals = internals;
    this.definition = definition;
    this.label = `the plugin '${name}'`;
    internals.parameters.registerForPlugin(name, parameters);
  }

  prepare(faults: Faults): void {
    this.#registered.faults = faults;
    this.instance = this.definition.setup(
      new AppHost(this.definition.name, this.#internals, this.#registered),
    );
    if (!(this.instance instanceof Promise)) return;
    this.instance.catch(() => {});
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `The setup() of ${this.label} is async. Move what it waits for into host.on('wire') or host.on('start').`,
    );
  }

  async wire(faults: Faults): Promise<void> {
    for (const listener of this.#beginPhase('wire')) {
      try {
        await listener();
      } catch (error) {
        faults.add(error);
      }
    }
  }

  ready(): void {
    this.#registered.faults = undefined;
  }

  async start(): Promise<void> {
    for (const tables of this.#registered.tables) await tables.start();
    for (const listener of this.#beginPhase('start')) await listener();
  }

  beginWork(): void {
    for (const listener of this.#beginPhase('work')) {
      const result: unknown = this.#internals.work.begin(listener);
      Promise.resolve(result).catch((error: unknown) => this.#logFailure('work', error));
    }
  }

  beginClosing(): void {
    void this.#callAll('closing', (listener) => listener());
  }

  stopWork(timeout: number): Promise<void> {
    return this.#callAll('finish', (listener) => listener(timeout));
  }

  drain(): Promise<void> {
    return this.#callAll('drain', (listener) => listener());
  }

  flush(): Promise<void> {
    return this.drain();
  }

  stop(): Promise<void> {
    return this.#callAll('stop', (listener) => listener());
  }

  probes(): Probe[] {
    const { probes, tables } = this.#registered;
    return [...tables.flatMap((each) => each.probes()), ...probes];
  }

  gauges(): Gauge[] {
    return this.#registered.gauges;
  }

  describe(): Partial<AppDescription> {
    const section = this.#registered.sections.at(-1)?.();
    return section === undefined ? {} : { [this.definition.name]: section };
  }

  async createTables(provider: string | undefined): Promise<string[]> {
    const created = [];
    for (const tables of this.#registered.tables) {
      if (provider === undefined || provider === tables.provider) created.push(...(await tables.create()));
    }
    return created;
  }

  #beginPhase<Phase extends keyof Phases>(phase: Phase): Phases[Phase][] {
    this.#registered.begun.add(phase);
    const registered = this.#registered.listeners.filter((each) => each.phase === phase);
    return registered.map(({ listener }) => listener as Phases[Phase]);
  }

  /** Calls the listeners of a phase of `close()`. One that fails is logged, so that the rest still run. */
  async #callAll<Phase extends keyof Phases>(
    phase: Phase,
    call: (listener: Phases[Phase]) => unknown,
  ): Promise<void> {
    const calls = this.#beginPhase(phase).map(async (listener) => {
      try {
        await call(listener);
      } catch (error) {
        this.#logFailure(phase, error);
      }
    });
    await Promise.all(calls);
  }

  #logFailure(phase: keyof Phases, error: unknown): void {
    this.#internals.logs.root.error("The phase '%s' of %s failed:", phase, this.label, error);
  }
}
