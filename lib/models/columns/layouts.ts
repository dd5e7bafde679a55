import type { Dialect, Run } from '../../data/sql';
import type { Definition } from '../definition';
import { lookUpTables, type FoundTable } from './look-up';
import { Layout } from './layout';

/** The layouts of one database's tables. They are read from its catalog together, when a Model is first used. */
export class Layouts {
  readonly #dialect: Dialect;
  readonly #layouts = new Map<Definition, Layout | undefined>();
  /** The tables that exist and suit their Models. The others are looked up again, since a migration may mend them. */
  readonly #usable = new Set<Definition>();
  #needsReload = false;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  add(definition: Definition): void {
    this.#layouts.set(definition, undefined);
  }

  /** Whether work on a table can begin without `load`. */
  isKnown(definition: Definition): boolean {
    return !this.#needsReload && this.#usable.has(definition);
  }

  /** A table's layout. It throws if the table doesn't suit its Model. */
  of(definition: Definition): Layout {
    const layout = this.#layouts.get(definition) as Layout;
    if (this.#usable.has(definition)) return layout;
    this.#needsReload = true;
    if (layout.fault) throw layout.fault();
    return layout;
  }

  async load(run: Run): Promise<void> {
    const unknown = [...this.#layouts.keys()].filter((definition) => !this.#usable.has(definition));
    const found = unknown.length > 0 ? await lookUpTables(run, this.#dialect, unknown) : [];
    this.#needsReload = false;
    for (const [place, definition] of unknown.entries()) {
      const layout = new Layout(definition, this.#dialect, found[place] as FoundTable);
      this.#layouts.set(definition, layout);
      if (layout.actual.columns.size > 0 && !layout.fault) this.#usable.add(definition);
    }
  }

  /** Has every table looked up again at its next use. */
  forget(): void {
    this.#usable.clear();
  }
}
