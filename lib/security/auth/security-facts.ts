import type { JsonSchema } from '../../../decorators/doc';
import type { OperationFacts } from '../../core/kernel';
import type { Guards } from './guards';

/** The ways in which an app lets a caller say who they are. */
export interface SignInMethods {
  /** The session cookie's name. */
  readonly cookie: string;
  /** The `Authorization` schemes that reach `verifyToken`. */
  readonly schemes: readonly string[];
  /** Whether a provider takes `x-auth-token` with `x-auth-client`. */
  readonly takesTokenHeaders: boolean;
}

const apiKey = (place: string, name: string): JsonSchema => ({ type: 'apiKey', in: place, name });

/** OpenAPI's `http` type is for registered schemes, so tools are told to send any other one as a plain header. */
function securityScheme(name: string): Record<string, JsonSchema> {
  const scheme = name.toLowerCase();
  if (scheme === 'bearer' || scheme === 'basic') return { [scheme]: { type: 'http', scheme } };
  const description = `Send the token as "${name} <token>".`;
  return { [scheme.replace(/[^\w.-]/g, '_')]: { ...apiKey('header', 'Authorization'), description } };
}

/** What a route's guards add to its OpenAPI operation. */
export function securityFacts(
  guards: Guards,
  method: string,
  methods: SignInMethods,
): OperationFacts | undefined {
  if (!guards.needsUser && !guards.isUserOptional) return undefined;
  const security = [{ session: apiKey('cookie', methods.cookie) }, ...methods.schemes.map(securityScheme)];
  if (methods.takesTokenHeaders) {
    security.push({
      authToken: apiKey('header', 'x-auth-token'),
      authClient: apiKey('header', 'x-auth-client'),
    });
  }
  if (guards.isUserOptional) return { security: [...security, {}] };

  const refusals = [
    ...(guards.rules.length > 0 ? ['The user is not allowed to do this.'] : []),
    ...(method === 'get' ? [] : ['The session cookie was sent from an origin that is not trusted.']),
  ];
  const responses: OperationFacts['responses'] = {
    302: guards.redirects && { description: 'Nobody is signed in.', headers: { Location: 'string' } },
    // A token client gets a 401 even on a route that redirects browsers.
    401: { description: 'Nobody is signed in.' },
    403: refusals.length > 0 && { description: refusals.join(' ') },
    503: { description: 'The database or the store is busy, or down.' },
  };
  return { security, responses };
}
