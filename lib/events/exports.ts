export interface Events {
  emit(name: string, payload?: unknown): void;
  on(name: string, listener: (payload: never) => unknown, options?: { broadcast?: boolean }): () => void;
}
