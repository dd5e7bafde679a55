import type { Work } from '../../../core/unit-of-work';
import type { Backend } from '../backend';
import type { KeyValueStore } from '../key-value-store';
import { MemoryClient } from './client';
import { Server } from './server';

const MAX_BYTES = 64 * 1024 * 1024;

/** Keeps the app's keys and the framework's in separate stores, so that filling or flushing the app's ends no session. */
export class MemoryBackend implements Backend {
  readonly kvstore: KeyValueStore;
  readonly own: KeyValueStore;
  readonly #servers: readonly [ofApp: Server, ofFramework: Server];

  constructor(work: Work) {
    this.#servers = [new Server(MAX_BYTES), new Server(MAX_BYTES)];
    this.kvstore = new MemoryClient(this.#servers[0], work);
    this.own = new MemoryClient(this.#servers[1], work);
  }

  async open(): Promise<void> {}

  close(): Promise<void> {
    for (const server of this.#servers) server.close();
    return Promise.resolve();
  }
}
