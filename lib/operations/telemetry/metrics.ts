import type {
  Histogram,
  Meter,
  ObservableCallback,
  ObservableGauge,
  ObservableResult,
} from '@opentelemetry/api';
import { messageOf } from '../../core/errors';
import type { Diagnostics, Features, Gauge, Tracer } from '../../core/kernel';
import type { Logger } from '../../core/logging';

/** The boundaries that the semantic conventions advise, in seconds. The SDK's own suit milliseconds. */
const DURATION_BOUNDARIES = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

export const durationHistogram = (meter: Meter, name: string, description: string): Histogram =>
  meter.createHistogram(name, {
    unit: 's',
    description,
    advice: { explicitBucketBoundaries: DURATION_BOUNDARIES },
  });

/** Turns what the features report into metrics. */
export function countReports(meter: Meter, diagnostics: Diagnostics): void {
  const waits = durationHistogram(
    meter,
    'db.client.connection.wait_time',
    'The time it took to obtain an open connection from the pool.',
  );
  diagnostics
    .channel('connection wait')
    .subscribe(({ provider, ms }) => waits.record(ms / 1000, { 'db.client.connection.pool.name': provider }));

  for (const [channel, name, description] of [
    ['rollback', 'ravel.transaction.rollbacks', 'Transactions that were rolled back.'],
    ['retry', 'ravel.transaction.retries', 'Transactions that were run again after a conflict.'],
  ] as const) {
    const counter = meter.createCounter(name, { unit: '{transaction}', description });
    diagnostics
      .channel(channel)
      .subscribe(({ providers }) => counter.add(1, { 'ravel.providers': providers.join() }));
  }

  const lookups = meter.createCounter('ravel.cache.lookups', {
    unit: '{lookup}',
    description: 'Lookups in the response cache.',
  });
  diagnostics
    .channel('cache lookup')
    .subscribe(({ route, isHit }) =>
      lookups.add(1, { 'ravel.route': route, 'ravel.cache.result': isHit ? 'hit' : 'miss' }),
    );

  const refusals = meter.createCounter('ravel.overload.refusals', {
    unit: '{refusal}',
    description: 'Work that was refused for want of capacity.',
  });
  diagnostics
    .channel('overload')
    .subscribe(({ resource }) => refusals.add(1, { 'ravel.resource': resource }));
}

/** Reads the features' gauges whenever the SDK collects, while the app is running. */
export class Gauges {
  readonly #meter: Meter;
  readonly #features: Pick<Features, 'all'>;
  readonly #tracer: Tracer;
  readonly #log: Logger;
  readonly #callbacks = new Map<ObservableCallback, ObservableGauge>();

  constructor(meter: Meter, features: Pick<Features, 'all'>, tracer: Tracer, log: Logger) {
    this.#meter = meter;
    this.#features = features;
    this.#tracer = tracer;
    this.#log = log;
  }

  start(): void {
    for (const gauge of this.#features.all.flatMap((feature) => feature.gauges?.() ?? [])) {
      const { name, unit, description } = gauge;
      const instrument = this.#meter.createObservableGauge(name, { unit, description });
      const callback: ObservableCallback = (result) => this.#observe(gauge, result);
      instrument.addCallback(callback);
      this.#callbacks.set(callback, instrument);
    }
  }

  stop(): void {
    for (const [callback, instrument] of this.#callbacks) instrument.removeCallback(callback);
    this.#callbacks.clear();
  }

  async #observe(gauge: Gauge, result: ObservableResult): Promise<void> {
    try {
      for (const { value, labels } of await this.#tracer.untraced(() => gauge.measure()))
        result.observe(value, labels);
    } catch (error) {
      // An outage is logged by whatever else it stops.
      this.#log.debug('A gauge could not be read: %s', messageOf(error));
    }
  }
}
