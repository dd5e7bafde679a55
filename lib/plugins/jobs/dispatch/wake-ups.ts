import { randomUUID } from 'node:crypto';
import type { Store } from '../../../data/store';
import type { JobHandler } from '../handlers';
import type { JobReference } from '../storage/job-store';
import { storedNamesOf } from '../storage/stored-name';
import type { Detach } from '../worker/repeater';
import type { Worker } from '../worker/worker';
import type { Dispatcher } from './dispatcher';

interface Needs {
  readonly store: Store;
  readonly worker: Worker;
  readonly detach: Detach;
}

/**
 * The dispatcher of the table engine. It wakes this process's worker, and where Redis is set those of the
 * other replicas. A message is the sender's id and then the names, on a line each.
 */
export class WakeUps implements Dispatcher {
  readonly #needs: Needs;
  readonly #id = randomUUID();
  readonly #channel: string;
  readonly #unsent = new Set<string>();
  #names = new Set<string>();
  #sending: Promise<void> | undefined;
  #unsubscribe: (() => void) | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#channel = needs.store.key('jobs', 1, 'wake');
  }

  start(handlers: readonly JobHandler[]): void {
    const { store } = this.#needs;
    this.#names = new Set(handlers.flatMap(({ name }) => storedNamesOf(name)));
    if (!store.isShared) return;
    this.#unsubscribe = store.subscribe(this.#channel, (message) => {
      const [sender, ...names] = message.split('\n');
      if (sender !== this.#id) for (const name of names) this.remind(name);
    });
  }

  announce(jobs: readonly JobReference[]): void {
    const { store, detach } = this.#needs;
    for (const { name } of jobs) {
      this.remind(name);
      if (store.isShared) this.#unsent.add(name);
    }
    if (this.#unsent.size > 0) this.#sending ??= detach(() => this.#sendAll());
  }

  remind(name: string): void {
    if (this.#names.has(name)) this.#needs.worker.wake(name);
  }

  stopDelivering(): void {
    this.#unsubscribe?.();
    this.#names.clear();
  }

  async close(): Promise<void> {
    await this.#sending;
  }

  async #sendAll(): Promise<void> {
    while (this.#unsent.size > 0) {
      const message = [this.#id, ...this.#unsent].join('\n');
      this.#unsent.clear();
      // The store logs its own outages, and the other replicas' polls make up for a lost message.
      await this.#needs.store.run((redis) => redis.publish(this.#channel, message)).catch(() => {});
    }
    this.#sending = undefined;
  }
}
