import type { Backend } from '../backend';
import type { KeyValueStore } from '../key-value-store';
import { MemoryClient } from './client';
import { Server } from './server';

const LIMIT = 64 * 1024 * 1024;

/** Two stores inside the process, so that an app that fills or flushes its own signs nobody out. */
export class MemoryBackend implements Backend {
  readonly #servers = [new Server(LIMIT), new Server(LIMIT)] as const;
  readonly kvstore: KeyValueStore = new MemoryClient(this.#servers[0]);
  readonly own: KeyValueStore = new MemoryClient(this.#servers[1]);

  async open(): Promise<void> {}

  close(): Promise<void> {
    for (const server of this.#servers) server.close();
    return Promise.resolve();
  }
}
