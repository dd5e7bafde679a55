/** Background work that `close()` waits for. The promises given to it must never reject. */
export class RunningWork {
  readonly #tasks = new Set<Promise<unknown>>();

  add(task: Promise<unknown>): void {
    this.#tasks.add(task);
    void task.then(() => this.#tasks.delete(task));
  }

  /** Waits for the tasks, and for those they start. A second call doesn't wait again for a task that is stuck. */
  async drain(): Promise<void> {
    while (this.#tasks.size > 0) {
      const tasks = [...this.#tasks];
      this.#tasks.clear();
      await Promise.all(tasks);
    }
  }
}
