import type { BatchObservableResult, Histogram, Meter, ObservableGauge } from '@opentelemetry/api';
import { messageOf } from '../../core/errors';
import type { Diagnostics, Features, Measurement, Tracer } from '../../core/kernel';
import type { Logger } from '../../core/logging';

/** The boundaries that the semantic conventions advise, in seconds. The SDK's own suit milliseconds. */
const DURATION_BOUNDARIES = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

const GAUGES: Record<Measurement['name'], { unit: string; description: string }> = {
  'ravel.jobs.count': { unit: '{job}', description: 'Stored jobs, by state.' },
  'ravel.jobs.oldest_wait': { unit: 's', description: 'How long the oldest job that is due has waited.' },
  'ravel.sockets.open': { unit: '{socket}', description: 'Open sockets in this process.' },
  'ravel.streams.open': { unit: '{stream}', description: 'Open event streams in this process.' },
};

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

/** Asks the features for the values of their gauges whenever the SDK collects, while the app is running. */
export class Gauges {
  readonly #meter: Meter;
  readonly #gauges = new Map<string, ObservableGauge>();
  readonly #observe: (result: BatchObservableResult) => Promise<void>;

  constructor(meter: Meter, features: Pick<Features, 'all'>, tracer: Tracer, log: Logger) {
    this.#meter = meter;
    for (const [name, options] of Object.entries(GAUGES))
      this.#gauges.set(name, meter.createObservableGauge(name, options));
    this.#observe = async (result) => {
      const measuring = features.all.map(async (feature) => {
        try {
          for (const { name, value, labels } of (await tracer.untraced(() => feature.measure?.())) ?? [])
            result.observe(this.#gauges.get(name) as ObservableGauge, value, labels);
        } catch (error) {
          // An outage is logged by whatever else it stops, and the other gauges are still wanted.
          log.debug('A gauge could not be read: %s', messageOf(error));
        }
      });
      await Promise.all(measuring);
    };
  }

  start(): void {
    this.#meter.addBatchObservableCallback(this.#observe, [...this.#gauges.values()]);
  }

  stop(): void {
    this.#meter.removeBatchObservableCallback(this.#observe, [...this.#gauges.values()]);
  }
}
