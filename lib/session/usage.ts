import type { Context } from '../../decorators/context';

/** A request's count of uses. It is absent until the first. */
interface Counted {
  sessionUses?: number;
}

/** How often the app's code has read or written `ctx.session` on this request. */
export const sessionUses = (ctx: Context): number => (ctx as Counted).sessionUses ?? 0;

export function noteSessionUse(ctx: Context): void {
  (ctx as Counted).sessionUses = sessionUses(ctx) + 1;
}
