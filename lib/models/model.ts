import type { Kysely } from 'kysely';
import { constructionOf } from '../../decorators/construction';
import { UsageError } from '../../decorators/usage-error';
import { Module } from '../components/module';
import { seenAs, type ChangeType } from './changes';
import { checkKeys, define, DEFINITION, definitionOf, type Definition } from './definition';
import type { Values } from './field-spec';
import type { Field } from './fields';
import { parseIncludes, readWith } from './include';
import { parseValues } from './input';
import { badQuery, Issues } from './issues';
import { Models } from './models';
import { parseWhere } from './query/conditions';
import { matcherOf } from './query/match';
import { parseSort } from './query/sort';
import type { Relation } from './relations';
import type { Table } from './table';
import type {
  Conditions,
  Flat,
  IncludePath,
  Input,
  ListOptions,
  Loaded,
  Schema,
  Shape,
  Stored,
} from './types';
import { deleteRows, insertRows, updateRow } from './writes';

const MOST_INCLUDED = 250_000;

function optionsOf(method: string, options: unknown, known: readonly string[]): Values {
  return checkKeys(
    options,
    known,
    (advice) => new UsageError('RAVEL_BAD_ARGUMENT', `A model's ${method}() ${advice}.`),
  );
}

function countOf(name: string, value: unknown): number | undefined {
  if (value === undefined || (Number.isSafeInteger(value) && Number(value) >= 0))
    return value as number | undefined;
  throw badQuery(name, 'must be a whole number, 0 or more');
}

/** The methods of a Model. Each uses the current transaction if there is one. */
export class ModelBase<Name extends string, S extends Shape> extends Module {
  /** Never set: it carries the types. */
  declare readonly $shape: S;

  readonly #definition = definitionOf(this.constructor) as Definition;
  readonly #own = constructionOf(this) && Models.of(this.app, 'A Model').tableOf(this.#definition);

  get #table(): Table {
    if (this.#own) return this.#own;
    throw new UsageError(
      'RAVEL_NO_APP',
      `${this.constructor.name} has no database, since no app constructed it. Register it with an app, or in a unit test stub its methods.`,
    );
  }

  /** Kysely itself. Its statements join the current transaction, but are not validated and emit nothing. */
  get query(): Kysely<Schema<Name, S>> {
    return this.#table.database.builder as unknown as Kysely<Schema<Name, S>>;
  }

  /** Inserts a row. Invalid values give 400, and a clash 409. */
  create(values: S['input']): Promise<S['row']>;
  // The type parameter is erased when an override is checked, so one that takes a single row compiles.
  /** Inserts rows, all or none. */
  create<Many = unknown>(values: readonly S['input'][] & NoInfer<Many>): Promise<S['row'][] & NoInfer<Many>>;
  async create(values: unknown): Promise<unknown> {
    const issues = new Issues('body');
    const isMany = Array.isArray(values);
    const list = Array.from(isMany ? (values as unknown[]) : [values], (each, index) =>
      parseValues(this.#definition, each, 'whole', issues, isMany ? `${index}.` : ''),
    );
    issues.throwIfAny();
    const rows = await insertRows(this.#table, list);
    return isMany ? rows : rows[0];
  }

  /** The row with this id. It throws a 404 if there is none. */
  async get<const Paths extends IncludePath<S> = never>(
    id: number | string,
    options: { include?: readonly Paths[] | undefined } = {},
  ): Promise<Loaded<S, NoInfer<Paths>>> {
    const table = this.#table;
    const includes = parseIncludes(table, optionsOf('get', options, ['include']).include);
    const [row] = await readWith(table, { conditions: [table.withId(id)] }, includes, MOST_INCLUDED);
    if (!row) throw table.notFound();
    return row as Loaded<S, Paths>;
  }

  /** The match with the least id, or `undefined`. */
  async find(where: Conditions<S>): Promise<S['row'] | undefined> {
    const conditions = parseWhere(this.#definition, where);
    return (await this.#table.read({ conditions, keys: parseSort(this.#definition.columns), limit: 1 }))[0];
  }

  /** The rows that match, by id unless sorted. */
  async list<const Paths extends IncludePath<S> = never>(
    options: ListOptions<S, Paths> = {},
  ): Promise<Loaded<S, NoInfer<Paths>>[]> {
    const {
      where = {},
      sort,
      limit,
      offset,
      include,
    } = optionsOf('list', options, ['where', 'sort', 'limit', 'offset', 'include']);
    const selection = {
      conditions: parseWhere(this.#definition, where),
      keys: parseSort(this.#definition.columns, sort),
      limit: countOf('limit', limit),
      offset: countOf('offset', offset),
    };
    const rows = await readWith(this.#table, selection, parseIncludes(this.#table, include), MOST_INCLUDED);
    return rows as Loaded<S, Paths>[];
  }

  async count(where: Conditions<S> = {}): Promise<number> {
    return this.#table.count(parseWhere(this.#definition, where));
  }

  /** Changes the fields given, and resolves to the row as it then is. */
  async update(id: number | string, values: Partial<S['input']>): Promise<S['row']> {
    const issues = new Issues('body');
    const parsed = parseValues(this.#definition, values, 'part', issues);
    issues.throwIfAny();
    return updateRow(this.#table, this.#table.withId(id), parsed);
  }

  /** Resolves to the row as it was. It throws a 404 if there is none. */
  async delete(id: number | string): Promise<S['row']> {
    const [row] = await deleteRows(this.#table, [this.#table.withId(id)]);
    if (!row) throw this.#table.notFound();
    return row;
  }

  /** Deletes the rows that match, and resolves to their number. */
  async deleteWhere(where: Conditions<S>): Promise<number> {
    return (await deleteRows(this.#table, parseWhere(this.#definition, where))).length;
  }

  /**
   * Hears committed writes to matching rows, from any replica, until the returned function is called.
   * A row that is updated out of the filter comes as `deleted`.
   */
  watch(where: Conditions<S>, listener: (type: ChangeType, row: S['row']) => unknown): () => void {
    const matches = matcherOf(parseWhere(this.#definition, where));
    if (typeof listener !== 'function')
      throw new UsageError('RAVEL_BAD_ARGUMENT', "A model's watch() takes conditions, and then a function.");
    return this.#table.changes.subscribe((changes) =>
      Promise.all(
        changes.map(async (change) => {
          const seen = seenAs(change, matches);
          if (seen) await listener(seen === 'left' ? 'deleted' : seen, change.row);
        }),
      ),
    );
  }
}

export interface ModelOptions<Row, HasTimestamps, Computed, Relations> {
  /** The database provider's name, when the app has several. */
  provider?: string;
  /** Adds `createdAt` and `updatedAt`. */
  timestamps?: HasTimestamps;
  /** Values that each row has, and that aren't stored. */
  computed?: Computed & Record<string, (row: Row) => unknown>;
  relations?: Relations;
}

/** A Module for one table: `class Players extends Model('players', { name: field.string() }) {}`. */
export function Model<
  Name extends string,
  Fields extends Record<string, Field>,
  HasTimestamps extends boolean = false,
  Computed = object,
  Relations extends Record<string, Relation> = Record<never, Relation>,
>(
  table: Name,
  fields: Fields,
  options?: ModelOptions<Stored<Fields, HasTimestamps>, HasTimestamps, Computed, Relations>,
): new () => ModelBase<
  Name,
  {
    stored: Stored<Fields, HasTimestamps>;
    row: Flat<
      Stored<Fields, HasTimestamps> & {
        [Key in keyof Computed]: Computed[Key] extends (row: never) => infer Value ? Value : never;
      }
    >;
    input: Input<Fields>;
    relations: Relations;
  }
> {
  const definition = define(table, fields, options);
  return class extends ModelBase<string, Shape> {
    static readonly [DEFINITION] = definition;
  } as never;
}
