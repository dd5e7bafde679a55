// A job is "restricted" if release 1.1 must leave it alone, because it couldn't honour its isolating value.
// Such a job is stored like any other, with two differences:
//
//   - Its name has a prefix. That release claims, and takes from BullMQ, only the names that it has handlers for.
//   - While it is scheduled or running, its time is far in the future. That release promotes and takes back the
//     jobs of every name, but only once their time has come.
//
// So an old replica still counts, lists, cancels and retries these jobs rightly.
import { createHash } from 'node:crypto';

/** No job's own name begins with a space. */
export const RESTRICTED_PREFIX = ' v2:';
/** About 30,000 years in milliseconds. Redis's scores are still exact with it. */
export const RESTRICTED_TIME_OFFSET = 1e15;
/** What is added to a scheduled or running job's time: for ordinary jobs, and for restricted ones. */
export const TIME_OFFSETS = [0, RESTRICTED_TIME_OFFSET] as const;

const MAX_STORED_LENGTH = 190;

/** A name with a prefix. If that is too long to store, a digest stands for the name. */
export function prefixedName(prefix: string, name: string): string {
  if (prefix.length + name.length <= MAX_STORED_LENGTH) return prefix + name;
  return `${prefix} ${createHash('sha256').update(name).digest('hex')}`;
}

export const restrictedName = (name: string): string => prefixedName(RESTRICTED_PREFIX, name);

export const isRestricted = (storedName: string): boolean => storedName.startsWith(RESTRICTED_PREFIX);

/** The names under which the jobs of one handler may be stored. */
export const storedNamesOf = (name: string): string[] => [name, restrictedName(name)];

/** For logs. A very long name stays a digest. */
export const withoutPrefix = (storedName: string): string =>
  isRestricted(storedName) ? storedName.slice(RESTRICTED_PREFIX.length) : storedName;
