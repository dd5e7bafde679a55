import type { User } from '../../../decorators/authenticated';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError } from '../../core/errors';
import { RECHECK, type Endpoint, type Handler, type Invocation, type Recheck } from '../../core/kernel';
import { withValues } from '../../core/unit-of-work';
import { ACROSS, valuesWith, type Tenancy } from './current-tenant';
import { faultOfTenant, isNoTenant, type Tenant } from './tenant-value';

/** The function that `@tenant` was given. */
export type Resolve = (ctx: Invocation) => unknown;

const UNRESOLVED: Tenancy = { noTenant: 'unresolved' };

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';

/** Any other error is a fault, such as a database that is down, after which the check is tried again. */
function isRefusal(error: unknown): boolean {
  const { code, status = code } = Object(error) as { code?: unknown; status?: unknown };
  return typeof status === 'number' && status >= 400 && status < 500;
}

/** Finds the tenant of one endpoint's callers. */
export class TenantResolver {
  readonly #resolve: Resolve;
  readonly #endpoint: Endpoint;

  constructor(resolve: Resolve, endpoint: Endpoint) {
    this.#resolve = resolve;
    this.#endpoint = endpoint;
  }

  /** Runs the rest of the chain in the caller's tenant. It makes no promise unless `resolve` does. */
  wrap(next: Handler): Handler {
    const enter = (ctx: Invocation & { [RECHECK]?: Recheck }, tenancy: Tenancy): ReturnType<Handler> => {
      ctx[RECHECK] = (user, passesRules) => this.#recheck(ctx, tenancy, user, passesRules);
      return withValues(valuesWith(tenancy), next, ctx);
    };
    return (ctx) => {
      const found = this.#find(ctx);
      return found instanceof Promise ? found.then((tenancy) => enter(ctx, tenancy)) : enter(ctx, found);
    };
  }

  #find(ctx: Invocation): Tenancy | Promise<Tenancy> {
    return withValues(valuesWith(ACROSS), this.#callResolve, ctx);
  }

  readonly #callResolve = (ctx: Invocation): Tenancy | Promise<Tenancy> => {
    const value = this.#resolve.call(undefined, ctx);
    if (isThenable(value)) return Promise.resolve(value).then((settled) => this.#tenancyOf(settled));
    return this.#tenancyOf(value);
  };

  #tenancyOf(value: unknown): Tenancy {
    if (isNoTenant(value)) return UNRESOLVED;
    const fault = faultOfTenant(value);
    if (!fault) return { tenant: value as Tenant };
    // Text and numbers may come from the client, as `Number(ctx.params.org)` does. Any other type is the app's mistake.
    if (typeof value === 'string' || typeof value === 'number')
      throw new ApplicationError.Access(`The request's tenant is not valid: it is ${fault}.`);
    const { part, member } = this.#endpoint;
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `@tenant on ${part.where(member)} got ${fault} from its function. Return the tenant's id, as text or a number.`,
    );
  }

  /** Whether the user, as just looked up, still has the tenant that the connection opened in, and passes its rules there. */
  async #recheck(
    ctx: Invocation,
    opening: Tenancy,
    user: User,
    passesRules: () => boolean | Promise<boolean>,
  ): Promise<boolean> {
    ctx.state.user = user;
    try {
      const { tenant } = await this.#find(ctx);
      if (tenant?.toString() !== opening.tenant?.toString()) return false;
    } catch (error) {
      if (isRefusal(error)) return false;
      throw error;
    }
    return withValues(valuesWith(opening), passesRules);
  }
}
