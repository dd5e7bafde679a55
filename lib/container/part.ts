import { lineageOf, type Class, type Decoration } from '../../decorators/metadata';

/** What a class is registered as. A Resource is Routes whose methods map themselves. */
export type Role = 'module' | 'routes' | 'resource';

type Member = string | symbol;

/** One registered class: a Module, Routes or Resource. */
export class Part {
  readonly role: Role;
  readonly name: string;
  readonly Class: Class;
  readonly file: string | undefined;
  /** Goes before the base path of Routes. */
  readonly prefix: string;
  readonly registeredAt: number;
  /** Its decorations and its ancestors': a list for each class, the oldest first. */
  readonly lineage: readonly (readonly Decoration[])[];
  readonly decorations: readonly Decoration[];
  /** The Modules that are constructed before it. */
  readonly needs = new Set<Part>();
  /** The labels of all that it injects, Modules or not. */
  readonly dependencies: string[] = [];
  /** There once it is constructed. Never, for a Module that is overridden. */
  instance: Record<Member, unknown> | undefined;

  constructor(facts: Pick<Part, 'role' | 'name' | 'Class' | 'file' | 'prefix' | 'registeredAt'>) {
    this.role = facts.role;
    this.name = facts.name;
    this.Class = facts.Class;
    this.file = facts.file;
    this.prefix = facts.prefix;
    this.registeredAt = facts.registeredAt;
    this.lineage = lineageOf(facts.Class);
    this.decorations = this.lineage.flat();
  }

  /** The decorations of one member, or with `undefined` of the class. */
  on(member: Member | undefined): Decoration[] {
    return this.decorations.filter((each) => each.member === member);
  }

  /** `Orders`, or `Orders.place`. */
  label(member?: Member): string {
    const name = this.Class.name || this.name;
    return member === undefined ? name : `${name}.${String(member)}`;
  }

  /** The label with the file, to begin an error's message. */
  where(member?: Member): string {
    return this.file ? `${this.label(member)} (${this.file})` : this.label(member);
  }

  /** Calls a method of the instance. */
  call(member: Member, ...args: unknown[]): unknown {
    const { instance } = this;
    return Reflect.apply(instance?.[member] as () => unknown, instance, args);
  }
}
