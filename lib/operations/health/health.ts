import { servedPath } from '../../core/config';
import type { Handler } from '../../http/server';
import type { Feature, Kernel, Layer } from '../../core/kernel';
import type { HealthNeeds } from './health-layer';

type Needs = HealthNeeds & Pick<Kernel, 'parameters'>;

/** Serves the health endpoints, when `health path` is set. */
export class Health implements Feature {
  readonly #needs: Needs;

  readonly parameters = { 'health path': { type: servedPath, default: false } };
  readonly layers: Layer[] = [{ place: 'probes', wrap: (next) => this.#wrap(next) }];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  #wrap(next: Handler): Handler {
    const base = this.#needs.parameters.get<string | false | undefined>('health path');
    if (!base) return next;
    const { healthLayer } = require('./health-layer') as typeof import('./health-layer');
    return healthLayer(this.#needs, base, next);
  }
}
