import type { Http } from '../../http/server';
import { hasTrait, type Feature, type Kernel, type Layer, type Step } from '../../core/kernel';
import { hasSdk, loadApi } from './api';
import type { Instrumentation } from './instrumentation';

interface Needs extends Pick<Kernel, 'app' | 'logs' | 'features' | 'diagnostics'> {
  readonly http: Pick<Http, 'koa'>;
}

/** Reports spans and metrics to OpenTelemetry, in an app that registered an SDK before `init()`. */
export class Telemetry implements Feature {
  readonly #needs: Needs;
  #active: Instrumentation | undefined;

  readonly layers: Layer[] = [
    { place: 'exchange', wrap: (next) => this.#active?.requests.wrap(next) ?? next },
  ];
  readonly steps: Step[] = [
    {
      name: 'trace',
      place: 'trace',
      requires: ['result'],
      isUnlisted: true,
      // A route's span is made by the layer, which is around its response too.
      wrap: (endpoint, next) =>
        this.#active && !hasTrait(endpoint, 'response') ? this.#active.consumers.wrap(endpoint, next) : next,
    },
  ];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  prepare(): void {
    if (!hasSdk()) return;
    const { app, logs, http } = this.#needs;
    const api = loadApi(app);
    if (!api) {
      return logs.root.warn(
        "An OpenTelemetry SDK is registered, but Ravel can't load its API, and reports nothing. Run: npm install @opentelemetry/api",
      );
    }
    const { instrument } = require('./instrumentation') as typeof import('./instrumentation');
    this.#active = instrument(api, { ...this.#needs, koa: http.koa });
  }

  start(): void {
    this.#active?.gauges.start();
  }

  beginClosing(): void {
    this.#active?.gauges.stop();
  }
}
