import { isDeepStrictEqual } from 'node:util';
import type { Statement } from '../../data/sql';

/** Clients choose filters, sorts and limits, so there is no end to the shapes. At this many, the cache starts afresh. */
const MAX_SHAPES = 200;

interface TrieNode {
  readonly children: Map<unknown, TrieNode>;
  sql?: string;
}

/** The SQL of one table's simple statements, by their shape, so that each is compiled only once. */
export class SqlCache {
  readonly #root: TrieNode = { children: new Map() };
  #size = 0;

  /**
   * The statement of a shape, which lists everything that the SQL depends on. `compile` makes it the first time.
   * Its SQL is kept only if it turns out to take exactly these parameters.
   */
  statement(shape: readonly unknown[], parameters: readonly unknown[], compile: () => Statement): Statement {
    let node: TrieNode | undefined = this.#root;
    for (const part of shape) node = node?.children.get(part);
    if (node?.sql !== undefined) return { sql: node.sql, parameters };
    const compiled = compile();
    if (isDeepStrictEqual(compiled.parameters, parameters)) this.#add(shape, compiled.sql);
    return compiled;
  }

  #add(shape: readonly unknown[], sql: string): void {
    if (this.#size === MAX_SHAPES) {
      this.#root.children.clear();
      this.#size = 0;
    }
    let node = this.#root;
    for (const part of shape) {
      if (!node.children.has(part)) node.children.set(part, { children: new Map() });
      node = node.children.get(part) as TrieNode;
    }
    node.sql = sql;
    this.#size++;
  }
}
