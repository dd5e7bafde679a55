// Keeps a statement to the caller's tenant. It works on the database's own names, after the Translator.
// A tenant table is allowed only in the places that are handled here, and is refused in any other.
import {
  AliasNode,
  FromNode,
  IdentifierNode,
  ListNode,
  OnNode,
  OperationNodeTransformer,
  QueryNode,
  RawNode,
  SelectionNode,
  SelectQueryNode,
  TableNode,
  UsingNode,
  WhereNode,
  type ColumnUpdateNode,
  type CommonTableExpressionNameNode,
  type DeleteQueryNode,
  type InsertQueryNode,
  type JoinNode,
  type MergeQueryNode,
  type OperationNode,
  type ReferenceNode,
  type RootOperationNode,
  type SchemableIdentifierNode,
  type UpdateQueryNode,
  type WithNode,
} from 'kysely';
import type { Dialect } from '../../../data/sql';
import type { Table } from '../../table';
import { ownRowCondition } from './conditions';
import { WrittenKeys } from './keys';
import { both, identifierIn, nameIn, tableNodeOf, whereWith, withoutAlias } from './nodes';
import { findTable, isSameName, refuse, type NamedSource, type TenantTable } from './tables';
import { TableWrites } from './writes';

/** The tables that a statement reads, once they are limited. */
interface Reads {
  readonly froms: readonly OperationNode[];
  readonly joins: readonly JoinNode[] | undefined;
  /** What has to be added to the statement's `where`. */
  readonly conditions: readonly OperationNode[];
}

/** The names that `with` defines around the node that is being transformed. */
interface WithNames {
  /** Those that hide a table on every database. */
  readonly certain: readonly string[];
  /** Databases differ on whether a `with` sees its own name and later ones. */
  readonly possible: readonly string[];
}

const LEFT_JOINS = ['LeftJoin', 'LateralLeftJoin'];
/** The joins whose table can be filtered afterwards, because no row of it is made up of nulls. */
const FILTERABLE_JOINS = ['InnerJoin', 'CrossJoin', 'RightJoin', 'LateralInnerJoin', 'LateralCrossJoin'];
/** Under these, a table's name stands for a table that the statement has already, and reads nothing. */
const NAMING_PARENTS = [
  'SelectModifierNode',
  'FunctionNode',
  'AggregateFunctionNode',
  'CastNode',
  'SelectionNode',
];
const USE_A_BUILDER = 'Interpolate a selectFrom() of it instead, or sql.ref() for a column';

const keepsUnmatchedRight = ({ joinType }: JoinNode): boolean =>
  joinType === 'RightJoin' || joinType === 'FullJoin';

const tablesOf = (froms: readonly OperationNode[], joins: readonly JoinNode[] = []): OperationNode[] => [
  ...froms,
  ...joins.map(({ table }) => table),
];

/** Limits one statement. */
export class TenantLimiter extends OperationNodeTransformer {
  readonly #dialect: Dialect;
  readonly #tables: readonly TenantTable[];
  readonly #written = new Set<Table>();
  /** The names of the tables that were replaced by subqueries. */
  readonly #replaced = new Set<string>();
  /** What each transformed select reads. */
  readonly #sources = new WeakMap<OperationNode, readonly NamedSource[]>();
  #withNames: WithNames = { certain: [], possible: [] };

  /** These have to be checked before the statement runs. */
  readonly keys = new WrittenKeys();

  constructor(dialect: Dialect, tables: readonly TenantTable[]) {
    super();
    this.#dialect = dialect;
    this.#tables = tables;
  }

  limit(statement: RootOperationNode): RootOperationNode {
    const limited = this.#tables.find(({ isLimited }) => isLimited);
    if (limited && statement.kind === 'DropSchemaNode') this.#refuseSchemaChange(limited);
    return this.transformNode(statement);
  }

  protected override transformNodeImpl<T extends OperationNode>(node: T): T {
    if (!QueryNode.is(node) || !node.with) return super.transformNodeImpl(node);
    const outer = this.#withNames;
    const limitedWith = this.#enterWith(node.with);
    const result = super.transformNodeImpl({ ...node, with: undefined });
    this.#withNames = outer;
    return this.#withSourcesOf(result, { ...result, with: limitedWith });
  }

  protected override transformSelectQuery(node: SelectQueryNode): SelectQueryNode {
    const given = node.from?.froms ?? [];
    const { froms, joins, conditions } = this.#limitReads(given, node.joins);
    const rest = super.transformSelectQuery({ ...node, from: undefined, joins: undefined });
    const from = node.from && FromNode.create(froms);
    const result = { ...rest, from, joins, where: whereWith(conditions, rest.where) };
    this.#sources.set(result, this.#readSources(given, node.joins));
    return result;
  }

  protected override transformUpdateQuery(node: UpdateQueryNode): UpdateQueryNode {
    if (!node.table) return super.transformUpdateQuery(node);
    const targets = ListNode.is(node.table) ? node.table.items : [node.table];
    const written = targets.map((each) => this.#writtenSource(each));
    const given = node.from?.froms ?? [];
    const { froms, joins, conditions } = this.#limitReads(given, node.joins);
    const rest = super.transformUpdateQuery({ ...node, table: undefined, from: undefined, joins: undefined });
    const sources = [...written, ...this.#readSources(given, node.joins)];
    return {
      ...rest,
      table: ListNode.create(targets.map((each) => this.#transformSource(each))),
      from: node.from && FromNode.create(froms),
      joins,
      updates: rest.updates?.map((each) => this.#assignment(each, written, sources)),
      where: whereWith([...this.#conditionsOf(written), ...conditions], rest.where),
    };
  }

  protected override transformDeleteQuery(node: DeleteQueryNode): DeleteQueryNode {
    // With `using`, MySQL's `from` only picks among the tables of that clause, which are limited as reads.
    const picksFromUsing = this.#dialect === 'mysql' && node.using;
    const targets = picksFromUsing ? tablesOf(node.using.tables, node.joins) : node.from.froms;
    const written = targets.map((each) => this.#writtenSource(each));
    const { froms, joins, conditions } = this.#limitReads(node.using?.tables ?? [], node.joins);
    const rest = super.transformDeleteQuery({
      ...node,
      from: FromNode.create([]),
      using: undefined,
      joins: undefined,
    });
    const ownConditions = picksFromUsing ? [] : this.#conditionsOf(written);
    return {
      ...rest,
      from: FromNode.create(node.from.froms.map((each) => this.#transformSource(each))),
      using: node.using && UsingNode.create(froms),
      joins,
      where: whereWith([...ownConditions, ...conditions], rest.where),
    };
  }

  protected override transformInsertQuery(node: InsertQueryNode): InsertQueryNode {
    const target = node.into && this.#writtenSource(node.into);
    const rest = { ...super.transformInsertQuery({ ...node, into: undefined }), into: node.into };
    if (!target?.tenantTable) return rest;
    const writes = this.#writesTo(target.tenantTable);
    const result = writes.insert(rest);
    const { onConflict, onDuplicateKey } = result;
    if (onDuplicateKey) for (const each of onDuplicateKey.updates) writes.assignment(each, [target]);
    if (!onConflict) return result;
    // The row that was to be inserted has been checked, so its values are as good as a stored row's.
    const excluded = { alias: 'excluded', tenantTable: { ...target.tenantTable, isLimited: true } };
    return {
      ...result,
      onConflict: {
        ...onConflict,
        columns: writes.conflictColumns(onConflict),
        updates: onConflict.updates?.map((each) => writes.assignment(each, [target, excluded])),
        updateWhere: onConflict.updates && whereWith(this.#conditionsOf([target]), onConflict.updateWhere),
      },
    };
  }

  protected override transformMergeQuery(node: MergeQueryNode): MergeQueryNode {
    const { tenantTable } = this.#writtenSource(node.into);
    if (tenantTable)
      refuse(tenantTable, 'a merge into it', 'Use insertInto() with onConflict(), or updateTable()');
    const { joins } = this.#limitReads([], node.using && [node.using]);
    return { ...super.transformMergeQuery({ ...node, using: undefined }), using: joins?.[0] };
  }

  /** A subquery has no schema, so a reference to a table that one replaced loses its own. */
  protected override transformReference(node: ReferenceNode): ReferenceNode {
    const name = node.table?.table.identifier.name;
    return name !== undefined && this.#replaced.has(name) ? { ...node, table: TableNode.create(name) } : node;
  }

  protected override transformCommonTableExpressionName(
    node: CommonTableExpressionNameNode,
  ): CommonTableExpressionNameNode {
    return node;
  }

  /** Every name of a table that was not handled as a part of its statement ends up here. */
  protected override transformSchemableIdentifier(node: SchemableIdentifierNode): SchemableIdentifierNode {
    const parent = this.nodeStack.slice(0, -2).findLast((each) => !AliasNode.is(each));
    if (!NAMING_PARENTS.includes(parent?.kind ?? ''))
      this.#refuseIfLimited({ kind: 'TableNode', table: node });
    return node;
  }

  protected override transformRaw(node: RawNode): RawNode {
    const name = this.#isSchemaChange ? undefined : identifierIn(node);
    if (name) this.#refuseIfLimited(tableNodeOf(name));
    return super.transformRaw(node);
  }

  get #isSchemaChange(): boolean {
    const root = this.nodeStack[0] as OperationNode;
    return !QueryNode.is(root) && !RawNode.is(root);
  }

  #refuseIfLimited(node: TableNode): void {
    const { tenantTable } = this.#readSource(node);
    if (!tenantTable?.isLimited) return;
    if (this.#isSchemaChange) this.#refuseSchemaChange(tenantTable);
    refuse(tenantTable, 'a sql template or an expression that is given its name', USE_A_BUILDER);
  }

  #refuseSchemaChange(tenantTable: TenantTable): never {
    refuse(tenantTable, 'a change to the schema', 'Use a migration, or acrossTenants(fn)');
  }

  /** Transforms the queries of a `with`, and brings its names into scope. */
  #enterWith(node: WithNode): WithNode {
    const names = node.expressions.map(({ name }) => name.table.table.identifier.name);
    const { certain } = this.#withNames;
    const possible = [...this.#withNames.possible, ...names];
    const isNested = this.#withNames.possible.length > 0;
    if (isNested && this.#dialect === 'mysql') this.#refuseHiding(possible);
    const expressions = node.expressions.map((each, place) => {
      const visible = names.slice(0, node.recursive ? place + 1 : place);
      this.#withNames = { certain: [...certain, ...visible], possible };
      return this.transformNode(each);
    });
    this.#withNames = { certain: [...certain, ...names], possible };
    return { ...node, expressions };
  }

  /** From inside a nested `with`, MariaDB may miss an outer one's name, and read the table of that name. */
  #refuseHiding(names: readonly string[]): void {
    for (const name of names) {
      const tenantTable = findTable(this.#tables, TableNode.create(name));
      if (tenantTable?.isLimited)
        refuse(
          tenantTable,
          'nested with() clauses of which one has its name',
          'Give that with() another name',
        );
    }
  }

  /** Gives each table's condition the place where it acts as if the table had no other rows. */
  #limitReads(givenFroms: readonly OperationNode[], givenJoins: readonly JoinNode[] | undefined): Reads {
    const conditions: OperationNode[] = [];
    // Such a join fills the tables before it with nulls, and a `where` on those would drop its unmatched rows.
    const lastRightJoin = givenJoins?.findLastIndex(keepsUnmatchedRight) ?? -1;
    const limit = (node: OperationNode, isFilterable: boolean): OperationNode => {
      const source = this.#readSource(node);
      const [condition] = this.#conditionsOf([source]);
      if (condition && !isFilterable) return this.#ownRowsOf(node, source.alias as string, condition);
      if (condition) conditions.push(condition);
      return this.#transformSource(node);
    };
    const froms = givenFroms.map((node) => limit(node, lastRightJoin < 0));
    const joins = givenJoins?.map((join, place): JoinNode => {
      if (!LEFT_JOINS.includes(join.joinType)) {
        const table = limit(join.table, FILTERABLE_JOINS.includes(join.joinType) && place >= lastRightJoin);
        return { ...join, table, on: this.transformNode(join.on) };
      }
      const [condition] = this.#conditionsOf([this.#readSource(join.table)]);
      const on = this.transformNode(join.on);
      const table = this.#transformSource(join.table);
      return { ...join, table, on: condition ? OnNode.create(both(condition, on?.on)) : on };
    });
    return { froms, joins, conditions };
  }

  /** A subquery to stand in for a table. It is the last resort, since it hides the primary key from `group by`. */
  #ownRowsOf(node: OperationNode, alias: string, condition: OperationNode): OperationNode {
    this.#replaced.add(alias);
    const select: SelectQueryNode = {
      ...SelectQueryNode.createFrom([node]),
      selections: [SelectionNode.createSelectAll()],
      where: WhereNode.create(condition),
    };
    return AliasNode.create(select, IdentifierNode.create(alias));
  }

  #conditionsOf(sources: readonly NamedSource[]): OperationNode[] {
    return sources.flatMap(({ alias, tenantTable }) => {
      if (!tenantTable?.isLimited) return [];
      if (this.#isSchemaChange) this.#refuseSchemaChange(tenantTable);
      if (alias === undefined)
        refuse(tenantTable, 'an alias that is a sql template', 'Give the alias as text');
      for (const { target } of tenantTable.owningKeys) {
        if (this.#withNames.possible.some((name) => isSameName(this.#dialect, name, target.name)))
          refuse(
            tenantTable,
            `a statement whose with() hides '${target.name}'`,
            'Give that with() another name',
          );
      }
      return [ownRowCondition(tenantTable, alias, this.#written)];
    });
  }

  /** In an update of several tables, a column with no table's name before it may be any one's. */
  #assignment(
    node: ColumnUpdateNode,
    written: readonly NamedSource[],
    sources: readonly NamedSource[],
  ): ColumnUpdateNode {
    const qualifier = written.length > 1 ? nameIn(node.column)?.qualifier : undefined;
    let result = node;
    for (const { alias = '', tenantTable } of written) {
      if (!tenantTable || (qualifier !== undefined && !isSameName(this.#dialect, qualifier, alias))) continue;
      const checked = this.#writesTo(tenantTable).assignment(node, sources);
      if (checked.value !== node.value) result = checked;
    }
    return result;
  }

  #writesTo(tenantTable: TenantTable): TableWrites {
    return new TableWrites(tenantTable, this.keys, (select) => this.#sources.get(select) ?? []);
  }

  #withSourcesOf<T extends OperationNode>(original: OperationNode, copy: T): T {
    this.#sources.set(copy, this.#sources.get(original) ?? []);
    return copy;
  }

  /** A plain table stays as it is. A subquery or a template is searched for more tables. */
  #transformSource(node: OperationNode): OperationNode {
    return nameIn(withoutAlias(node)) ? node : this.transformNode(node);
  }

  #sourceOf(node: OperationNode, hidden: readonly string[]): NamedSource {
    const table = nameIn(withoutAlias(node));
    const alias = AliasNode.is(node) ? nameIn(node.alias)?.name : table?.name;
    if (!table || (table.qualifier === undefined && hidden.includes(table.name))) return { alias };
    return { alias, tenantTable: findTable(this.#tables, tableNodeOf(table)) };
  }

  #readSource(node: OperationNode): NamedSource {
    return this.#sourceOf(node, this.#withNames.certain);
  }

  /** What a statement reads, leaving out the table of any name that might mean a `with`. */
  #readSources(froms: readonly OperationNode[], joins: readonly JoinNode[] | undefined): NamedSource[] {
    return tablesOf(froms, joins).map((node) => {
      const source = this.#readSource(node);
      const name = source.tenantTable?.table.name ?? '';
      const mayBeHidden = this.#withNames.possible.some((each) => isSameName(this.#dialect, each, name));
      return mayBeHidden ? { alias: source.alias } : source;
    });
  }

  /** A `with` never hides the table that is written. */
  #writtenSource(node: OperationNode): NamedSource {
    const source = this.#sourceOf(node, []);
    if (source.tenantTable) this.#written.add(source.tenantTable.table);
    return source;
  }
}
