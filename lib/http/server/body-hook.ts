import type { Context } from '../../../decorators/context';

/** The key of a method that a body may have, to set its own status and headers when it becomes `ctx.body`. */
export const ON_BODY_SET = Symbol.for('ravel.onBodySet');

export function callBodyHook(body: unknown, ctx: Context): void {
  (body as { [ON_BODY_SET]?(ctx: Context): void } | null | undefined)?.[ON_BODY_SET]?.(ctx);
}
