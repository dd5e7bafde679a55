import type { User } from '../../../decorators/authenticated';
import type { AuthorizeCheck, AuthorizeValues } from '../../../decorators/authorize';
import type { Context } from '../../../decorators/context';
import type { Decoration } from '../../../decorators/metadata';
import { ApplicationError } from '../../core/errors';
import type { Handler } from '../../http/server';
import type { Endpoint, Recheck } from '../../core/kernel';
import { guardsOf } from './guards';

function checkOf(rule: AuthorizeCheck | AuthorizeValues): AuthorizeCheck {
  if (typeof rule === 'function') return rule;
  const wanted = Object.entries(rule);
  return (user) =>
    wanted.every(([key, value]) => {
      const held = (user as Record<string, unknown>)[key];
      return held === value || (Array.isArray(held) && held.includes(value));
    });
}

/** The checks of every `@authorize` that applies to a route, the class's first. */
export const checksOf = (endpoint: Endpoint): AuthorizeCheck[] =>
  guardsOf(endpoint.decorations).rules.map(checkOf);

/** Whether the user passes every check. It makes no promise unless a check does. */
export function passes(
  checks: readonly AuthorizeCheck[],
  ctx: Context,
  user: User,
): boolean | Promise<boolean> {
  for (const [index, check] of checks.entries()) {
    const verdict = check(user, ctx);
    if (typeof (verdict as Partial<Promise<boolean>> | undefined)?.then === 'function') {
      return Promise.resolve(verdict).then(
        (isPassed) => !!isPassed && passes(checks.slice(index + 1), ctx, user),
      );
    }
    if (!verdict) return false;
  }
  return true;
}

/** The test that an open connection's user has to keep passing. */
export function testOf(
  checks: readonly AuthorizeCheck[],
  ctx: Context,
  recheck: Recheck | undefined,
): (user: User) => boolean | Promise<boolean> {
  if (!recheck) return (user) => passes(checks, ctx, user);
  return (user) => recheck(user, () => passes(checks, ctx, user));
}

/** Whether the request's user would pass the `@authenticated` and `@authorize` among these decorations. */
export function passesGuards(decorations: readonly Decoration[], ctx: Context): boolean | Promise<boolean> {
  const { needsUser, rules } = guardsOf(decorations);
  if (!needsUser) return true;
  return !!ctx.state.user && passes(rules.map(checkOf), ctx, ctx.state.user);
}

/** Gives 403 to a user who fails a check. */
export function authorizing(checks: readonly AuthorizeCheck[], next: Handler): Handler {
  const decide = (ctx: Context, isAllowed: boolean): ReturnType<Handler> => {
    if (!isAllowed) throw new ApplicationError.Access('You are not allowed to do this.');
    return next(ctx);
  };
  return (ctx) => {
    const verdict = passes(checks, ctx, ctx.state.user as User);
    return typeof verdict === 'boolean'
      ? decide(ctx, verdict)
      : verdict.then((isAllowed) => decide(ctx, isAllowed));
  };
}
