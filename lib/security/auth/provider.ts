import type { Router } from '@koa/router';
import type { User } from '../../../decorators/authenticated';
import type { Context, State } from '../../../decorators/context';
import { ApplicationError } from '../../core/errors';
import type { Logger } from '../../core/logging';
import { needsOf, type App as Ravel, type Kernel } from '../../core/kernel';
import type { RateLimits } from '../rate-limits';

interface Needs extends Pick<Kernel, 'status'> {
  readonly auth: { readonly providers: AuthenticationProvider[] };
  readonly rateLimits: RateLimits;
}

/** The @koa/router that a provider adds its routes to. */
export type ProviderRouter = Router<State, Context>;

/** A Passport verify callback: `verify(...credentials, done)`. It asks the `@authconfig` Module. */
export type Verify = (...credentialsAndDone: unknown[]) => void;

type PassportMiddleware = (ctx: Context, next: () => Promise<unknown>) => Promise<unknown>;
type Outcome = (error: Error | null, user?: User | false, info?: unknown) => unknown;

/** The app's own koa-passport instance. */
export interface Passport {
  use(strategy: object): this;
  use(name: string, strategy: object): this;
  authenticate(strategy: string | string[] | object, outcome: Outcome): PassportMiddleware;
  authenticate(strategy: string | string[] | object, options?: object, outcome?: Outcome): PassportMiddleware;
}

/** A count of attempts for each key, shared by all replicas. */
export interface AttemptLimiter {
  /** Counts one. Over the limit it rejects with a 429, and with Redis down with a 503. */
  consume(key: string): Promise<void>;
  /** Takes one back. */
  refund(key: string): Promise<void>;
}

/** A way of signing in. Constructing one adds it to the app. */
export abstract class AuthenticationProvider {
  readonly ravelInstance: Ravel;
  readonly ApplicationError = ApplicationError;
  #log: Logger | undefined;

  /** What the `@authconfig` Module's `verify` gets first. */
  abstract readonly name: string;

  constructor(app: Ravel) {
    const { status, auth } = needsOf<Needs>(app, new.target.name);
    status.assertOpen(`new ${new.target.name}(app)`);
    this.ravelInstance = app;
    auth.providers.push(this);
  }

  /** A logger under the provider's name. */
  get log(): Logger {
    return this.#log ?? this.ravelInstance.log.getLogger(this.name || this.constructor.name);
  }

  set log(log: Logger) {
    this.#log = log;
  }

  /** Adds a strategy to Passport, and routes to the router. It is called once, in `init()`. */
  init(_router: ProviderRouter, _passport: Passport, _verify: Verify): void | Promise<void> {}

  /** Whether it takes the tokens of clients that send this `x-auth-client`. */
  handlesClient(_client: string): boolean {
    return false;
  }

  /** The profile behind an `x-auth-token`, and for how many seconds to trust it. It rejects a bad token. */
  credentialToProfile(_token: string, _client: string): Promise<{ profile: object; expiry?: number }> {
    const message = `The provider '${this.name}' has no credentialToProfile(token, client).`;
    return Promise.reject(new ApplicationError.NotImplemented(message));
  }

  /** Allows each key `limit` attempts in `per` seconds. `name` tells the provider's limiters apart. */
  protected limiter(name: string, { limit, per }: { limit: number; per: number }): AttemptLimiter {
    const { rateLimits } = needsOf<Needs>(this.ravelInstance, this.name);
    return rateLimits.limiter({ name: `sign-in ${this.name} ${name}`, limit, per });
  }
}
