import { setTimeout as sleep } from 'node:timers/promises';

/** The replicas' 'jobs lease'. It is short, so that a pause outlasts it and a dead worker's jobs come back soon. */
export const JOBS_LEASE = 1500;

const restartAfter =
  (signal) =>
  async ({ replicas, random }) => {
    const replica = random.pick(replicas);
    await replica.end(signal);
    await replica.start();
  };

/** Each fault resolves once it has been mended. Signals go only to processes that the run itself started. */
export const FAULTS = {
  SIGKILL: restartAfter('SIGKILL'),
  SIGTERM: restartAfter('SIGTERM'),
  async SIGSTOP({ replicas, random }) {
    const replica = random.pick(replicas);
    replica.signal('SIGSTOP');
    await sleep(random.between(JOBS_LEASE, 2 * JOBS_LEASE));
    replica.signal('SIGCONT');
  },
  'connections cut': ({ proxy }) => proxy.cutAll(),
  'commits cut': ({ proxy }) => proxy.cutCommits(10),
  async 'Redis killed'({ redis, random }) {
    await redis.stop();
    await sleep(random.between(200, 1500));
    // It comes back empty.
    await redis.start();
  },
  async 'Redis frozen'({ redis, random }) {
    redis.freeze();
    await sleep(random.between(500, 2500));
    redis.thaw();
  },
};

/** The names of `count` faults. Every kind comes once before any kind comes again. */
export function scheduleOf(count, random) {
  const names = [];
  while (names.length < count) names.push(...random.shuffled(Object.keys(FAULTS)));
  return names.slice(0, count);
}
