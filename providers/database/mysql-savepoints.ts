/** The statements that never commit the transaction they are in. DDL does, and a procedure may. */
const READS_OR_WRITES = /^[\s(]*(?:set statement [^;]*? for )?(?:select|insert|update|delete)\b/i;

interface Savepoint {
  readonly name: string;
  /** Whether no statement came before it, so that rolling back to it is the same as a ROLLBACK. */
  readonly isAtStart: boolean;
  isSent: boolean;
  /** Whether the outermost savepoint was sent after this one, so that a rollback to this one forgets it. */
  precedesOutermost: boolean;
}

const nameAt = (depth: number): string => `ravel_depth_${depth}`;

/**
 * Works out which statements a transaction's savepoints need. None is ever released. On the server each is named
 * after its depth, so the next one at that depth replaces it.
 */
export class MySQLSavepoints {
  /** The outermost first. */
  readonly #open: Savepoint[] = [];

  set(name: string, isAtStart: boolean): string | undefined {
    this.#open.push({ name, isAtStart, isSent: !isAtStart, precedesOutermost: false });
    return isAtStart ? undefined : `SAVEPOINT ${nameAt(this.#open.length - 1)}`;
  }

  /**
   * What has to be sent before one of the app's statements. If that may commit, a real savepoint is set after all.
   * The commit forgets it, and so a rollback to it fails, where a ROLLBACK would only seem to work.
   */
  before(query: unknown): string | undefined {
    const [outermost] = this.#open;
    if (!outermost || outermost.isSent) return undefined;
    const text: unknown = typeof query === 'string' ? query : (query as { sql?: unknown } | undefined)?.sql;
    if (typeof text === 'string' && READS_OR_WRITES.test(text) && !text.includes(';')) return undefined;
    outermost.isSent = true;
    for (const savepoint of this.#open) savepoint.precedesOutermost = true;
    return `SAVEPOINT ${nameAt(0)}`;
  }

  rollBackTo(name: string): string[] {
    const depth = this.#depthOf(name);
    const savepoint = this.#open[depth];
    if (!savepoint?.isAtStart) {
      const undo = `ROLLBACK TO SAVEPOINT ${savepoint ? nameAt(depth) : name}`;
      return savepoint?.precedesOutermost ? [undo, `SAVEPOINT ${nameAt(0)}`] : [undo];
    }
    const [outermost] = this.#open as [Savepoint];
    if (!outermost.isSent) return ['ROLLBACK AND CHAIN'];
    outermost.isSent = false;
    return [`ROLLBACK TO SAVEPOINT ${nameAt(0)}`, 'ROLLBACK AND CHAIN'];
  }

  /** Forgets a savepoint, with those inside it. */
  release(name: string): void {
    const depth = this.#depthOf(name);
    if (depth >= 0) this.#open.splice(depth);
  }

  #depthOf(name: string): number {
    return this.#open.findLastIndex((savepoint) => savepoint.name === name);
  }
}
