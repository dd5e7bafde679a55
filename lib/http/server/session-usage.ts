import type { Context } from '../../../decorators/context';

/** The count that is kept on `ctx`. It is absent until the session is first used. */
interface Counted {
  sessionUses?: number;
}

/**
 * How often the app's code has read or written `ctx.session` on this request. `@cache` doesn't store a
 * response whose handler raised the count.
 */
export const sessionUses = (ctx: Context): number => (ctx as Counted).sessionUses ?? 0;

export function noteSessionUse(ctx: Context): void {
  (ctx as Counted).sessionUses = sessionUses(ctx) + 1;
}
