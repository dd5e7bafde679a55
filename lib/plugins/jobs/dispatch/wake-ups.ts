import { randomUUID } from 'node:crypto';
import type { Replicas } from 'ravel/plugin';
import type { JobHandler } from '../handlers';
import type { JobReference } from '../storage/job-store';
import { storedNamesOf } from '../storage/stored-name';
import type { Detach } from '../worker/repeater';
import type { Worker } from '../worker/worker';
import type { Dispatcher } from './dispatcher';

interface Needs {
  readonly replicas: Replicas | undefined;
  readonly worker: Worker;
  readonly detach: Detach;
}

const CHANNEL = 'wake';

/**
 * The dispatcher of the table engine. It wakes this process's worker, and where Redis is set those of the
 * other replicas. A message is the sender's id and then the names, on a line each.
 */
export class WakeUps implements Dispatcher {
  readonly #needs: Needs;
  readonly #id = randomUUID();
  readonly #unsent = new Set<string>();
  #names = new Set<string>();
  #sending: Promise<void> | undefined;
  #unsubscribe: (() => void) | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  start(handlers: readonly JobHandler[]): void {
    this.#names = new Set(handlers.flatMap(({ name }) => storedNamesOf(name)));
    this.#unsubscribe = this.#needs.replicas?.subscribe(CHANNEL, (message) => {
      const [sender, ...names] = message.split('\n');
      if (sender !== this.#id) for (const name of names) this.remind(name);
    });
  }

  announce(jobs: readonly JobReference[]): void {
    const { replicas, detach } = this.#needs;
    for (const { name } of jobs) {
      this.remind(name);
      if (replicas) this.#unsent.add(name);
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
      await this.#needs.replicas?.publish(CHANNEL, message).catch(() => {});
    }
    this.#sending = undefined;
  }
}
