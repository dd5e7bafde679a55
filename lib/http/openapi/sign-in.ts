// A sign-in provider mounts plain Koa routes, which carry no schemas. So its operations are described from the
// parameters that say where they are: '<name> auth path', '<name> logout path' and '<name> options'.
import type { Kernel } from '../../core/kernel';
import { joinPaths, type Http } from '../server';
import type { Components } from './components';
import { failure } from './responses';
import type { Method, Operation } from './types';

export const SIGN_IN_TAG = 'Sign-in';

export interface SignInOperation {
  readonly path: string;
  readonly method: Method;
  readonly operation: Operation;
}

interface FieldNames {
  usernameField?: string;
  passwordField?: string;
}

function passwordLogin(fields: FieldNames | undefined, components: Components): Omit<Operation, 'tags'> {
  const { usernameField = 'username', passwordField = 'password' } = fields ?? {};
  const schema = {
    type: 'object',
    properties: {
      [usernameField]: { type: 'string' },
      [passwordField]: { type: 'string', format: 'password' },
    },
    required: [usernameField, passwordField],
  };
  return {
    operationId: 'login',
    summary: 'Sign in',
    description: 'Sets the session cookie, which a browser then sends with each request.',
    requestBody: { required: true, content: { 'application/json': { schema } } },
    responses: {
      204: { description: 'The user is signed in.' },
      401: failure('The username or the password is wrong.', components),
      429: failure('There have been too many attempts.', components),
      default: failure('Any other error.', components),
    },
  };
}

function logout(components: Components): Omit<Operation, 'tags'> {
  return {
    operationId: 'logout',
    summary: 'Sign out',
    responses: {
      204: { description: 'Nobody is signed in.' },
      default: failure('Any other error.', components),
    },
  };
}

function redirectLogin(name: string, url: string): Omit<Operation, 'tags'> {
  return {
    operationId: 'login',
    summary: `Sign in with ${name}`,
    description: `This leads to another site, so a script can't call it. [Open it in the browser](<${url}>), and come back.`,
    responses: { 302: { description: "To the provider's sign-in page." } },
  };
}

/** The operations that sign a user in and out. */
export function signInOperations(
  { parameters, http }: Pick<Kernel, 'parameters'> & { readonly http: Http },
  components: Components,
): SignInOperation[] {
  const found: SignInOperation[] = [];
  const valueOf = (name: string): unknown =>
    parameters.definitions.has(name) ? parameters.get(name) : undefined;

  for (const parameter of parameters.definitions.keys()) {
    const name = /^(.+) auth path$/.exec(parameter)?.[1];
    const loginPath = name && valueOf(parameter);
    if (typeof loginPath !== 'string') continue;
    const add = (method: Method, path: string, operation: Omit<Operation, 'tags'>): void => {
      const operationId = `${name}.${operation.operationId}`;
      found.push({
        method,
        path: joinPaths(path),
        operation: { ...operation, operationId, tags: [SIGN_IN_TAG] },
      });
    };
    const logoutPath = valueOf(`${name} logout path`);
    if (valueOf(`${name} auth callback path`)) {
      add('get', loginPath, redirectLogin(name as string, http.publicPath(joinPaths(loginPath))));
    } else if (typeof logoutPath === 'string') {
      add('post', loginPath, passwordLogin(valueOf(`${name} options`) as FieldNames | undefined, components));
      add('post', logoutPath, logout(components));
    }
  }
  return found;
}
