import { ISOLATION_LEVELS } from '../../decorators/transaction';
import { UsageError } from '../../decorators/usage-error';
import type { Level } from './level';
import { checkSupport, type Plan } from './plan';
import { Savepoint } from './savepoint';
import type { BeginOptions } from './source';
import { endedError, type Unit } from './unit';

const strength = (isolation: BeginOptions['isolation']): number =>
  ISOLATION_LEVELS.indexOf(isolation ?? 'read committed');

/** Brings an inner scope's providers into the unit, and under the savepoints that it is in. */
export async function connect({ sources, begin, asker }: Plan, level: Level): Promise<void> {
  const { unit } = level;
  const isolation = ISOLATION_LEVELS.findLast(
    (each) => each === begin.isolation || each === unit.options.isolation,
  );
  const options = { ...unit.options, isolation };
  for (const source of sources) {
    if (!level.live) break;
    let link = unit.linkOf(source);
    if (level instanceof Savepoint) checkSupport(source, { propagation: 'savepoint' }, asker);
    if (!link) {
      checkSupport(source, options, asker);
      link = await unit.enlist(source, options, asker);
    }
    if (level instanceof Savepoint) await level.cover(link, asker);
  }
  if (!level.live) throw endedError(asker);
}

/** A transaction's isolation is fixed when it begins, so an inner scope can't raise it. */
export function checkIsolation({ sources, begin: { isolation }, asker }: Plan, unit: Unit): void {
  if (!isolation || sources.every((each) => strength(unit.linkOf(each)?.isolation) >= strength(isolation)))
    return;
  throw new UsageError(
    'RAVEL_ISOLATION_MISMATCH',
    `${asker} asks for the isolation level '${isolation}' inside a transaction that began without it. Give the outermost scope that level too.`,
  );
}
