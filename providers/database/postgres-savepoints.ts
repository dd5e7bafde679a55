/**
 * The savepoint statements that wait to travel with a transaction's next statement. A savepoint that no statement
 * follows is never set, and those that the end of the transaction follows are never released.
 */
export class UnsentSavepoints {
  #statements: string[] | undefined;

  set(name: string): void {
    this.#add(`SAVEPOINT ${name}`);
  }

  release(name: string): void {
    const at = this.#indexOf(name);
    // One that is still unsent is withdrawn, with those inside it.
    if (at >= 0) this.#statements?.splice(at);
    else this.#add(`RELEASE SAVEPOINT ${name}`);
  }

  has(name: string): boolean {
    return this.#indexOf(name) >= 0;
  }

  /** The statements, if there are any. The caller now has to send them. */
  take(): string[] | undefined {
    const statements = this.#statements;
    this.#statements = undefined;
    return statements?.length ? statements : undefined;
  }

  #indexOf(name: string): number {
    return this.#statements?.indexOf(`SAVEPOINT ${name}`) ?? -1;
  }

  #add(statement: string): void {
    this.#statements ??= [];
    this.#statements.push(statement);
  }
}
