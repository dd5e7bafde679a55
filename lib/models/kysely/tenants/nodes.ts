// Reads the names in Kysely's nodes, whether they were given as text or through `sql.table`, `sql.id` or `sql.ref`.
import {
  AliasNode,
  AndNode,
  ColumnNode,
  IdentifierNode,
  ParensNode,
  RawNode,
  ReferenceNode,
  TableNode,
  WhereNode,
  type OperationNode,
} from 'kysely';

/** A name, with the schema or the table that comes before it. */
export interface QualifiedName {
  readonly name: string;
  readonly qualifier: string | undefined;
}

/** What a template holds, if it has one part and no text of its own. Any other node is given back. */
export function unwrapped(node: OperationNode): OperationNode {
  const isWrapper = RawNode.is(node) && node.parameters.length === 1 && !node.sqlFragments.join('').trim();
  return isWrapper ? unwrapped(node.parameters[0] as OperationNode) : node;
}

export const withoutAlias = (node: OperationNode): OperationNode => (AliasNode.is(node) ? node.node : node);

/** The name that `sql.id` was given, if the node is what it makes. */
export function identifierIn(node: OperationNode): QualifiedName | undefined {
  if (!RawNode.is(node) || !/^\.*$/.test(node.sqlFragments.join(''))) return undefined;
  const { parameters } = node;
  if (!parameters.every(IdentifierNode.is)) return undefined;
  const [name, qualifier] = parameters.map((each) => each.name).reverse();
  return name === undefined ? undefined : { name, qualifier };
}

/** The name that a node is, if it is nothing more. */
export function nameIn(given: OperationNode): QualifiedName | undefined {
  const node = unwrapped(given);
  if (IdentifierNode.is(node)) return { name: node.name, qualifier: undefined };
  if (ColumnNode.is(node)) return nameIn(node.column);
  if (TableNode.is(node)) return { name: node.table.identifier.name, qualifier: node.table.schema?.name };
  if (!ReferenceNode.is(node)) return identifierIn(node);
  if (!ColumnNode.is(node.column)) return undefined;
  return { name: node.column.column.name, qualifier: node.table?.table.identifier.name };
}

export const tableNodeOf = ({ name, qualifier }: QualifiedName): TableNode =>
  qualifier === undefined ? TableNode.create(name) : TableNode.createWithSchema(qualifier, name);

/** The parentheses keep an `or` in the caller's condition from escaping ours. */
export const both = (ours: OperationNode, theirs: OperationNode | undefined): OperationNode =>
  theirs ? AndNode.create(ours, ParensNode.create(theirs)) : ours;

export function whereWith(
  conditions: readonly OperationNode[],
  where: WhereNode | undefined,
): WhereNode | undefined {
  if (conditions.length === 0) return where;
  const ours = conditions.reduce((left, right) => AndNode.create(left, right));
  return WhereNode.create(both(ours, where?.where));
}
