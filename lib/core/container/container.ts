import { constructing } from '../../../decorators/construction';
import { INJECT } from '../../../decorators/inject';
import { usesOf, type Decoration } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Roots } from '../config';
import { messageOf, type Faults } from '../errors';
import { AppWideDecorations } from './app-wide';
import { Bindings, type Binding } from './bindings';
import { dependencyOrder } from './order';
import type { Part } from './part';
import { checkPlacement } from './placement';
import { Registry } from './registry';

/** What one class is to be constructed with. */
interface ConstructorPlan {
  readonly args: Binding[];
  readonly fields: Map<Decoration, Binding>;
}

/** Finds an app's classes, and constructs each after everything it depends on. */
export class Container {
  readonly registry: Registry;
  readonly bindings: Bindings;
  readonly appWide = new AppWideDecorations();
  /** What is constructed so far, in dependency order: Modules, then Routes and Resources. */
  readonly parts: Part[] = [];
  readonly #plans = new Map<Part, ConstructorPlan>();
  #order: Part[] = [];

  /** Whether the graph is worked out, after which no class or value can be added. */
  isPlanned = false;

  constructor(roots: Roots) {
    this.registry = new Registry(roots);
    this.bindings = new Bindings(roots);
  }

  /** Works out the graph of the loaded classes, constructing nothing. */
  async plan(loaded: readonly Part[], faults: Faults): Promise<void> {
    this.isPlanned = true;
    this.bindings.fill(
      loaded.filter(({ role }) => role === 'module'),
      faults,
    );
    const parts = loaded.filter((part) => !this.bindings.isOverridden(part));
    for (const part of parts) {
      checkPlacement(part, faults);
      const plan = await this.#planOf(part, faults);
      if (plan) this.#plans.set(part, plan);
    }
    const { order, cycles } = dependencyOrder(parts, (part) => part.needs);
    for (const cycle of cycles) faults.add(cycleError(cycle));
    this.#order = order;
  }

  /** Constructs the Modules, or the Routes and Resources. A class that fails is left out, with its dependents. */
  construct(
    group: 'modules' | 'routes',
    faults: Faults,
    host: { servicesFor(part: Part): object; adopt(part: Part): void },
  ): void {
    for (const part of this.#order) {
      const plan = this.#plans.get(part);
      if (!plan || (part.role === 'module') !== (group === 'modules')) continue;
      if ([...part.needs].some(({ instance }) => !instance)) continue;
      faults.attempt(() => {
        part.instance = build(part, plan, host.servicesFor(part));
        this.parts.push(part);
        host.adopt(part);
      });
    }
  }

  async #planOf(part: Part, faults: Faults): Promise<ConstructorPlan | undefined> {
    let isComplete = true;
    const find = async (key: unknown, member?: string | symbol): Promise<Binding[]> => {
      try {
        const binding = await this.bindings.find(key, part, `${part.where(member)} injects`);
        if (binding.needs) part.needs.add(binding.needs);
        part.dependencies.push(binding.label);
        return [binding];
      } catch (error) {
        faults.add(error);
        isComplete = false;
        return [];
      }
    };

    const plan: ConstructorPlan = { args: [], fields: new Map() };
    // A subclass with an @inject of its own has a constructor of its own, so the lists don't add up.
    const lists = part.lineage.map((own) => usesOf(INJECT, own).filter(({ on }) => on === 'class'));
    const keys = lists.findLast((uses) => uses.length > 0)?.flatMap(({ value }) => value) ?? [];
    for (const key of keys) plan.args.push(...(await find(key)));
    for (const field of usesOf(INJECT, part.decorations).filter(({ on }) => on === 'field')) {
      for (const binding of await find(field.value[0], field.member)) plan.fields.set(field, binding);
    }
    return isComplete ? plan : undefined;
  }
}

function build(part: Part, plan: ConstructorPlan, services: object): Part['instance'] {
  const Class = part.Class as unknown as new (...args: unknown[]) => NonNullable<Part['instance']>;
  const fields = new Map([...plan.fields].map(([field, binding]) => [field, binding.value()]));
  const args = plan.args.map((binding) => binding.value());
  try {
    const instance = constructing({ Class, fields, services }, () => new Class(...args));
    for (const [{ standard, member }, value] of fields) if (!standard && member) instance[member] = value;
    return instance;
  } catch (cause) {
    throw new UsageError(
      'RAVEL_CONSTRUCTOR_FAILED',
      `The constructor of ${part.where()} threw: ${messageOf(cause)}`,
      { cause },
    );
  }
}

function cycleError(cycle: readonly Part[]): UsageError {
  const files = cycle.slice(1).flatMap(({ file }) => file ?? []);
  return new UsageError(
    'RAVEL_DEPENDENCY_CYCLE',
    `These Modules depend on each other: ${cycle.map(({ name }) => name).join(' -> ')}. Move what they share into another Module, or let one react to the other's events.${files.length > 0 ? ` See ${files.join(', ')}.` : ''}`,
  );
}
