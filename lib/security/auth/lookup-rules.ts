import type { Context } from '../../../decorators/context';
import { pathOf, readable, RouteTree } from '../../http/server';
import { guardsOf } from './guards';
import type { AuthNeeds } from './needs';

/** What a request's route says about how its user is looked up. */
export interface LookupRules {
  readonly allowsRegistration: boolean;
  /** In milliseconds, or 0 for none. */
  readonly timeout: number;
}

/** The user is found before routing, so this looks ahead to the route, in an app whose routes differ. */
export function lookupRulesFinder({ http, deadlines }: AuthNeeds): (ctx: Context) => LookupRules {
  const usual: LookupRules = { allowsRegistration: false, timeout: deadlines.requestTimeout ?? 0 };
  const routes = http.routes
    .filter(({ isLacking }) => !isLacking)
    .map((route) => ({
      route,
      allowsRegistration: guardsOf(route.decorations).allowsRegistration,
      timeout: deadlines.timeoutOf(route) ?? 0,
    }));
  if (routes.every((each) => !each.allowsRegistration && each.timeout === usual.timeout)) return () => usual;

  const tree = new RouteTree<LookupRules>();
  for (const { route, ...rules } of routes) tree.add(route.verb, route.path, rules);
  return (ctx) => {
    try {
      return tree.find(ctx.method, readable(pathOf(ctx)).replace(/\/$/, ''), [])?.value ?? usual;
    } catch {
      // The path is malformed, and the router will answer 400.
      return usual;
    }
  };
}
