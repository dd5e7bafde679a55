/** Background work that `close()` waits for. None of it may reject. */
export class RunningWork {
  readonly #tasks = new Set<Promise<unknown>>();

  add(task: Promise<unknown>): void {
    this.#tasks.add(task);
    void task.then(() => this.#tasks.delete(task));
  }

  /** Waits for the tasks, and for those they start. Each is waited for once, so a stuck one delays once. */
  async drain(): Promise<void> {
    while (this.#tasks.size > 0) {
      const tasks = [...this.#tasks];
      this.#tasks.clear();
      await Promise.all(tasks);
    }
  }
}
