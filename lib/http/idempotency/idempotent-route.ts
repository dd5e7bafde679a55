import { createHash } from 'node:crypto';
import type { Context } from '../../../decorators/context';
import type { IdempotencyPolicy } from '../../../decorators/idempotent';
import { BODY } from '../../../decorators/body';
import { lastOf } from '../../../decorators/metadata';
import { ApplicationError, RavelError } from '../../core/errors';
import { HandlerHeaders, hasBefore, isWrite, type Handler, type Route } from '../server';
import { fingerprintOf, type Fingerprint } from './fingerprint';
import { InFlightKeys, type KeyHold } from './in-flight';
import { decodeRow, encodeRow } from './key-row';
import type { KeyTable } from './key-table';
import type { IdempotencyNeeds } from './needs';
import { parseKey } from './request-key';
import { recordResponse, replayResponse } from './stored-response';
import type { Sweeper } from './sweeper';

/** What the stages know of a request that has a key. */
interface KeyedRequest {
  readonly key: string;
  readonly fingerprint: Fingerprint;
  /** The key's row, once it is certain who the caller is. */
  id?: string;
  hold?: KeyHold;
}

/** The three stages of `@idempotent` on one route, from the outermost. */
export class IdempotentRoute {
  readonly #needs: IdempotencyNeeds;
  readonly #table: KeyTable;
  readonly #sweeper: Sweeper;
  readonly #route: Route;
  readonly #policy: IdempotencyPolicy;
  readonly #requests = new WeakMap<Context, KeyedRequest>();
  readonly #inFlight = new InFlightKeys();

  constructor(
    needs: IdempotencyNeeds,
    { table, sweeper }: { table: KeyTable; sweeper: Sweeper },
    route: Route,
    policy: IdempotencyPolicy,
  ) {
    this.#needs = needs;
    this.#table = table;
    this.#sweeper = sweeper;
    this.#route = route;
    this.#policy = policy;
  }

  /** Reads the key and hashes the request, before middleware can change the body or a transaction begins. */
  readingKey(next: Handler): Handler {
    const options = lastOf(BODY, this.#route.decorations) || undefined;
    const limit = options?.limit ?? this.#needs.parameters.get<number>('body limit');
    const withKey = async (ctx: Context, key: string): Promise<unknown> => {
      this.#requests.set(ctx, { key, fingerprint: await fingerprintOf(ctx, limit) });
      if (!this.#table.tables.isReady) await this.#table.tables.ensure();
      this.#sweeper.start();
      return next(ctx);
    };
    return (ctx) => {
      const header = ctx.req.headers['idempotency-key'];
      if (!isWrite(ctx.method)) return next(ctx);
      if (header !== undefined) return withKey(ctx, parseKey(String(header)));
      if (!this.#policy.required) return next(ctx);
      throw new ApplicationError.IllegalValue(
        'This request needs an Idempotency-Key header, such as a UUID.',
      );
    };
  }

  /** Answers 409 to a repeat of a request that this process is running, without waiting for a connection. */
  refusingOverlap(next: Handler): Handler {
    const holding = async (ctx: Context, request: KeyedRequest): Promise<void> => {
      const id = hasBefore(this.#route)
        ? await this.#provisionalId(ctx, request)
        : (request.id = await this.#idOf(ctx, request));
      if (id !== undefined) request.hold = await this.#inFlight.hold(id);
      try {
        await next(ctx);
      } finally {
        request.hold?.release();
      }
    };
    return (ctx) => {
      const request = this.#requests.get(ctx);
      return request ? holding(ctx, request) : next(ctx);
    };
  }

  /** Inside the transaction: replays the stored response, or runs the handler and stores its response. */
  replaying(next: Handler): Handler {
    const serve = async (ctx: Context, request: KeyedRequest): Promise<void> => {
      // A handler that outlives its deadline never returns, but its transaction does end.
      this.#needs.transactions.afterEnd(() => request.hold?.release());
      const id = request.id ?? (await this.#idOf(ctx, request));
      const stored = await this.#table.reserve(id);
      if (!stored) return this.#runFirst(ctx, id, request, next);
      request.hold?.release();
      const answer = decodeRow(stored, request.fingerprint);
      if (answer) return replayResponse(ctx, answer);
      throw new RavelError(
        'This Idempotency-Key was used for another path, query or body. Use a new key.',
        422,
      );
    };
    return (ctx) => {
      const request = this.#requests.get(ctx);
      return request ? serve(ctx, request) : next(ctx);
    };
  }

  async #runFirst(
    ctx: Context,
    id: string,
    { fingerprint, hold }: KeyedRequest,
    next: Handler,
  ): Promise<void> {
    const { transactions } = this.#needs;
    const headers = new HandlerHeaders(ctx.res);
    const save = async (): Promise<void> => {
      const where = `@idempotent on ${this.#route.part.where(this.#route.member)}`;
      const response = await recordResponse(ctx, headers, where);
      await this.#table.save(id, encodeRow(fingerprint, response), Math.ceil(this.#policy.expire * 1000));
    };
    hold?.markRunning();
    // `@before` middleware may catch either error and go on to commit. The handler's writes must not then be
    // committed without their key.
    try {
      await next(ctx);
    } catch (error) {
      transactions.beforeCommit(save);
      throw error;
    }
    await save().catch((error: Error) => {
      transactions.beforeCommit(() => Promise.reject(error));
      throw error;
    });
  }

  /**
   * `@before` middleware runs inside the transaction, and may set the user or what `scope` reads. So an id that
   * is worked out before the transaction could mistake two callers for one. Such an id is used only where
   * transactions run one at a time, since a repeat could otherwise learn nothing until the first had ended.
   */
  async #provisionalId(ctx: Context, request: KeyedRequest): Promise<string | undefined> {
    const isSerial = this.#table.provider.dialect === 'sqlite' || this.#needs.transactions.isSandboxed;
    if (!isSerial) return undefined;
    const { cookie, authorization } = ctx.req.headers;
    const withoutScope = (): string => JSON.stringify([ctx.host, cookie, authorization, request.key]);
    return this.#idOf(ctx, request).catch(withoutScope);
  }

  async #idOf(ctx: Context, { key }: KeyedRequest): Promise<string> {
    const scope = await this.#policy.scope?.(ctx);
    const parts = [ctx.host.toLowerCase(), this.#route.name, scope, await this.#callerOf(ctx), key];
    const text = JSON.stringify(parts, (_, value: unknown) =>
      typeof value === 'bigint' ? String(value) : value,
    );
    return createHash('sha256').update(text).digest('hex');
  }

  async #callerOf(ctx: Context): Promise<unknown> {
    const { user } = ctx.state;
    const { authorization } = ctx.req.headers;
    if (!user) return { authorization };
    // An app that takes only tokens, or sets the user in its own middleware, may have no serializeUser.
    const id = (await this.#needs.auth.serializedUser(user)) ?? (user as { id?: unknown }).id;
    if (id !== undefined && id !== null) return { id };
    return authorization === undefined ? { user } : { authorization };
  }
}
