import type { Context } from '../../../decorators/context';
import { pathOf, readable, RouteTree } from '../../http/server';
import type { Endpoint } from '../../core/kernel';
import { identified, LOOKUP_ENDPOINT } from './current-user';
import { guardsOf } from './guards';
import type { AuthNeeds } from './needs';

/** What a request's endpoint says about how its user is looked up. */
export interface LookupRules {
  readonly allowsRegistration: boolean;
  /** In milliseconds, or 0 for none. */
  readonly timeout: number;
}

/** The user is found before routing, so this looks ahead to the route, in an app whose routes differ. */
export function lookupRulesFinder({ http, deadlines }: AuthNeeds): (ctx: Context) => LookupRules {
  const usual: LookupRules = { allowsRegistration: false, timeout: deadlines.requestTimeout ?? 0 };
  const rulesOf = (endpoint: Endpoint): LookupRules => ({
    allowsRegistration: guardsOf(endpoint.decorations).allowsRegistration,
    timeout: deadlines.timeoutOf(endpoint) ?? 0,
  });
  const routes = http.routes.filter(({ isLacking }) => !isLacking);
  const areAllUsual = routes
    .map(rulesOf)
    .every(({ allowsRegistration, timeout }) => !allowsRegistration && timeout === usual.timeout);
  const tree = new RouteTree<LookupRules>();
  if (!areAllUsual) for (const route of routes) tree.add(route.verb, route.path, rulesOf(route));

  return (ctx) => {
    const endpoint = identified(ctx)[LOOKUP_ENDPOINT];
    if (endpoint) return rulesOf(endpoint);
    if (areAllUsual) return usual;
    try {
      return tree.find(ctx.method, readable(pathOf(ctx)).replace(/\/$/, ''), [])?.value ?? usual;
    } catch {
      // The path is malformed, and the router will answer 400.
      return usual;
    }
  };
}
