import { sql } from 'kysely';
import { UsageError } from '../../decorators/usage-error';
import { ApplicationError } from '../errors/ravel-error';
import type { Events } from '../events/events';
import { Changes } from './changes';
import type { Database, Run } from './database';
import { ID, type Definition } from './definition';
import type { Values } from './field-spec';
import { badQuery } from './issues';
import type { Condition } from './query/conditions';
import { selectOf, type Selection } from './query/select';
import { testsOf } from './query/where-sql';
import { Rows } from './rows';
import { Invalid, parseType } from './values';

/** One model's table in one app. */
export class Table {
  #database: Database | undefined;

  readonly name: string;
  readonly definition: Definition;
  readonly rows: Rows;
  readonly changes: Changes;
  /** Where each relation leads, once the app is wired. */
  readonly targets = new Map<string, Table>();

  constructor(definition: Definition, events: Events) {
    this.name = definition.table;
    this.definition = definition;
    this.rows = new Rows(definition);
    this.changes = new Changes(this.name, this.rows, events);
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

  placeIn(database: Database): void {
    this.#database = database;
    database.definitions.push(this.definition);
  }

  /** The same words whether the row is absent or someone else's. */
  notFound(): Error {
    return new ApplicationError.NotFound(`There is no such row in ${this.name}.`);
  }

  /** The condition for an id, which may be text from a path. One that no row could have is a 404. */
  withId(id: unknown): Condition {
    if (typeof id !== 'number' && typeof id !== 'string') throw badQuery('id', 'must be a number');
    const value = parseType(ID, typeof id === 'string' && /^\d+$/.test(id) ? Number(id) : id);
    if (value instanceof Invalid) throw this.notFound();
    return { name: 'id', spec: ID, operator: 'eq', value };
  }

  async select(run: Run, selection: Selection): Promise<Values[]> {
    const { builder, dialect } = this.database;
    const { rows } = await run(selectOf(builder, this.definition, selection, dialect));
    return rows.map((record) => this.rows.decode(record));
  }

  read(selection: Selection): Promise<Values[]> {
    return this.database.join((run) => this.select(run, selection), !selection.isLocking);
  }

  async count(conditions: readonly Condition[]): Promise<number> {
    const { database, name } = this;
    const all = database.builder.selectFrom(name).select(sql`count(*)`.as('total'));
    const some = testsOf(conditions, name, database.dialect).reduce((query, test) => query.where(test), all);
    const { rows } = await database.join((run) => run(some), true);
    return Number(rows[0]?.total);
  }
}
