// Works out a key's row id, which says whose key it is. Release 1.1 looks for the same ids, so the form must not change.
import { createHash } from 'node:crypto';
import type { IdempotencyPolicy } from '../../../decorators/idempotent';
import { UsageError } from '../../../decorators/usage-error';
import type { Endpoint, Invocation } from '../../core/kernel';
import { isolationKey } from '../../core/unit-of-work';
import type { IdempotencyNeeds } from './needs';
import type { Protocol } from './protocol';

export type IdOf<I> = (ctx: I, key: string) => Promise<string>;

export function idMaker<I extends Invocation>(
  { auth }: IdempotencyNeeds,
  endpoint: Endpoint,
  policy: IdempotencyPolicy,
  protocol: Protocol<I>,
): IdOf<I> {
  async function defaultCaller(ctx: I): Promise<unknown> {
    const { user } = ctx.state;
    const authorization = protocol.header(ctx, 'authorization');
    if (!user) return { authorization };
    // An app that takes only tokens, or sets the user in its own middleware, may have no serializeUser.
    const id = (await auth.serializedUser(user)) ?? (user as { id?: unknown }).id;
    if (id !== undefined && id !== null) return { id };
    return authorization === undefined ? { user } : { authorization };
  }

  async function namedCaller(ctx: I): Promise<unknown> {
    const caller = await policy.caller?.(ctx);
    if (['string', 'number', 'bigint'].includes(typeof caller)) return { caller: String(caller) };
    // Going on would make one caller of everybody for whom the function gives nothing.
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `@idempotent on ${endpoint.part.where(endpoint.member)} got ${caller === null ? 'null' : typeof caller} from \`caller\`. Return text, such as the user's id.`,
    );
  }

  return async (ctx, key) => {
    const isolation = isolationKey();
    const scope = await policy.scope?.(ctx);
    const host = policy.caller ? null : protocol.host(ctx).toLowerCase();
    const caller = await (policy.caller ? namedCaller(ctx) : defaultCaller(ctx));
    const parts = [host, endpoint.name, scope, caller, key];
    if (isolation) parts.push(isolation);
    const text = JSON.stringify(parts, (_, value: unknown) =>
      typeof value === 'bigint' ? String(value) : value,
    );
    return createHash('sha256').update(text).digest('hex');
  };
}
