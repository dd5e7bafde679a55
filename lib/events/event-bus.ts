import type { Feature } from '../app/feature';
import type { Runtime } from '../runtime';
import type { Events } from './exports';

export class EventBus implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  readonly events = {} as Events;
}
