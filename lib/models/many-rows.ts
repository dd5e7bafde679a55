// These are functions and not methods, so that they can't clash with the members of an app's own Models.
import { currentValues, withValues, type ContextValues } from '../core/unit-of-work';
import type { Values } from './field-spec';
import { tableOf } from './model-base';
import { parseSort } from './query/sort';
import { parseWhere } from './query/where';
import type {
  Conditions,
  FieldName,
  IncludePath,
  IncludeTree,
  Loaded,
  MatchOptions,
  RelationName,
  RowOptions,
} from './read-types';
import { project } from './read/include';
import { optionsOf, parseReadFlags, ROW_OPTIONS } from './read/options';
import { pagesOf, selectPage, type Page, type PageSelection } from './read/page';
import { parseProjection } from './read/projection';
import { MAX_INCLUDED_PER_CALL } from './read/read';
import type { FieldChanges, Shape } from './types';
import { updateRows } from './write/operations';

const MAX_ROWS_PER_PAGE = 1000;

/**
 * Changes the rows that match, all or none, and resolves to their number. The values are validated, and each
 * row emits its event.
 *
 * @example
 * ```ts
 * import { field, Model, updateWhere } from 'ravel/models';
 *
 * class Tasks extends Model('tasks', { done: field.bool(), userId: field.int() }) {}
 *
 * export const finishAll = (tasks: Tasks, userId: number) => updateWhere(tasks, { userId }, { done: true });
 * ```
 */
export async function updateWhere<S extends Shape>(
  model: { readonly $shape: S },
  where: NoInfer<Conditions<S>>,
  values: NoInfer<FieldChanges<S>>,
): Promise<number> {
  const table = tableOf(model, 'updateWhere()');
  return updateRows(table, parseWhere(table, where), values);
}

/**
 * Goes through any number of rows in bounded memory. It reads them in pages, each in the current transaction
 * or in its own, and holds no connection while the loop's body runs.
 *
 * @example
 * ```ts
 * import { eachRow, field, Model } from 'ravel/models';
 *
 * class Users extends Model('users', { email: field.email(), active: field.bool() }) {}
 *
 * export async function printAddresses(users: Users) {
 *   for await (const user of eachRow(users, { where: { active: true }, sort: 'email' })) console.log(user.email);
 * }
 * ```
 */
export function eachRow<
  S extends Shape,
  const Paths extends IncludePath<S> = never,
  const Picked extends FieldName<S> = never,
  const Counted extends RelationName<S> = never,
  const Tree extends IncludeTree<S> = never,
>(
  model: { readonly $shape: S },
  options?: MatchOptions<NoInfer<S>> & RowOptions<NoInfer<S>, Paths, Picked, Counted, Tree>,
): AsyncGenerator<
  Loaded<S, NoInfer<Paths>, NoInfer<Picked>, NoInfer<Counted>, NoInfer<Tree>>,
  void,
  undefined
>;
export function eachRow(model: unknown, options?: unknown): AsyncGenerator<Values, void, undefined> {
  // A generator runs in the context of whoever asks for the next row, and that may be another tenant.
  return rowsUnder(currentValues(), model, options);
}

async function* rowsUnder(
  values: ContextValues | undefined,
  model: unknown,
  options: unknown,
): AsyncGenerator<Values, void, undefined> {
  const table = tableOf(model, 'eachRow()');
  const given = optionsOf('eachRow', options, ['where', 'sort', ...ROW_OPTIONS]);
  const { where = {}, sort } = given;
  const projection = parseProjection(table, given);
  const selection = {
    conditions: parseWhere(table, where),
    keys: parseSort(table.definition.columns, sort),
    limit: MAX_ROWS_PER_PAGE,
    ...parseReadFlags(table, given),
  };
  const read = (next: PageSelection): Promise<Page> =>
    table.reading(async (run) => {
      const page = await selectPage(table, run, next, projection);
      await project(table, page.rows, projection, MAX_INCLUDED_PER_CALL);
      return page;
    });
  for await (const { rows } of pagesOf(selection, (next) => withValues(values, read, next))) yield* rows;
}
