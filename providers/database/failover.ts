/**
 * Notices that a primary has turned read-only. After a failover the old primary often keeps its
 * connections open while its address moves on, so the pool has to close them to find the new primary.
 */
export class Failover {
  /** Raised to retire every connection that is open. */
  #generation = 0;
  readonly #connections = new WeakMap<object, { generation: number; wasReadOnly: boolean }>();
  #primary: 'never seen' | 'writable' | 'lost' = 'never seen';

  /**
   * Whether a server that used to take writes has refused one, and no writable server has been seen since.
   * It is never true for a provider that was pointed at a read replica.
   */
  get isPrimaryLost(): boolean {
    return this.#primary === 'lost';
  }

  isKnown(connection: object): boolean {
    return this.#connections.has(connection);
  }

  isRetired(connection: object): boolean {
    return (this.#connections.get(connection)?.generation ?? this.#generation) !== this.#generation;
  }

  /** Records what a server said of itself, on a pooled connection or on a separate one. */
  noteState(isReadOnly: boolean, connection?: object): void {
    const known = connection && this.#connections.get(connection);
    const hasTurnedReadOnly = isReadOnly && known?.wasReadOnly === false;
    // Connections that were opened while the primary was lost may still lead to the old one.
    if (hasTurnedReadOnly || (!isReadOnly && this.isPrimaryLost)) this.#generation++;
    if (!isReadOnly) this.#primary = 'writable';
    if (connection && !known)
      this.#connections.set(connection, { generation: this.#generation, wasReadOnly: isReadOnly });
  }

  /** The server refused a write as read-only, in a transaction that had not asked to be. */
  noteRefusedWrite(connection: object): void {
    if (this.isRetired(connection)) return;
    this.#generation++;
    if (this.#primary === 'writable') this.#primary = 'lost';
  }
}
