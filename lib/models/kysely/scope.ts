// Works out which field each name in a Kysely statement stands for.
import {
  AggregateFunctionNode,
  AliasNode,
  ColumnNode,
  FunctionNode,
  IdentifierNode,
  ListNode,
  OperatorNode,
  ParensNode,
  ReferenceNode,
  SelectAllNode,
  SelectQueryNode,
  TableNode,
  UnaryOperationNode,
  type OperationNode,
  type UpdateQueryNode,
} from 'kysely';
import type { Definition } from '../definition';
import type { FieldSpec } from '../field-spec';

/** The clauses that name tables or results, whichever kind of statement has them. */
export type QueryParts = OperationNode &
  Pick<UpdateQueryNode, 'with' | 'from' | 'joins' | 'table' | 'returning'> &
  Pick<SelectQueryNode, 'selections'> & { into?: TableNode; using?: { tables: readonly OperationNode[] } };

/** The values that a table or a subquery offers, by name. A value that is no field's has no spec. */
export type Specs = ReadonlyMap<string, FieldSpec | undefined>;

/** A table or a subquery that a statement reads. */
export interface Source {
  readonly alias: string | undefined;
  readonly specs: Specs;
  readonly definition?: Definition | undefined;
}

const BOOL: FieldSpec = { kind: 'bool' };

const nameOf = ({ table }: TableNode): string => table.identifier.name;

export const aliasOf = (node: OperationNode): string | undefined =>
  AliasNode.is(node) && IdentifierNode.is(node.alias) ? node.alias.name : undefined;

export const columnOf = (node: OperationNode): string | undefined =>
  ReferenceNode.is(node) && ColumnNode.is(node.column) ? node.column.column.name : undefined;

export const isExtreme = (node: OperationNode): node is AggregateFunctionNode =>
  AggregateFunctionNode.is(node) && /^(?:min|max)$/i.test(node.func) && node.aggregated.length === 1;

/** The names that one statement or subquery can see. */
export class Scope {
  readonly #models: readonly Definition[];
  readonly #node: QueryParts;
  readonly #outer: Scope | undefined;
  /** What `with` defines, here or further out. */
  readonly #named: Map<string, Specs>;

  /** In a write, the first is the table that is written. */
  readonly sources: Source[] = [];

  constructor(models: readonly Definition[], node: QueryParts, outer?: Scope) {
    this.#models = models;
    this.#node = node;
    this.#outer = outer;
    this.#named = new Map(outer ? outer.#named : []);
    for (const { name, expression } of node.with?.expressions ?? []) {
      const specs = [...this.inner(expression).outputs()];
      const renamed = name.columns?.map(({ column }, place) => [column.name, specs[place]?.[1]] as const);
      this.#named.set(nameOf(name.table), new Map(renamed ?? specs));
    }
    const written = node.table && ListNode.is(node.table) ? node.table.items : [node.into ?? node.table];
    const read = [node.from?.froms, node.using?.tables, node.joins?.map(({ table }) => table)].flat();
    for (const each of [...written, ...read]) if (each) this.sources.push(this.#sourceOf(each));
  }

  inner(node: QueryParts): Scope {
    return new Scope(this.#models, node, this);
  }

  /** The Model that a table's name means. A name with another schema, or one from `with`, means none. */
  modelOf(node: TableNode): Definition | undefined {
    const schema = node.table.schema?.name;
    if (schema === undefined && this.#named.has(nameOf(node))) return undefined;
    return this.#models.find((each) => each.table === nameOf(node) && (!schema || schema === each.schema));
  }

  /** The source that has what a reference names. */
  sourceOf(node: ReferenceNode): Source | undefined {
    const table = node.table && nameOf(node.table);
    if (table === 'excluded' && this.#node.into) return this.sources[0];
    const found = this.sources.find(({ alias, specs }) =>
      table ? alias === table : specs.has(columnOf(node) ?? ''),
    );
    return found ?? this.#outer?.sourceOf(node);
  }

  /** The sources that a `*` selects from, if the node is one. */
  starred(node: OperationNode): Source[] | undefined {
    if (SelectAllNode.is(node)) return this.#node.selections ? this.sources : this.sources.slice(0, 1);
    if (!ReferenceNode.is(node) || !SelectAllNode.is(node.column)) return undefined;
    const source = this.sourceOf(node);
    return source && [source];
  }

  /** The field whose values an expression has, where that can be told. */
  specOf(node: OperationNode): FieldSpec | undefined {
    if (AliasNode.is(node) || ParensNode.is(node)) return this.specOf(node.node);
    if (ReferenceNode.is(node)) return this.sourceOf(node)?.specs.get(columnOf(node) ?? '');
    if (isExtreme(node)) return this.specOf(node.aggregated[0] as OperationNode);
    if (FunctionNode.is(node) && node.func === 'coalesce')
      return node.arguments[0] && this.specOf(node.arguments[0]);
    if (SelectQueryNode.is(node))
      return node.selections?.[0] && this.inner(node).specOf(node.selections[0].selection);
    if (!UnaryOperationNode.is(node) || !OperatorNode.is(node.operator)) return undefined;
    const { operator } = node.operator;
    if (operator.endsWith('exists')) return BOOL;
    return operator === 'not' ? this.specOf(node.operand) : undefined;
  }

  /** What the statement gives, by name. */
  outputs(): Specs {
    const outputs = new Map<string, FieldSpec | undefined>();
    for (const { selection } of this.#node.selections ?? this.#node.returning?.selections ?? []) {
      const name = aliasOf(selection) ?? columnOf(selection);
      if (name !== undefined) outputs.set(name, this.specOf(selection));
      for (const { definition, specs } of this.starred(selection) ?? [])
        for (const [each, spec] of definition?.columns ?? specs) outputs.set(each, spec);
    }
    return outputs;
  }

  /** Whether the statement gives a result of its own this name, which then hides a field in `order by`. */
  hasAlias(name: string): boolean {
    return this.#node.selections?.some(({ selection }) => aliasOf(selection) === name) ?? false;
  }

  #sourceOf(given: OperationNode): Source {
    const node = AliasNode.is(given) ? given.node : given;
    if (!TableNode.is(node)) return { alias: aliasOf(given), specs: this.inner(node).outputs() };
    const alias = aliasOf(given) ?? nameOf(node);
    const definition = this.modelOf(node);
    if (!definition) return { alias, specs: this.#named.get(nameOf(node)) ?? new Map() };
    // A column may be called by its own name too.
    const byColumn = Array.from(definition.columns.values(), (spec) => [spec.column, spec] as const);
    return { alias, definition, specs: new Map([...byColumn, ...definition.columns]) };
  }
}
