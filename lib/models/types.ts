import type { Generated } from 'kysely';
import type { Field } from './fields';
import type { Relation } from './relations';

/** The app's Models by table, which types `include`: `declare module 'ravel/models' { interface Tables { ... } }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface Tables {}

/** What the types of a Model's methods are made from. */
export interface Shape {
  /** A row as it is stored. */
  stored: object;
  /** The same, with its computed values. */
  row: object;
  /** What `create` takes. */
  input: object;
  relations: object;
}

/** Anything that is a Model. */
export interface Shaped {
  readonly $shape: Shape;
}

export type Flat<T> = { [Key in keyof T]: T[Key] } & {};

type ValueOf<F> = F extends Field<infer Value> ? Value : never;
type NeededKeys<Fields> = {
  [Name in keyof Fields]: Fields[Name] extends Field<unknown, true> ? Name : never;
}[keyof Fields];

export type Stored<Fields, HasTimestamps> = Flat<
  { id: number } & { -readonly [Name in keyof Fields]: ValueOf<Fields[Name]> } & ([HasTimestamps] extends [
      true,
    ]
      ? { createdAt: Date; updatedAt: Date }
      : unknown)
>;

export type Input<Fields> = Flat<
  { -readonly [Name in NeededKeys<Fields>]: ValueOf<Fields[Name]> } & {
    -readonly [Name in Exclude<keyof Fields, NeededKeys<Fields>>]?: ValueOf<Fields[Name]> | undefined;
  }
>;

/** A row of a Model: `Row<Players>`. */
export type Row<M extends Shaped> = M['$shape']['row'];

/** What a Model's `create` takes. Its `update` takes any part of it. */
export type NewRow<M extends Shaped> = M['$shape']['input'];

/** The conditions on one field, which must all hold. */
export interface Operators<Value> {
  eq?: Value;
  ne?: Value;
  gt?: NonNullable<Value>;
  gte?: NonNullable<Value>;
  lt?: NonNullable<Value>;
  lte?: NonNullable<Value>;
  in?: readonly Value[];
  /** Part of a text, in any letter case. */
  contains?: Value extends string ? string : never;
}

type Condition<Value> = [NonNullable<Value>] extends [string | number | boolean | Date]
  ? Value | Operators<Value>
  : null | { eq?: null; ne?: null; contains?: Value extends readonly (infer Item)[] ? Item : never };

export type Conditions<S extends Shape> = { [Name in keyof S['stored']]?: Condition<S['stored'][Name]> };

/** The conditions that a Model's methods take: `Where<Players>`. */
export type Where<M extends Shaped> = Conditions<M['$shape']>;

type SortKey<S extends Shape> = `${'' | '-'}${keyof S['stored'] & string}`;

export interface ListOptions<S extends Shape, Paths extends string = never> {
  where?: Conditions<S> | undefined;
  /** `'-level,name'` or `['-level', 'name']`. A minus sign means descending. */
  sort?: SortKey<S> | `${SortKey<S>},${string}` | readonly SortKey<S>[] | undefined;
  limit?: number | undefined;
  offset?: number | undefined;
  /** Relations to load, such as `['team.players']`. */
  include?: readonly Paths[] | undefined;
}

type ShapeOf<Name> = Name extends keyof Tables
  ? Tables[Name] extends Shaped
    ? Tables[Name]['$shape']
    : undefined
  : undefined;
type ShapeAt<R> = R extends Relation<string, infer Table> ? ShapeOf<Table> : undefined;

/** What a model may include. Below a table that is not in `Tables`, anything. */
export type IncludePath<S, Above extends unknown[] = []> = Above['length'] extends 3
  ? never
  : S extends Shape
    ? {
        [Name in keyof S['relations'] & string]:
          Name | `${Name}.${IncludePath<ShapeAt<S['relations'][Name]>, [...Above, Name]>}`;
      }[keyof S['relations'] & string]
    : string;

type Head<Path> = Path extends `${infer First}.${string}` ? First : Path;
type Below<Path, Name extends string> = Path extends `${Name}.${infer Rest}` ? Rest : never;

type Related<S extends Shape, R, Other> =
  R extends Relation<'hasMany' | 'manyToMany'>
    ? Other[]
    : R extends Relation<'belongsTo', string, infer Key extends keyof S['stored'] & string>
      ? Other | Extract<S['stored'][Key], null>
      : Other | null;

/** A row with the relations that were included. */
export type Loaded<S, Paths> = S extends Shape
  ? [Paths] extends [never]
    ? S['row']
    : Flat<
        S['row'] & {
          [Name in Head<Paths> & keyof S['relations'] & string]: Related<
            S,
            S['relations'][Name],
            Loaded<ShapeAt<S['relations'][Name]>, Below<Paths, Name>>
          >;
        }
      >
  : { id: number; [field: string]: unknown };

/** The tables as Kysely sees them: the model's own, and those in `Tables`. */
export type Schema<Table extends string, S extends Shape> = Record<Table, Columns<S>> & {
  [Name in Exclude<keyof Tables, Table>]: Columns<ShapeOf<Name>>;
};

type Columns<S> = S extends Shape ? { [Name in keyof S['stored']]: Generated<S['stored'][Name]> } : never;
