/** `this.events`: events that follow the commit. Delivery is at most once. */
export interface Events {
  /** Emits once the current transaction commits, or at once outside one. A rollback drops it. */
  emit(name: string, payload?: unknown): void;
  /**
   * Listens in this replica, or with `broadcast` to every replica. Returns a function that unsubscribes. Called
   * under an isolating context value, it hears only the events that are emitted under that value.
   */
  on<Payload = unknown>(
    name: string,
    listener: (payload: Payload) => unknown,
    options?: { broadcast?: boolean },
  ): () => void;
}
