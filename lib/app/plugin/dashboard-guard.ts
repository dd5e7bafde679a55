import { ALLOW_ANONYMOUS } from '../../../decorators/allow-anonymous';
import { AUTHORIZE } from '../../../decorators/authorize';
import { lineageOf, usesOf, type Class } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import type { Part } from '../../core/container';

function hasOwnGuard(part: Part): boolean {
  const inherited = lineageOf(Object.getPrototypeOf(part.Class) as Class).length;
  const own = part.lineage
    .slice(inherited)
    .flat()
    .filter(({ on }) => on === 'class');
  return usesOf(AUTHORIZE, own).length > 0 || usesOf(ALLOW_ANONYMOUS, own).length > 0;
}

/** An app-wide `@authenticated` would admit every user, so who may see a dashboard has to be said on its own class. */
export function unguardedDashboards(parts: readonly Part[], Base: Class, shows: string): UsageError[] {
  return parts
    .filter((part) => part.instance instanceof Base && !hasOwnGuard(part))
    .map(
      (part) =>
        new UsageError(
          'RAVEL_DASHBOARD_UNGUARDED',
          `${part.where()} would show ${shows} to anyone. Put @authorize({ role: 'admin' }) or the like on that class, or @allowAnonymous if something else guards it.`,
        ),
    );
}
