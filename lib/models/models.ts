import { UsageError } from '../../decorators/usage-error';
import { internalsOf } from '../app/built-ins';
import type { Part } from '../core/container';
import { suggest, type Faults } from '../core/errors';
import type { Extension, Feature } from '../core/kernel';
import type { ModelsNeeds } from './needs';
import { isSqlProvider } from '../data/sql';
import { violationDescribers } from '../data/transactions';
import { Database } from './database';
import { checkKey, definitionOf, type Definition } from './definition';
import { definitionOfPairs, joinTableOf } from './join-table';
import { belongsTo, type Relation } from './relations';
import { Table, type Link } from './table';
import { refusalAtCommit } from './write/refusals';

/** Notes that a field of `holder` is a key to the rows of `target`, if those belong to tenants. */
function addTenantReference(holder: Table, key: string, target: Table): void {
  if (target.definition.tenant === undefined || holder.tenantReferences.has(key)) return;
  holder.tenantReferences.set(key, target);
  target.tenantReferrers.push({ holder, key });
}

/** The same for a key of a join table. Unless that has a tenant of its own, the key also decides whose a pair is. */
function addTenantLink(pairs: Table, key: string, target: Table): void {
  if (target.definition.tenant === undefined) return;
  // A join table with no Model is written only by attach(), which has checked both rows.
  if (pairs.definition.columns.has('id')) addTenantReference(pairs, key, target);
  else target.tenantReferrers.push({ holder: pairs, key });
  if (pairs.definition.tenant !== undefined || pairs.tenantLinks.some(({ ownKey }) => ownKey === key)) return;
  const relation = belongsTo(target.name, key);
  pairs.tenantLinks.push({ relation, target, isMany: false, ownKey: key, targetKey: 'id' });
}

/** An app's models: their tables, and the databases that those are in. */
export class Models implements Feature {
  readonly #needs: ModelsNeeds;
  readonly #tables = new Map<string, Table>();
  /** The first class that was registered for each table, to name in errors. */
  readonly #parts = new Map<Table, Part>();
  readonly #databases = new Map<string, Database>();

  /** The app's instance of this feature, which is added on first use. */
  static of(app: unknown, caller: string): Models {
    return internalsOf(app, caller).features.extension(MODELS);
  }

  constructor(needs: ModelsNeeds) {
    this.#needs = needs;
  }

  /** Two classes may share a table if one extends the other. */
  tableOf(definition: Definition): Table {
    const table = this.#tables.get(definition.table) ?? new Table(definition, this.#needs.eventBus);
    if (table.definition !== definition) {
      throw new UsageError(
        'RAVEL_MODEL_INVALID',
        `The table '${table.name}' has a model already, ${this.#whereOf(table)}. Extend that class, or use another table.`,
      );
    }
    this.#tables.set(table.name, table);
    return table;
  }

  /** Whether a table of this name has a Model, in any database. */
  has(table: string): boolean {
    return this.#tables.has(table);
  }

  /** The named provider's database, or the only one. `caller` begins the error. */
  databaseOf(name: string | undefined, caller: string): Database {
    const usable = this.#needs.transactions.providers.filter(isSqlProvider);
    const names = usable.map((each) => each.name);
    if (name === undefined && usable.length > 1) {
      throw new UsageError(
        'RAVEL_PROVIDER_AMBIGUOUS',
        `${caller} could use the database '${names.join("' or '")}'. Choose one with its 'provider' option.`,
      );
    }
    const provider = usable.find((each) => name === undefined || each.name === name);
    if (!provider) {
      const advice =
        suggest(name ?? '', names) || ' Construct one before init(), as in new SQLiteProvider(app).';
      throw new UsageError(
        'RAVEL_PROVIDER_UNKNOWN',
        `${caller} needs a SQLiteProvider, PostgresProvider or MySQLProvider${name === undefined ? '' : ` named '${name}'`}, and the app has none.${advice}`,
      );
    }
    const database = this.#databases.get(provider.name) ?? new Database(this.#needs, provider);
    this.#databases.set(provider.name, database);
    violationDescribers.set(provider, (cause) => refusalAtCommit(this.#tables, cause));
    return database;
  }

  adopt(part: Part): void {
    const table = this.#tables.get(definitionOf(part.Class)?.table ?? '');
    if (table && !this.#parts.has(table)) this.#parts.set(table, part);
  }

  wire(faults: Faults): void {
    // A model that app.override() replaced is never constructed, but others may still refer to its table.
    for (const { Class } of this.#needs.container.registry.parts()) {
      const definition = definitionOf(Class);
      if (definition && !this.#tables.has(definition.table)) this.tableOf(definition);
    }
    const tables = [...this.#tables.values()];
    for (const table of tables)
      faults.attempt(() => {
        table.placeIn(this.databaseOf(table.definition.provider, this.#whereOf(table)));
        table.database.definitions.push(table.definition);
      });
    for (const table of tables) {
      for (const [name, relation] of table.definition.relations)
        faults.attempt(() => this.#addLink(table, name, relation));
    }
    // Working out the tables refuses an onDelete that the database could not carry out.
    for (const database of this.#databases.values()) faults.attempt(() => database.wanted);
    for (const database of this.#databases.values()) faults.attempt(() => database.secure());
  }

  /** A server that is opened without `listen()`, as supertest does, needs its tables before hand-written SQL runs. */
  ready(): void {
    // After a failure, the first use of a model tries again and reports it.
    this.#needs.http.server?.once('listening', () => void this.start().catch(() => {}));
  }

  async start(): Promise<void> {
    for (const database of this.#databases.values()) await database.start();
  }

  #whereOf(table: Table): string {
    return this.#parts.get(table)?.where() ?? `The model of '${table.name}'`;
  }

  #addLink(table: Table, name: string, relation: Relation): void {
    const { kind, table: other, key, through } = relation;
    const subject = `The relation '${name}' of ${this.#whereOf(table)}`;
    const target = this.#tables.get(other);
    if (!target) {
      const advice = suggest(other, this.#tables.keys()) || ' Register its Model as a Module.';
      throw new UsageError(
        'RAVEL_MODEL_INVALID',
        `${subject} leads to '${other}', which is no model's table.${advice}`,
      );
    }
    const isMany = kind === 'hasMany' || kind === 'manyToMany';
    if (through) {
      const pairs = this.#pairsOf(table, target, relation, subject);
      table.links.set(name, { relation, target, isMany, ownKey: 'id', targetKey: 'id', pairs });
      return;
    }
    const isOwn = kind === 'belongsTo';
    table.links.set(name, {
      relation,
      target,
      isMany,
      ownKey: isOwn ? key : 'id',
      targetKey: isOwn ? 'id' : key,
    });
    const [holder, referred] = isOwn ? [table, target] : [target, table];
    this.#addReference(holder, key, referred, subject);
    // A relation over an id has no foreign key, unless it asks for one.
    if (key !== 'id' || relation.onDelete) addTenantReference(holder, key, referred);
  }

  /** Checks and notes that a field of `holder` is a key to the rows of `target`. */
  #addReference(holder: Table, key: string, target: Table, subject: string): void {
    checkKey(holder.definition, key, subject, target.definition);
    const isTogether = holder.isPlaced && target.isPlaced && holder.database === target.database;
    if (key !== 'id' && isTogether) holder.references.set(key, target);
  }

  #pairsOf(table: Table, target: Table, relation: Relation, subject: string): Link['pairs'] {
    const { table: name, to } = relation.through as NonNullable<Relation['through']>;
    let pairs = this.#tables.get(name);
    if (pairs) {
      this.#addReference(pairs, relation.key, table, subject);
      this.#addReference(pairs, to, target, subject);
    }
    const databases = new Set(
      [table, target, pairs].flatMap((each) => (each?.isPlaced ? [each.database] : [])),
    );
    if (databases.size > 1 || pairs === target) {
      throw new UsageError(
        'RAVEL_MODEL_INVALID',
        `${subject} needs a table of its own to go through, and all three in one database.`,
      );
    }
    if (!pairs) {
      const joinTable = joinTableOf(
        table.definition,
        relation,
        table.isPlaced ? table.database.definitions : [],
      );
      pairs = new Table(definitionOfPairs(joinTable, relation.key, to), this.#needs.eventBus);
      if (table.isPlaced) pairs.placeIn(table.database);
    }
    addTenantLink(pairs, relation.key, table);
    addTenantLink(pairs, to, target);
    return { table: pairs, from: relation.key, to };
  }
}

const MODELS: Extension<Models> = { create: (app) => new Models(internalsOf(app, 'A Model')) };
