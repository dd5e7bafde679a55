import type { Generated } from 'kysely';
import type { Field } from './fields';
import type { Relation } from './relations';
import type { Increment, PairChange } from './write/markers';

/** The app's Models by table, which types `include`: `declare module 'ravel/models' { interface Tables { ... } }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface Tables {}

/** What the types of a Model's methods are made from. */
export interface Shape {
  /** A row as it is stored. */
  stored: object;
  /** The same, with its computed values. */
  row: object;
  /** The fields that `create` takes. */
  input: object;
  relations: object;
  /** The names of the bigint and decimal fields, which take a number as well as text. */
  numerals: PropertyKey;
}

/** Anything that is a Model. */
export interface Shaped {
  readonly $shape: Shape;
}

export type Flat<T> = { [Key in keyof T]: T[Key] } & {};

type ValueOf<F> = F extends Field<infer Value> ? Value : never;
type IsNumeral = { readonly kind: 'bigint' | 'decimal' };
type GivenOf<F> = F extends IsNumeral ? ValueOf<F> | number : ValueOf<F>;
type NamesOf<Fields, Kind> = {
  [Name in keyof Fields]: Fields[Name] extends Kind ? Name : never;
}[keyof Fields];
type NeededKeys<Fields, Tenant> = Exclude<NamesOf<Fields, Field<unknown, true>>, Tenant>;
type If<Flag, Members> = [Flag] extends [true] ? Members : unknown;

export type Stored<Fields, HasTimestamps, Id = Field<number>, HasSoftDelete = false> = Flat<
  { id: ValueOf<Id> } & { -readonly [Name in keyof Fields]: ValueOf<Fields[Name]> } & If<
      HasTimestamps,
      { createdAt: Date; updatedAt: Date }
    > &
    If<HasSoftDelete, { deletedAt: Date | null }>
>;

/** A declared numeric key may be given, for a table that makes none. A Model without the `id` option takes none. */
type IdInput<Id> = Id extends { readonly kind: 'uuid' }
  ? { id?: string | undefined }
  : Id extends IsNumeral | Field<number, true>
    ? { id?: GivenOf<Id> | undefined }
    : Id extends Field<number>
      ? unknown
      : { id: string };

export type Input<Fields, Id = Field<number>, Tenant = never> = Flat<
  IdInput<Id> & { -readonly [Name in NeededKeys<Fields, Tenant>]: GivenOf<Fields[Name]> } & {
    -readonly [Name in Exclude<keyof Fields, NeededKeys<Fields, Tenant>>]?: GivenOf<Fields[Name]> | undefined;
  }
>;

export type Numerals<Fields, Id> = NamesOf<Fields, IsNumeral> | (Id extends IsNumeral ? 'id' : never);

/** A row of a Model: `Row<Players>`. */
export type Row<M extends Shaped> = M['$shape']['row'];

/** The fields that a Model's `create` takes. Its `update` takes any part of them. */
export type NewRow<M extends Shaped> = M['$shape']['input'];

/** The shape of a table that is in `Tables`, or else `undefined`. */
export type ShapeOf<Name> = Name extends keyof Tables
  ? Tables[Name] extends Shaped
    ? Tables[Name]['$shape']
    : undefined
  : undefined;

/** The shape of the table that a relation leads to, or `undefined` if that table is not in `Tables`. */
export type ShapeAt<R> = R extends Relation<string, infer Table> ? ShapeOf<Table> : undefined;

type Pairs<Relations> = {
  [Name in NamesOf<Relations, Relation<'manyToMany'>>]?: PairChange | undefined;
};

/** What `create` takes for one row: its fields, and `attach()` for each many-to-many. */
export type CreateValues<S extends Shape> = Flat<S['input'] & Pairs<S['relations']>>;

/** What `updateWhere` takes: any of the fields, with `increment()` for a number. */
export type FieldChanges<S extends Shape> = {
  [Name in keyof S['input']]?:
    S['input'][Name] | (number extends S['input'][Name] ? Increment : never) | undefined;
};

/** What `update` takes. */
export type UpdateValues<S extends Shape> = Flat<FieldChanges<S> & Pairs<S['relations']>>;

/** What a Model's `update` takes, markers included: `RowChanges<Players>`. */
export type RowChanges<M extends Shaped> = UpdateValues<M['$shape']>;

/** The tables as Kysely sees them: the model's own, and those in `Tables`. */
export type Schema<Table extends string, S extends Shape> = Record<Table, Columns<S>> & {
  [Name in Exclude<keyof Tables, Table>]: Columns<ShapeOf<Name>>;
};

type Columns<S> = S extends Shape ? { [Name in keyof S['stored']]: Generated<S['stored'][Name]> } : never;
