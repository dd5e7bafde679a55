// The types of conditions, of a read's options, and of the rows that those options give.
import type { Relation } from './relations';
import type { Flat, Shape, ShapeAt, Shaped } from './types';

/** The conditions on one field, which must all hold. */
export interface Operators<Value> {
  eq?: Value;
  ne?: Value;
  gt?: NonNullable<Value>;
  gte?: NonNullable<Value>;
  lt?: NonNullable<Value>;
  lte?: NonNullable<Value>;
  in?: readonly Value[];
  notIn?: readonly Value[];
  /** Part of a text, in any letter case. */
  contains?: Value extends string ? string : never;
  /** The beginning of a text, in any letter case. */
  startsWith?: Value extends string ? string : never;
}

type Condition<Value> = [NonNullable<Value>] extends [string | number | boolean | Date]
  ? Value | Operators<Value>
  : null | { eq?: null; ne?: null; contains?: Value extends readonly (infer Item)[] ? Item : never };

type ToMany = Relation<'hasMany' | 'manyToMany'>;

/** The conditions on another table. Below a table that is not in `Tables`, anything is allowed. */
type ConditionsOn<S> = S extends Shape ? Conditions<S> : Record<string, unknown>;

/** The conditions on a relation to many rows. */
export interface Quantifiers<S> {
  some?: ConditionsOn<S>;
  every?: ConditionsOn<S>;
  none?: ConditionsOn<S>;
}

/** The ways to combine conditions. */
export interface Combinators<S extends Shape> {
  $and?: readonly Conditions<S>[];
  $or?: readonly Conditions<S>[];
  $not?: Conditions<S>;
}

/** The conditions on a row's own fields. */
export type FieldConditions<S extends Shape> = {
  [Name in keyof S['stored']]?: Condition<S['stored'][Name] | (Name extends S['numerals'] ? number : never)>;
};

export type Conditions<S extends Shape> = FieldConditions<S> & {
  [Name in keyof S['relations']]?: S['relations'][Name] extends ToMany
    ? Quantifiers<ShapeAt<S['relations'][Name]>>
    : ConditionsOn<ShapeAt<S['relations'][Name]>> | null;
} & Combinators<S>;

/** The conditions that a Model's methods take: `Where<Players>`. */
export type Where<M extends Shaped> = Conditions<M['$shape']>;

export type FieldName<S> = S extends Shape ? keyof S['row'] & string : string;
export type RelationName<S> = S extends Shape ? keyof S['relations'] & string : string;
type SortKey<S> = S extends Shape ? `${'' | '-'}${keyof S['stored'] & string}` : string;

/** `'-level,name'` or `['-level', 'name']`. A minus sign means descending. */
type Sort<S> = SortKey<S> | `${SortKey<S>},${string}` | readonly SortKey<S>[];

/** What a model may include, as paths. */
export type IncludePath<S, Above extends unknown[] = []> = Above['length'] extends 3
  ? never
  : S extends Shape
    ? {
        [Name in keyof S['relations'] & string]:
          Name | `${Name}.${IncludePath<ShapeAt<S['relations'][Name]>, [...Above, Name]>}`;
      }[keyof S['relations'] & string]
    : string;

/** How to load one relation. */
export interface IncludeOptions<S> {
  where?: ConditionsOn<S> | undefined;
  sort?: Sort<S> | undefined;
  /** The most rows for each parent. */
  limit?: number | undefined;
  select?: readonly FieldName<S>[] | undefined;
  withCount?: readonly RelationName<S>[] | undefined;
  include?: readonly IncludePath<S, [unknown]>[] | IncludeTree<S> | undefined;
  withDeleted?: boolean | undefined;
}

/** What a model may include, as options by relation. */
export type IncludeTree<S> = S extends Shape
  ? { [Name in keyof S['relations']]?: boolean | IncludeOptions<ShapeAt<S['relations'][Name]>> }
  : Record<string, boolean | IncludeOptions<undefined>>;

/** No value has this type, so the compiler's error quotes its text. */
interface Mistake<Text> {
  mistake: Text;
}

type OnlyKeys<Given, Known, What extends string> = {
  [Name in Exclude<keyof Given, Known> & string]: Mistake<`'${Name}' is not ${What}`>;
};

/** TypeScript lets an inferred type have keys that its constraint lacks. This names each such key in the error. */
type CheckedTree<S, Tree> = Tree extends readonly unknown[]
  ? never
  : OnlyKeys<Tree, RelationName<S>, 'a relation'> & {
      [Name in keyof Tree]: S extends Shape
        ? CheckedOptions<ShapeAt<S['relations'][Name & keyof S['relations']]>, Tree[Name]>
        : unknown;
    };

type CheckedOptions<S, Options> = Options extends object
  ? OnlyKeys<Options, keyof IncludeOptions<S>, 'an option of include'> & {
      where?: OnlyKeys<Options['where' & keyof Options], keyof ConditionsOn<S>, 'a field'>;
      include?: Options extends { include: infer Below }
        ? readonly unknown[] | CheckedTree<S, Below>
        : unknown;
    }
  : unknown;

/** A type whose properties are all optional would take any array, and so let a mistaken path through. */
interface NotAList {
  [Symbol.iterator]?: never;
}

/** The options that decide what each row of a read has. */
export interface RowOptions<S extends Shape, Paths = never, Picked = never, Counted = never, Tree = never> {
  /** Relations to load: `['team.players']`, or `{ players: { sort: '-level', limit: 3 } }`. */
  include?: readonly Paths[] | (Tree & NoInfer<CheckedTree<S, Tree>> & NotAList) | undefined;
  /** The fields to read. `id` is always read. */
  select?: readonly Picked[] | undefined;
  /** Relations to count. `['players']` gives each row a `playersCount`. */
  withCount?: readonly Counted[] | undefined;
  /** Reads soft-deleted rows too. */
  withDeleted?: boolean | undefined;
}

/** The options of `get` and `find`. */
export interface ReadOptions<
  S extends Shape,
  Paths = never,
  Picked = never,
  Counted = never,
  Tree = never,
> extends RowOptions<S, Paths, Picked, Counted, Tree> {
  /** Keeps others from changing the rows until the transaction ends. It is an error outside a transaction. */
  lock?: boolean | undefined;
}

/** The options that decide which rows a read gives, and their order. */
export interface MatchOptions<S extends Shape> {
  where?: Conditions<S> | undefined;
  /** `'-level,name'` or `['-level', 'name']`. A minus sign means descending. */
  sort?: Sort<S> | undefined;
}

/** The options of `list`. */
export interface ListOptions<S extends Shape, Paths = never, Picked = never, Counted = never, Tree = never>
  extends ReadOptions<S, Paths, Picked, Counted, Tree>, MatchOptions<S> {
  limit?: number | undefined;
  offset?: number | undefined;
}

type Head<Path> = Path extends `${infer First}.${string}` ? First : Path;
type Below<Path, Name extends string> = Path extends `${Name}.${infer Rest}` ? Rest : never;
type ItemsAt<Options, Key extends string> =
  Options extends Record<Key, readonly (infer Item)[]> ? Item : never;
type TreeAt<Options> = Options extends { include: infer Tree } ? Exclude<Tree, readonly unknown[]> : never;

/** The row that a `belongsTo` leads to may be filtered out or soft-deleted, even where its key is required. */
type MayBeAbsent<R, Options> = Options extends { where: object }
  ? null
  : ShapeAt<R> extends { stored: { deletedAt: unknown } }
    ? null
    : never;

type Related<S extends Shape, R, Other, Options = true> = R extends ToMany
  ? Other[]
  : R extends Relation<'belongsTo', string, infer Key extends keyof S['stored'] & string>
    ? Other | Extract<S['stored'][Key], null> | MayBeAbsent<R, Options>
    : Other | null;

type LoadedBy<S, Options> = Loaded<
  S,
  ItemsAt<Options, 'include'>,
  ItemsAt<Options, 'select'>,
  ItemsAt<Options, 'withCount'>,
  TreeAt<Options>
>;

type ByPaths<S extends Shape, Paths> = {
  [Name in Head<Paths> & keyof S['relations'] & string]: Related<
    S,
    S['relations'][Name],
    Loaded<ShapeAt<S['relations'][Name]>, Below<Paths, Name>>
  >;
};

type ByTree<S extends Shape, Tree> = [Tree] extends [never]
  ? unknown
  : {
      [Name in keyof Tree & keyof S['relations'] as Tree[Name] extends false ? never : Name]:
        | Related<S, S['relations'][Name], LoadedBy<ShapeAt<S['relations'][Name]>, Tree[Name]>, Tree[Name]>
        | (false extends Tree[Name] ? undefined : never);
    };

/** A row with the fields that were selected, the counts, and the relations that were included. */
export type Loaded<S, Paths, Picked = never, Counted = never, Tree = never> = S extends Shape
  ? [Paths | Picked | Counted | Tree] extends [never]
    ? S['row']
    : Flat<
        ([Picked] extends [never] ? S['row'] : Pick<S['row'], (Picked | 'id') & keyof S['row']>) & {
          [Name in Counted & string as `${Name}Count`]: number;
        } & ByPaths<S, Paths> &
          ByTree<S, Exclude<Tree, readonly unknown[]>>
      >
  : { id: number; [field: string]: unknown };
