import type { Host } from 'ravel/plugin';
import type { Engine } from './engine';

export function addGauges(host: Host, { queue, backend }: Engine): void {
  host.gauge({
    name: 'ravel.jobs.count',
    unit: '{job}',
    description: 'Stored jobs, by state.',
    async measure() {
      const counts = Object.entries(await queue.estimatedCounts());
      return counts.map(([state, value]) => ({ value, labels: { 'ravel.job.state': state } }));
    },
  });
  host.gauge({
    name: 'ravel.jobs.oldest_wait',
    unit: 's',
    description: 'How long the oldest job that is due has waited.',
    measure: async () => [{ value: (await backend.store.overview.longestWait()) / 1000 }],
  });
}
