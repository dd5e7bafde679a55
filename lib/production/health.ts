import { servedPath } from '../config/types';
import type { Handler } from '../http/handler';
import type { Runtime } from '../runtime';

/** Serves the health endpoints, when `health path` is set. */
export class Health {
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    runtime.parameters.register({ 'health path': { type: servedPath, default: false } });
  }

  layer(next: Handler): Handler {
    const base = this.#runtime.parameters.get<string | false | undefined>('health path');
    if (!base) return next;
    const { healthLayer } = require('./health-layer') as typeof import('./health-layer');
    return healthLayer(this.#runtime, base, next);
  }
}
