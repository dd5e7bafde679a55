import { define, DEFINITION, type TableOptions } from './definition';
import type { Field } from './fields';
import { ModelBase, SoftDeleteModelBase } from './model-base';
import type { Relation } from './relations';
import type { Flat, Input, Numerals, Shape, Stored } from './types';

/** The options of `Model()`. */
export interface ModelOptions<
  Row,
  HasTimestamps,
  Computed,
  Relations,
  Id,
  HasSoftDelete,
  Tenant = never,
> extends TableOptions<keyof Row & string> {
  /** The database provider's name, when the app has several. */
  provider?: string;
  /** The key: `field.int()`, which is the default, `field.bigint()`, `field.uuid()` or `field.string()`. */
  id?: Id;
  /** The field that holds each row's tenant. Every read and write then reaches only the caller's rows. */
  tenant?: Tenant;
  /** Adds `createdAt` and `updatedAt`. */
  timestamps?: HasTimestamps;
  /** Adds `deletedAt`, which `delete` sets. Reads then leave the row out. */
  softDelete?: HasSoftDelete;
  /** Values that each row has, and that aren't stored. */
  computed?: Computed & Record<string, (row: Row) => unknown>;
  /** The relations by name, made with `belongsTo`, `hasOne`, `hasMany` and `manyToMany`. */
  relations?: Relations;
}

type BaseOf<HasSoftDelete, Name extends string, S extends Shape> = [HasSoftDelete] extends [true]
  ? SoftDeleteModelBase<Name, S>
  : ModelBase<Name, S>;

/**
 * Makes the base class of a Module for one table.
 *
 * @example
 * ```ts
 * import { field, Model } from 'ravel/models';
 *
 * export default class Players extends Model(
 *   'players',
 *   { name: field.string({ unique: true }), level: field.int({ default: 1 }) },
 *   { timestamps: true },
 * ) {}
 * ```
 */
export function Model<
  Name extends string,
  Fields extends Record<string, Field>,
  HasTimestamps extends boolean = false,
  Computed = object,
  Relations extends Record<string, Relation> = Record<never, Relation>,
  Id extends Field<number | string> = Field<number>,
  HasSoftDelete extends boolean = false,
  Tenant extends keyof Fields & string = never,
>(
  table: Name,
  fields: Fields,
  options?: ModelOptions<
    NoInfer<Stored<Fields, HasTimestamps, Id, HasSoftDelete>>,
    HasTimestamps,
    Computed,
    Relations,
    Id,
    HasSoftDelete,
    Tenant
  >,
): new () => BaseOf<
  HasSoftDelete,
  Name,
  {
    stored: Stored<Fields, HasTimestamps, Id, HasSoftDelete>;
    row: Flat<
      Stored<Fields, HasTimestamps, Id, HasSoftDelete> & {
        [Key in keyof Computed]: Computed[Key] extends (row: never) => infer Value ? Value : never;
      }
    >;
    input: Input<Fields, Id, Tenant>;
    relations: Relations;
    numerals: Numerals<Fields, Id>;
  }
> {
  const definition = define(table, fields, options);
  const Base: typeof ModelBase = definition.hasSoftDelete ? SoftDeleteModelBase : ModelBase;
  return class extends Base<string, Shape> {
    static readonly [DEFINITION] = definition;
  } as never;
}
