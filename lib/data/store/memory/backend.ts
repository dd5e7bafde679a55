import type { Backend } from '../backend';
import type { KeyValueStore } from '../key-value-store';
import { MemoryClient } from './client';
import { Server } from './server';

const LIMIT = 64 * 1024 * 1024;

/** Keeps the app's keys and the framework's in separate stores, so that filling or flushing the app's ends no session. */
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
