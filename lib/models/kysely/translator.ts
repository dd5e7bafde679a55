// Rewrites a statement that is written in the Models' terms into the database's own.
import {
  AliasNode,
  AndNode,
  BinaryOperationNode,
  CastNode,
  ColumnNode,
  DataTypeNode,
  FunctionNode,
  IdentifierNode,
  OperationNodeTransformer,
  OperatorNode,
  PrimitiveValueListNode,
  ReferenceNode,
  SelectionNode,
  TableNode,
  ValueListNode,
  ValueNode,
  type AggregateFunctionNode,
  type OperationNode,
  type OrderByItemNode,
  type SelectQueryNode,
} from 'kysely';
import type { Dialect } from '../../data/sql';
import type { Definition } from '../definition';
import { columnOf, isExtreme, Scope, type QueryParts, type Source } from './scope';

const QUERIES = ['SelectQueryNode', 'InsertQueryNode', 'UpdateQueryNode', 'DeleteQueryNode'];
const COMPARISONS = ['=', '==', '!=', '<>', '<', '<=', '>', '>=', 'between'];
/** PostgreSQL has no `min` or `max` for these kinds, and has for types that sort in the same way. */
const STAND_INS: Record<string, 'integer' | 'text' | undefined> = { bool: 'integer', uuid: 'text' };

const hasOtherNames = ({ definition }: Source): boolean =>
  !!definition && [...definition.columns].some(([name, { column }]) => name !== column);

/** What a `*` selects of one source. A Model's columns get the names of its fields. */
function everythingIn(source: Source): (ReferenceNode | AliasNode)[] {
  const table = TableNode.create(source.alias ?? '');
  if (!source.definition || !hasOtherNames(source)) return [ReferenceNode.createSelectAll(table)];
  return Array.from(source.definition.columns, ([name, { column }]) =>
    AliasNode.create(ReferenceNode.create(ColumnNode.create(column), table), IdentifierNode.create(name)),
  );
}

const byValue = (node: OperationNode): OperationNode =>
  AndNode.is(node)
    ? AndNode.create(byValue(node.left), byValue(node.right))
    : FunctionNode.create('ravel_decimal', [node]);

/** Translates one statement. */
export class Translator extends OperationNodeTransformer {
  readonly #dialect: Dialect;
  readonly #models: readonly Definition[];
  #scope: Scope | undefined;

  constructor(dialect: Dialect, models: readonly Definition[]) {
    super();
    this.#dialect = dialect;
    this.#models = models;
  }

  protected override transformNodeImpl<T extends OperationNode>(node: T): T {
    if (!QUERIES.includes(node.kind)) return super.transformNodeImpl(node);
    const outer = this.#scope;
    const { selections, returning }: QueryParts = node;
    this.#scope = new Scope(this.#models, node, outer);
    const result = {
      ...super.transformNodeImpl({ ...node, selections: undefined, returning: undefined }),
      ...(selections && { selections: this.#selected(selections) }),
      ...(returning && { returning: { ...returning, selections: this.#selected(returning.selections) } }),
    };
    this.#scope = outer;
    return result;
  }

  protected override transformTable(node: TableNode): TableNode {
    const { schema, table = '' } = this.#scope?.modelOf(node) ?? {};
    // The `of` in `for update of` takes no schema.
    const isBare = this.#dialect === 'sqlite' || this.#isUnder('SelectModifierNode');
    return schema === undefined || isBare ? node : TableNode.createWithSchema(schema, table);
  }

  /** A column that stands alone belongs to the table that is written. */
  protected override transformColumn(node: ColumnNode): ColumnNode {
    const spec = this.#scope?.sources[0]?.definition?.columns.get(node.column.name);
    return spec && !this.#isUnder('CommonTableExpressionNameNode') ? ColumnNode.create(spec.column) : node;
  }

  protected override transformReference(node: ReferenceNode): ReferenceNode {
    const spec = this.#scope?.sourceOf(node)?.definition?.columns.get(columnOf(node) ?? '');
    return spec ? { ...node, column: ColumnNode.create(spec.column) } : node;
  }

  protected override transformOrderByItem(node: OrderByItemNode): OrderByItemNode {
    const { orderBy } = node;
    const query = this.nodeStack.at(-3) as SelectQueryNode;
    const name = ReferenceNode.is(orderBy) && !orderBy.table ? columnOf(orderBy) : undefined;
    // A union can be sorted only by the plain names of its results.
    if (query.setOperations) return node;
    if (name !== undefined && query.kind === 'SelectQueryNode' && this.#scope?.hasAlias(name)) {
      const isDecimal = this.#dialect === 'sqlite' && this.#scope.outputs().get(name)?.kind === 'decimal';
      return isDecimal ? { ...node, orderBy: byValue(orderBy) } : node;
    }
    const item = super.transformOrderByItem(node);
    return this.#isTextNumber(orderBy) ? { ...item, orderBy: byValue(item.orderBy) } : item;
  }

  protected override transformBinaryOperation(node: BinaryOperationNode): BinaryOperationNode {
    const operator = OperatorNode.is(node.operator) ? node.operator.operator : '';
    const { rightOperand: right } = node;
    const isEmptyList =
      (PrimitiveValueListNode.is(right) || ValueListNode.is(right)) && right.values.length === 0;
    // Only SQLite takes `in ()`.
    if (isEmptyList && (operator === 'in' || operator === 'not in')) {
      const one = ValueNode.createImmediate(1);
      return BinaryOperationNode.create(one, OperatorNode.create(operator === 'in' ? '!=' : '='), one);
    }
    const result = super.transformBinaryOperation(node);
    if (!COMPARISONS.includes(operator) || !this.#isTextNumber(node.leftOperand)) return result;
    return {
      ...result,
      leftOperand: byValue(result.leftOperand),
      rightOperand: byValue(result.rightOperand),
    };
  }

  protected override transformAggregateFunction(node: AggregateFunctionNode): AggregateFunctionNode {
    const result = super.transformAggregateFunction(node);
    if (!isExtreme(node)) return result;
    if (this.#isTextNumber(node)) return { ...result, func: `ravel_${node.func.toLowerCase()}` };
    const type = this.#dialect === 'postgres' && STAND_INS[this.#scope?.specOf(node)?.kind ?? ''];
    if (!type) return result;
    return {
      ...result,
      aggregated: result.aggregated.map((each) => CastNode.create(each, DataTypeNode.create(type))),
    };
  }

  #selected(selections: readonly SelectionNode[]): SelectionNode[] {
    return selections.flatMap((node) => {
      const sources = this.#scope?.starred(node.selection);
      if (sources?.some(hasOtherNames))
        return sources.flatMap(everythingIn).map((each) => SelectionNode.create(each));
      const result = this.transformNode(node);
      const name = columnOf(node.selection);
      if (name === undefined || name === columnOf(result.selection)) return [result];
      return [SelectionNode.create(AliasNode.create(result.selection, IdentifierNode.create(name)))];
    });
  }

  /** Whether an expression is a decimal that SQLite holds as text, and would compare as text. */
  #isTextNumber(node: OperationNode): boolean {
    return this.#dialect === 'sqlite' && this.#scope?.specOf(node)?.kind === 'decimal';
  }

  #isUnder(kind: OperationNode['kind']): boolean {
    return this.nodeStack.at(-2)?.kind === kind;
  }
}
