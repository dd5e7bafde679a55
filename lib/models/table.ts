import { UsageError } from '../../decorators/usage-error';
import { ApplicationError } from '../core/errors';
import { Changes, type ChangeBus } from './changes';
import type { Run } from '../data/sql';
import type { Layout } from './columns/layout';
import { rethrowReadError } from './columns/unfit';
import type { Database } from './database';
import type { Definition } from './definition';
import type { Relation } from './relations';
import { Rows } from './rows';
import { callersTenant } from './tenants';

const tablesByDatabase = new WeakMap<Database, readonly Table[]>();

/** The tables of a database's Models, and the join tables that have no Model. */
export const tablesIn = (database: Database): readonly Table[] => tablesByDatabase.get(database) ?? [];

/** A relation whose tables have been found. */
export interface Link {
  readonly relation: Relation;
  readonly target: Table;
  readonly isMany: boolean;
  /** The field of the declaring Model that links its rows to the related ones. */
  readonly ownKey: string;
  /** The field of the related Model that holds the same value, or in a many-to-many its `id`. */
  readonly targetKey: string;
  /** A many-to-many's join table, with its fields for the declaring Model and for the related one. */
  readonly pairs?: { readonly table: Table; readonly from: string; readonly to: string };
}

/** One Model's table in one app. */
export class Table {
  #database: Database | undefined;

  readonly name: string;
  readonly definition: Definition;
  readonly rows: Rows;
  readonly changes: Changes;
  /** The relations by name, once the app is wired. */
  readonly links = new Map<string, Link>();
  /** The fields that are keys to other rows, whichever side declares the relation, with the table of those rows. */
  readonly references = new Map<string, Table>();
  /** The fields that are keys to the rows of a Model with `tenant`, in any database, with the table of those rows. */
  readonly tenantReferences = new Map<string, Table>();
  /** On a Model with `tenant`, the keys that lead to its rows. */
  readonly tenantReferrers: { readonly holder: Table; readonly key: string }[] = [];
  /** On a join table without `tenant`, the keys through which its rows belong to a tenant. */
  readonly tenantLinks: Link[] = [];

  constructor(definition: Definition, bus: ChangeBus) {
    this.name = definition.table;
    this.definition = definition;
    this.rows = new Rows(definition);
    this.changes = new Changes(definition, this.rows, bus);
  }

  get isPlaced(): boolean {
    return this.#database !== undefined;
  }

  get database(): Database {
    if (this.#database) return this.#database;
    throw new UsageError(
      'RAVEL_NOT_INITIALISED',
      `The model of '${this.name}' was used before init() had wired it. Use it from @prelisten onward.`,
    );
  }

  /** The table as it really is. It is known only inside work that `reading` or `writing` runs. */
  get layout(): Layout {
    return this.database.layouts.of(this.definition);
  }

  /** The fields that are keys to other rows of this same table. */
  get selfReferences(): string[] {
    return [...this.references.keys()].filter((name) => this.references.get(name) === this);
  }

  placeIn(database: Database): void {
    this.#database = database;
    tablesByDatabase.set(database, [...tablesIn(database), this]);
    database.layouts.add(this.definition);
  }

  /** Throws if the rows belong to tenants and the caller has none. It is for work that may send no statement. */
  requireTenant(): void {
    callersTenant(this.definition);
    for (const { target } of this.tenantLinks) target.requireTenant();
  }

  /** The error has the same words whether the row is absent or someone else's. */
  notFound(): Error {
    return new ApplicationError.NotFound(`There is no such row in ${this.name}.`);
  }

  /**
   * Runs reads in the caller's transaction, or else in a read-only one of their own. Work that is normally
   * one statement needs no BEGIN and COMMIT around it.
   */
  reading<T>(work: (run: Run) => Promise<T>, isOneStatement = false): Promise<T> {
    const { database } = this;
    if (isOneStatement) database.notePlainRead();
    const run = isOneStatement ? database.singleReadRunner(this.definition) : undefined;
    return (run ? work(run) : database.join(this.#withLayouts(work), true)).catch(rethrowReadError);
  }

  /** Runs writes that are kept or undone as a whole. */
  writing<T>(work: (run: Run) => Promise<T>): Promise<T> {
    return this.database.write(this.#withLayouts(work));
  }

  /** Has the tables looked up before the work, if this one isn't known yet. */
  #withLayouts<T>(work: (run: Run) => Promise<T>): (connection: unknown) => Promise<T> {
    const { database, definition } = this;
    return (connection) => {
      const run = database.runnerOn(connection);
      return database.layouts.isKnown(definition)
        ? work(run)
        : database.layouts.load(run).then(() => work(run));
    };
  }
}
