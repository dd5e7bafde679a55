import { lineageOf, type Class, type Decoration } from '../../../decorators/metadata';

/** What a class is registered as. A Resource is Routes whose methods map themselves. */
export type Role = 'module' | 'routes' | 'resource' | 'channel';

/** The static under which a base class gives its Role. It is registered, so a second copy of the package can read it. */
export const ROLE = Symbol.for('ravel.role');

/** The member under which Routes, a Resource or a Channel keeps the path that it was constructed with. */
export const BASE_PATH = Symbol.for('ravel.basePath');

type Member = string | symbol;

/** One registered class: a Module, Routes, a Resource or a Channel. */
export class Part {
  #decorations: readonly Decoration[];

  readonly role: Role;
  readonly name: string;
  readonly Class: Class;
  readonly file: string | undefined;
  /** Goes before the base path of Routes. */
  readonly prefix: string;
  readonly registeredAt: number;
  /** Its decorations and its ancestors': a list for each class, the oldest first. */
  readonly lineage: readonly (readonly Decoration[])[];
  /** The same in one list: what is written on the class, which no app changes. */
  readonly recorded: readonly Decoration[];
  /** The Modules that are constructed before it. */
  readonly needs = new Set<Part>();
  /** The labels of all that it injects, Modules or not. */
  readonly dependencies: string[] = [];
  /** Set once the class is constructed. An overridden Module is never constructed. */
  instance: Record<Member, unknown> | undefined;

  constructor(facts: Pick<Part, 'role' | 'name' | 'Class' | 'file' | 'prefix' | 'registeredAt'>) {
    this.role = facts.role;
    this.name = facts.name;
    this.Class = facts.Class;
    this.file = facts.file;
    this.prefix = facts.prefix;
    this.registeredAt = facts.registeredAt;
    this.lineage = lineageOf(facts.Class);
    this.recorded = this.lineage.flat();
    this.#decorations = this.recorded;
  }

  /** The decorations that apply in this app: those that features imply, the app's, and then the recorded ones. */
  get decorations(): readonly Decoration[] {
    return this.#decorations;
  }

  /** Applies the app's class decorators, as if they stood on a base class. */
  inherit(appWide: readonly Decoration[]): void {
    this.#decorations = [...appWide, ...this.#decorations];
  }

  /**
   * Lets a feature apply decorators that follow from the class, such as the transaction of a generated
   * handler. They go first, so that the class's own options win. Those in `withheld` stop applying.
   */
  imply(implied: readonly Decoration[], withheld: readonly Decoration[] = []): void {
    this.#decorations = [
      ...implied.map((each): Decoration => ({ origin: 'feature', ...each })),
      ...this.#decorations.filter((each) => !withheld.includes(each)),
    ];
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
