import type { Statement } from '../../data/sql';

/** Clients choose filters, sorts and limits, so there is no end to the shapes. Those past this many aren't kept. */
const MAX_SHAPES = 200;

interface Branch {
  readonly next: Map<unknown, Branch>;
  sql?: string;
}

/** The SQL of one table's simple statements, by their shape, so that it is written only once. */
export class SqlCache {
  readonly #root: Branch = { next: new Map() };
  #size = 0;

  /**
   * The statement of a shape, which lists everything that the SQL depends on. `write` writes it the first time.
   * Its SQL is kept only if it turns out to take exactly these parameters.
   */
  statement(shape: readonly unknown[], parameters: readonly unknown[], write: () => Statement): Statement {
    let branch: Branch | undefined = this.#root;
    for (let at = 0; branch && at < shape.length; at++) branch = branch.next.get(shape[at]);
    if (branch?.sql !== undefined) return { sql: branch.sql, parameters };
    const written = write();
    const isAlike =
      written.parameters.length === parameters.length &&
      written.parameters.every((value, at) => Object.is(value, parameters[at]));
    if (isAlike && this.#size < MAX_SHAPES) this.#keep(shape, written.sql);
    return written;
  }

  #keep(shape: readonly unknown[], sql: string): void {
    let branch = this.#root;
    for (const part of shape) {
      if (!branch.next.has(part)) branch.next.set(part, { next: new Map() });
      branch = branch.next.get(part) as Branch;
    }
    branch.sql = sql;
    this.#size++;
  }
}
