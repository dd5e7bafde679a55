// Fills or checks the tenant and the keys that an insert or an update writes.
import {
  AliasNode,
  ColumnNode,
  DefaultInsertValueNode,
  ParensNode,
  PrimitiveValueListNode,
  ReferenceNode,
  SelectAllNode,
  SelectionNode,
  SelectQueryNode,
  sql,
  ValueListNode,
  ValueNode,
  ValuesNode,
  type ColumnUpdateNode,
  type InsertQueryNode,
  type OnConflictNode,
  type OperationNode,
} from 'kysely';
import { digitsOf } from '../../columns/column';
import { uniqueKeyOf } from '../../definition';
import { isInteger, type ColumnSpec } from '../../field-spec';
import { callersTenant, otherTenantError, tenantFieldOf, tenantMismatchError } from '../../tenants';
import { asValueOf, type WrittenKeys } from './keys';
import { nameIn, unwrapped, withoutAlias } from './nodes';
import { columnNamed, isSameName, refuse, type Key, type NamedSource, type TenantTable } from './tables';

/** Gives the tables that a select reads. */
export type SourcesOf = (select: SelectQueryNode) => readonly NamedSource[];

/** A column of a table that the statement has limited to the caller's rows. */
interface OwnColumn {
  readonly tenantTable: TenantTable;
  readonly name: string;
}

const isStar = ({ selection }: SelectionNode): boolean =>
  SelectAllNode.is(ReferenceNode.is(selection) ? selection.column : selection);

/** The writes of one statement to one table. */
export class TableWrites {
  readonly #target: TenantTable;
  readonly #keys: WrittenKeys;
  readonly #sourcesOf: SourcesOf;

  constructor(target: TenantTable, keys: WrittenKeys, sourcesOf: SourcesOf) {
    this.#target = target;
    this.#keys = keys;
    this.#sourcesOf = sourcesOf;
  }

  /** Checks one assignment of a `set`. `sources` are the tables that its value may refer to. */
  assignment(node: ColumnUpdateNode, sources: readonly NamedSource[]): ColumnUpdateNode {
    const column = nameIn(node.column)?.name;
    if (column === undefined)
      refuse(this.#target, 'a set() whose column is an expression', 'Give set() the name of a field');
    return { ...node, value: this.#checked(column, node.value, sources) };
  }

  insert(node: InsertQueryNode): InsertQueryNode {
    this.#checkUpsert(node);
    const { tenantColumn } = this.#target;
    const values = node.defaultValues ? ValuesNode.create([ValueListNode.create([])]) : node.values;
    if (!values || (!node.columns && !node.defaultValues))
      refuse(this.#target, 'an insert that names no columns', 'Name them with columns()');
    const names = node.columns?.map(({ column }) => column.name) ?? [];
    const needsTenant = tenantColumn !== undefined && !names.some((name) => this.#isTenant(name));
    const added = needsTenant ? [this.#tenantValue()] : [];
    const checked = ValuesNode.is(values)
      ? this.#listedRows(node, values, names, added)
      : this.#selectedRows(values, names, added);
    if (!needsTenant) return node.defaultValues ? node : { ...node, values: checked };
    const columns = [...names, tenantColumn].map((name) => ColumnNode.create(name));
    return { ...node, columns, values: checked, defaultValues: false };
  }

  /** The columns of an `on conflict`, with the tenant's where the unique index begins with that. */
  conflictColumns({ columns }: OnConflictNode): OnConflictNode['columns'] {
    const { table, tenantColumn } = this.#target;
    if (!columns || tenantColumn === undefined) return columns;
    const fields = [...table.definition.columns]
      .filter(([, spec]) => columns.some(({ column }) => this.#isSame(column.name, spec.column)))
      .map(([field]) => field);
    const key = fields.length === columns.length ? uniqueKeyOf(table.definition, fields) : undefined;
    if (!key || !table.layout.uniqueIndexOn(key)) return columns;
    return key.map((field) => ColumnNode.create(columnNamed(table, field)));
  }

  /** These upserts take no condition, and the row that they meet may be any tenant's. */
  #checkUpsert({ replace, orAction, onDuplicateKey }: InsertQueryNode): void {
    if (!this.#target.isLimited) return;
    const advice = "Use the Model's create(values, { onConflict }), or attach() for a join table";
    if (replace || orAction?.action === 'replace') refuse(this.#target, 'a replace', advice);
    if (onDuplicateKey) refuse(this.#target, 'onDuplicateKeyUpdate()', advice);
  }

  #listedRows(
    node: InsertQueryNode,
    { values }: ValuesNode,
    names: readonly string[],
    added: readonly OperationNode[],
  ): ValuesNode {
    const rows = values.map((row) =>
      PrimitiveValueListNode.is(row) ? row.values.map((value) => ValueNode.create(value)) : row.values,
    );
    // Rows may refer to each other, unless one might be skipped because another tenant's row has its id.
    const maySkip = node.onConflict ?? node.orAction ?? node.ignore;
    const newIds = maySkip ? undefined : this.#idsOf(rows, names);
    return ValuesNode.create(
      rows.map((row) => {
        const checked = row.map((value, place) => this.#checked(names[place] ?? '', value, [], newIds));
        return ValueListNode.create([...checked, ...added]);
      }),
    );
  }

  #idsOf(rows: readonly (readonly OperationNode[])[], names: readonly string[]): Set<unknown> {
    const { table, keys } = this.#target;
    if (!keys.some(({ target }) => target === table)) return new Set();
    const place = names.indexOf(columnNamed(table, 'id'));
    const given = rows.map((row) => row[place]).filter((id) => id !== undefined && ValueNode.is(id));
    return new Set(given.map(({ value }) => asValueOf(table.definition.id, value)));
  }

  #selectedRows(
    node: OperationNode,
    names: readonly string[],
    added: readonly OperationNode[],
  ): OperationNode {
    if (ParensNode.is(node)) return ParensNode.create(this.#selectedRows(node.node, names, added));
    const isChecked = names.some((name) => this.#isTenant(name) || this.#keyAt(name));
    if (!isChecked && added.length === 0) return node;
    if (!SelectQueryNode.is(node) || !node.selections)
      refuse(this.#target, 'an insert of rows from a sql template', 'Give it values(), or a selectFrom()');
    if (isChecked && node.selections.some(isStar))
      refuse(this.#target, 'an insert of selectAll()', 'Select each column by name');
    const sources = this.#sourcesOf(node);
    const selected = node.selections.map(({ selection }, place) => {
      const value = this.#checked(names[place] ?? '', withoutAlias(selection), sources);
      return AliasNode.is(selection) ? { ...selection, node: value } : value;
    });
    const result: SelectQueryNode = {
      ...node,
      selections: [...selected, ...added].map((each) => SelectionNode.create(each as AliasNode)),
      setOperations: node.setOperations?.map((operation) => ({
        ...operation,
        expression: this.#selectedRows(operation.expression, names, added),
      })),
    };
    return result;
  }

  /** What to write to a column in place of the given value. */
  #checked(
    column: string,
    value: OperationNode,
    sources: readonly NamedSource[],
    newIds?: ReadonlySet<unknown>,
  ): OperationNode {
    if (this.#isTenant(column)) {
      this.#checkTenant(unwrapped(value), sources);
      return this.#tenantValue();
    }
    const key = this.#keyAt(column);
    if (key) this.#checkKey(key, unwrapped(value), sources, newIds);
    return value;
  }

  #checkTenant(value: OperationNode, sources: readonly NamedSource[]): void {
    const { definition } = this.#target.table;
    if (DefaultInsertValueNode.is(value)) return;
    if (ValueNode.is(value)) {
      const given = asValueOf(tenantFieldOf(definition) as ColumnSpec, value.value);
      if (given !== callersTenant(definition)) throw otherTenantError(definition);
      return;
    }
    const own = this.#ownColumn(value, sources);
    if (own && this.#isSame(own.name, own.tenantTable.tenantColumn)) return;
    refuse(this.#target, `a write of an expression to '${definition.tenant}'`, 'Leave that field out');
  }

  #checkKey(
    key: Key,
    value: OperationNode,
    sources: readonly NamedSource[],
    newIds: ReadonlySet<unknown> | undefined,
  ): void {
    const { table } = this.#target;
    const { field, target } = key;
    if (DefaultInsertValueNode.is(value)) return;
    if (ValueNode.is(value)) {
      if (value.value === null) return;
      const id = asValueOf(target.definition.id, value.value);
      if (target !== table || !newIds?.has(id)) this.#keys.add(table, key, id);
      return;
    }
    const own = this.#ownColumn(value, sources);
    if (own && this.#holdsIdsOf(own, key)) return;
    refuse(
      this.#target,
      `a write of an expression to the key '${field}'`,
      `Give it a value, or select the id straight from '${target.name}'`,
    );
  }

  #holdsIdsOf({ tenantTable, name }: OwnColumn, { target }: Key): boolean {
    if (tenantTable.table === target && this.#isSame(name, columnNamed(target, 'id'))) return true;
    return tenantTable.keys.some((key) => key.target === target && this.#isSame(name, key.column));
  }

  /** The column of the caller's own rows that a value is taken from unchanged, if that is certain. */
  #ownColumn(value: OperationNode, sources: readonly NamedSource[]): OwnColumn | undefined {
    if (SelectQueryNode.is(value)) {
      const selection = value.selections?.[0]?.selection;
      if (!selection || value.setOperations) return undefined;
      return this.#ownColumn(withoutAlias(selection), this.#sourcesOf(value));
    }
    const reference = nameIn(value);
    if (!reference) return undefined;
    const { name, qualifier } = reference;
    const [source, other] = sources.filter(({ alias }) => !qualifier || this.#isSame(qualifier, alias));
    const tenantTable = other ? undefined : source?.tenantTable;
    return tenantTable?.isLimited ? { tenantTable, name } : undefined;
  }

  #tenantValue(): OperationNode {
    const { definition, layout, database } = this.#target.table;
    const tenant = callersTenant(definition);
    const { spec, actual, isNumeral } = layout.column(definition.tenant as string);
    if (actual?.dropsTrailingSpaces && String(tenant).endsWith(' '))
      throw tenantMismatchError(definition, 'must not end with a space');
    // In a union or a `select distinct`, PostgreSQL takes a parameter with no type for text.
    const isPostgres = database.dialect === 'postgres';
    if ((isPostgres && isInteger(spec)) || isNumeral(tenant))
      return sql.raw(digitsOf(tenant)).toOperationNode();
    if (isPostgres && actual?.type === 'uuid') return sql`${tenant}::uuid`.toOperationNode();
    return ValueNode.create(tenant);
  }

  #isTenant(column: string): boolean {
    return this.#isSame(column, this.#target.tenantColumn);
  }

  #keyAt(column: string): Key | undefined {
    return this.#target.keys.find((key) => this.#isSame(column, key.column));
  }

  #isSame(name: string, other: string | undefined): boolean {
    return other !== undefined && isSameName(this.#target.table.database.dialect, name, other);
  }
}
