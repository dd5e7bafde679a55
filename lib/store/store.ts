import type { Feature } from '../app/feature';
import type { Runtime } from '../runtime';
import type { KeyValueStore } from './exports';

export class Store implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  readonly isShared: boolean = false;
  readonly kvstore = {} as KeyValueStore;
}
