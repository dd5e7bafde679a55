import { ALLOW_ANONYMOUS } from '../../../../decorators/allow-anonymous';
import { AUTHORIZE } from '../../../../decorators/authorize';
import { lineageOf, usesOf, type Class } from '../../../../decorators/metadata';
import { UsageError } from '../../../../decorators/usage-error';
import type { Part } from '../../../core/container';
import type { Faults } from '../../../core/errors';

/** The static that marks `JobsDashboard`. */
export const DASHBOARD = Symbol('jobs dashboard');

/** A dashboard shows every payload, so who may see it has to be said on its own class, and not merely inherited. */
export function checkDashboards(parts: readonly Part[], faults: Faults): void {
  for (const part of parts.filter(({ Class }) => DASHBOARD in Class)) {
    const inherited = lineageOf(Object.getPrototypeOf(part.Class) as Class).length;
    const own = part.lineage
      .slice(inherited)
      .flat()
      .filter(({ on }) => on === 'class');
    if (usesOf(AUTHORIZE, own).length > 0 || usesOf(ALLOW_ANONYMOUS, own).length > 0) continue;
    faults.add(
      new UsageError(
        'RAVEL_DASHBOARD_UNGUARDED',
        `${part.where()} would show every job's payload to anyone. Put @authorize({ role: 'admin' }) or the like on that class, or @allowAnonymous if something else guards it.`,
      ),
    );
  }
}
