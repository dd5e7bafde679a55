// Missed ticks are made up for only if the schedule was in force when they fell. So beside each job's last tick,
// the store has two more entries: a digest of its schedule, and the time since which it has had that schedule.
import { createHash } from 'node:crypto';
import type { JobHandler } from '../handlers';
import type { JobUpkeep } from '../storage/job-store';
import { prefixedName } from '../storage/stored-name';

const NO_SCHEDULE = 0;

// No job's own name begins with a space.
const digestEntry = (name: string): string => prefixedName(' schedule.v1:', name);
const sinceEntry = (name: string): string => prefixedName(' since.v1:', name);
const isJobName = (entry: string): boolean => !entry.startsWith(' ');

/** A number, since that is what the store holds. */
function digestOf({ settings: { cron, timezone = 'UTC' } }: JobHandler): number {
  if (cron === undefined) return NO_SCHEDULE;
  const text = `${cron.trim().toLowerCase().split(/\s+/).join(' ')} ${timezone}`;
  return createHash('sha256').update(text).digest().readUIntBE(0, 5) + 1;
}

/** Records the schedules of all the app's handlers. It gives the time since which each has been in force. */
export async function recordSchedules(
  upkeep: JobUpkeep,
  handlers: readonly JobHandler[],
): Promise<Map<string, number>> {
  const { entries, now } = await upkeep.readTicks();
  // A job that has ticked before, and has no schedule or no handler in this app, is switched off.
  const digests = new Map([...entries.keys()].filter(isJobName).map((name) => [name, NO_SCHEDULE]));
  for (const handler of handlers) if (handler.schedule) digests.set(handler.name, digestOf(handler));

  const changes = new Map<string, number>();
  const since = new Map<string, number>();
  for (const [name, digest] of digests) {
    const stored = entries.get(digestEntry(name));
    if (stored !== digest) changes.set(digestEntry(name), digest);
    // Release 1.1 stored no digest. Its schedule is taken to be the same, so that the upgrade loses no tick.
    const isChanged = stored !== undefined && stored !== digest;
    if (isChanged) changes.set(sinceEntry(name), now);
    since.set(name, isChanged ? now : (entries.get(sinceEntry(name)) ?? 0));
  }
  if (changes.size > 0) await upkeep.writeTicks(changes);
  return since;
}
