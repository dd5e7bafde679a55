// Turns foreign keys into relations, on both of their sides.
import { isUniqueIn, type ActualForeignKey, type ActualTable } from '../catalog';
import { columnNameOf, isSqlName } from '../names';
import type { CatalogLookup } from '../schema/catalog-lookup';
import { printValue } from '../schema/steps';
import { asKey } from './model-plan';
import { labelOf, schemaOf, type LeaveOut, type ModelPlan, type NamedField, type RelationPlan } from './plan';
import { camelCase, capitalised, freeName, plural, singular } from './words';

/** A foreign key of one column that leads to a Model's id. */
interface Link {
  readonly column: string;
  readonly target: ModelPlan;
  readonly onDelete: string;
}

const nounOf = ({ table }: ModelPlan): string => camelCase(table.name, 'row');
/** `customer` for `customer_id`. It is undefined for a column that doesn't end so. */
const stemOf = (column: string): string | undefined =>
  /^(.+)(?:Id|Uuid|Fk)$/.exec(camelCase(column, 'key'))?.[1];

function addRelation(model: ModelPlan, names: readonly string[], relation: RelationPlan): void {
  const taken = [...model.fields.map(({ name }) => name), ...model.relations.keys()];
  model.relations.set(freeName(names, taken), relation);
}

/** Works out the relations among the Models of one database. */
export class RelationPlanner {
  readonly #lookup: CatalogLookup;
  readonly #models: ReadonlyMap<ActualTable | undefined, ModelPlan>;
  readonly #leaveOut: LeaveOut;

  constructor(lookup: CatalogLookup, models: readonly ModelPlan[], leaveOut: LeaveOut) {
    this.#lookup = lookup;
    this.#models = new Map(models.map((model) => [model.table, model]));
    this.#leaveOut = leaveOut;
  }

  /** Gives a Model a `belongsTo` for each foreign key, and the other side a `hasMany` or `hasOne`. */
  relate(model: ModelPlan): void {
    const links = this.#linksOf(model.table, model.exists ? () => {} : this.#leaveOut);
    for (const { column, target, onDelete } of links) {
      const field = this.#keyField(model, column, target);
      if (!field) {
        if (!model.exists)
          this.#leaveOut(
            `the relation over ${labelOf(model.table)}.${column}`,
            `that column can't be a field.${target.id.kind}()`,
          );
        continue;
      }
      const isOnlyKeyToTarget =
        target !== model && links.filter((link) => link.target === target).length === 1;
      const one = singular(nounOf(target));
      const key = printValue(field.name);
      const stem = field.name === 'id' ? one : stemOf(column);
      const hasAction = onDelete === 'cascade' || (onDelete === 'set null' && field.options.optional);
      const names = stem ? [stem] : [];
      if (isOnlyKeyToTarget) names.push(one);
      addRelation(model, [...names, field.name + capitalised(one)], {
        kind: 'belongsTo',
        args: [printValue(target.table.name), key, ...(hasAction ? [`{ onDelete: '${onDelete}' }`] : [])],
      });

      const isOne = isUniqueIn(model.table, [column]);
      const noun = (isOne ? singular : plural)(nounOf(model));
      const short = isOnlyKeyToTarget ? [noun] : [];
      if (target === model && stem === 'parent' && !isOne) short.push('children');
      addRelation(target, [...short, `${noun}By${capitalised(stem ?? field.name)}`], {
        kind: isOne ? 'hasOne' : 'hasMany',
        args: [printValue(model.table.name), key],
      });
    }
  }

  /** Gives two Models a `manyToMany` if the table pairs their rows, and says whether it does. */
  addManyToMany(table: ActualTable): boolean {
    const own = this.#models.get(table);
    const [first, second, third] = this.#linksOf(table, () => {});
    if (!first || !second || third || first.target === own || second.target === own) return false;
    const sides = [first, second];
    const columns = sides.map(({ column }) => column);
    const others = table.columns.filter(({ name }) => !columns.includes(name) && name !== own?.id.column);
    const isUnique = isUniqueIn(table, columns);
    // Other columns are no obstacle when a pair can do without them, and no Model could reach them anyway.
    const isJoinTable = own
      ? others.length === 0 &&
        !columns.includes(own.id.column) &&
        (isUnique || first.target !== second.target)
      : others.length === 0 ||
        (isUnique && others.every(({ isNullable, filledBy }) => isNullable || filledBy));
    const keys = sides.map(({ column, target }) =>
      own ? this.#keyField(own, column, target)?.name : column,
    );
    // A join table without a Model is looked for in the schema of the first table that declares it.
    const [home] = sides
      .map(({ target }) => target)
      .filter(({ exists }) => !exists)
      .sort((a, b) => (a.table.name < b.table.name ? -1 : 1));
    if (!isJoinTable || !keys.every(isSqlName) || (!own && home && schemaOf(home.table) !== schemaOf(table)))
      return false;

    for (const [index, { target: model }] of sides.entries()) {
      const { column, target } = sides[1 - index] as Link;
      const noun = plural(target === model ? (stemOf(column) ?? camelCase(column, 'row')) : nounOf(target));
      const through = `{ through: ${printValue(table.name)}, from: ${printValue(keys[index])}, to: ${printValue(keys[1 - index])} }`;
      addRelation(model, [noun, `${noun}Via${capitalised(camelCase(table.name, 'pairs'))}`], {
        kind: 'manyToMany',
        args: [printValue(target.table.name), through],
      });
      if (!own && columns.some((name) => columnNameOf(name, 'snake_case') !== name))
        model.mayUseNaming = false;
    }
    for (const { name } of others)
      this.#leaveOut(
        `the column ${labelOf(table)}.${name}`,
        'its table is a manyToMany, which has only the two keys',
      );
    return true;
  }

  /** The field of a key's column, changed to the kind of the id that it holds. */
  #keyField(model: ModelPlan, column: string, { id }: ModelPlan): NamedField | undefined {
    const field = [model.id, ...model.fields].find((each) => this.#lookup.isSame(each.column, column));
    const key = field && asKey(field);
    if (!field || !key) return undefined;
    if (model.exists || field === model.id) return field.kind === id.kind ? field : undefined;
    if (id.kind === 'string') return key.kind === 'string' ? field : undefined;
    // An empty SQLite column may have no type, and then counts as text.
    if (
      key.kind === 'string' &&
      id.kind !== 'uuid' &&
      model.table.columns.some(({ name, type }) => name === column && type)
    )
      return undefined;
    const kept = Object.entries(field.options).filter(([name]) =>
      ['optional', 'unique', 'index', 'generated'].includes(name),
    );
    const changed = {
      name: field.name,
      column: field.column,
      kind: id.kind,
      options: { ...id.options, ...Object.fromEntries(kept) },
    };
    model.fields = model.fields.map((each) => (each === field ? changed : each));
    return changed;
  }

  /** In the order of the table's columns. */
  #linksOf(table: ActualTable, leaveOut: LeaveOut): Link[] {
    const links: Link[] = [];
    for (const key of table.foreignKeys) {
      const link = this.#linkOf(table, key);
      if (typeof link === 'string')
        leaveOut(`the relation over ${labelOf(table)}.${key.columns.join(', ')}`, link);
      else if (!links.some(({ column }) => column === link.column)) links.push(link);
    }
    return table.columns.flatMap(({ name }) => links.filter(({ column }) => column === name));
  }

  /** Gives the reason if the key can't be a relation. */
  #linkOf(
    table: ActualTable,
    { columns, target: name, targetColumns, onDelete }: ActualForeignKey,
  ): Link | string {
    const target = this.#models.get(this.#lookup.table(name));
    if (columns.length > 1) return 'its key has several columns';
    if (!target) return `${name.name} has no Model`;
    const [targetColumn = target.table.primaryKey[0]] = targetColumns;
    if (!this.#lookup.isSame(targetColumn, target.id.column))
      return `it refers to ${name.name}.${targetColumn}, which is not that Model's id`;
    return { column: this.#lookup.find(table.columns, columns[0] ?? '')?.name ?? '', target, onDelete };
  }
}
