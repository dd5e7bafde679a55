import type { User } from '../../../decorators/authenticated';
import { UsageError } from '../../../decorators/usage-error';
import type { Container, Part } from '../../core/container';
import { isRavelError } from '../../core/errors';

const SIGNATURES = {
  serializeUser: 'serializeUser(user), which gives the id to keep in the session',
  deserializeUser: 'deserializeUser(id), which gives the user with that id',
  deserializeOrCreateUser: 'deserializeOrCreateUser(profile), which { allowRegistration: true } calls',
  verify: 'verify(providerName, ...credentials), which gives the user with those credentials',
  verifyToken: 'verifyToken(token), which gives the user with that bearer token',
};
type Method = keyof typeof SIGNATURES;

/** Calls the app's `@authconfig` Module, or the value that `app.override()` put in its place. */
export class Users {
  readonly #part: Part;
  readonly #config: Partial<Record<Method, (...args: unknown[]) => unknown>>;

  constructor(part: Part, container: Container) {
    this.#part = part;
    this.#config = container.bindings.get(part.name, 'Authentication uses').value() ?? {};
  }

  has(method: Method): boolean {
    return typeof this.#config[method] === 'function';
  }

  /** The id that represents the user in a session, from `serializeUser`. */
  async idOf(user: User): Promise<unknown> {
    const id = await this.#call('serializeUser', [user]);
    if ((id || id === 0) && !['bigint', 'function', 'symbol'].includes(typeof id)) return id;
    throw new UsageError(
      'RAVEL_AUTHCONFIG_RESULT',
      `${this.#part.where('serializeUser')} gave ${id ? `a ${typeof id}` : 'no id'}. Return what deserializeUser takes, as a string, a number or other JSON.`,
    );
  }

  /**
   * Calls one of the Module's lookup methods. A thrown 404 counts as no user, because a Model's `get` throws
   * one.
   */
  async find(method: Exclude<Method, 'serializeUser'>, ...args: unknown[]): Promise<User | undefined> {
    try {
      return (await this.#call(method, args)) || undefined;
    } catch (error) {
      // A thrown 401 counts as no user too, except from verify, whose message is meant for the client.
      const isAbsence =
        isRavelError(error) && (error.code === 404 || (error.code === 401 && method !== 'verify'));
      if (isAbsence) return undefined;
      throw error;
    }
  }

  #call(method: Method, args: unknown[]): unknown {
    if (this.has(method)) return this.#config[method]?.(...args);
    throw new UsageError(
      'RAVEL_AUTHCONFIG_INCOMPLETE',
      `The @authconfig ${this.#part.where()} needs a method ${SIGNATURES[method]}.`,
    );
  }
}
