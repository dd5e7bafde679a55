import type { IdempotencyPolicy } from '../../../decorators/idempotent';
import type { Endpoint, Handler, Invocation } from '../../core/kernel';
import { isolationKey } from '../../core/unit-of-work';
import { hasBefore, type Route } from '../server';
import type { Fingerprint } from './fingerprint';
import { InFlightKeys, type KeyHold } from './in-flight';
import { idMaker, type IdOf } from './key-id';
import { answerIn, encodeRow, isSameRequest, type KeyRow } from './key-row';
import type { KeyTable } from './key-table';
import type { IdempotencyNeeds } from './needs';
import { MAX_BODY_BYTES, unstorable, type Protocol } from './protocol';
import { checkKey, missingKey, parseKey, reusedKey } from './request-key';
import type { Sweeper } from './sweeper';

/** What the stages know of a request or a message that has a key. */
interface KeyedRequest {
  readonly key: string;
  readonly fingerprint: Fingerprint;
  /** This process's hold on the key, and the isolation key under which it was taken. */
  held?: { readonly hold: KeyHold; readonly isolation: string; readonly id: string | undefined };
  /** What the table said in the current attempt. With no row, the key is new and has been reserved. */
  lookup?: { readonly id: string; readonly isolation: string; readonly row: KeyRow | undefined } | undefined;
}

/** The stages of `@idempotent` on one route or socket message, from the outermost. */
export class IdempotentEndpoint<I extends Invocation> {
  readonly #needs: IdempotencyNeeds;
  readonly #table: KeyTable;
  readonly #sweeper: Sweeper;
  readonly #policy: IdempotencyPolicy;
  readonly #protocol: Protocol<I>;
  readonly #idOf: IdOf<I>;
  readonly #where: string;
  readonly #hasBefore: boolean;
  readonly #requests = new WeakMap<I, KeyedRequest>();
  readonly #inFlight = new InFlightKeys();
  /** Set once a step inside the replay stage has set an isolating value. Keys are then looked up inside that step. */
  #isIsolatedLate = false;

  constructor(
    needs: IdempotencyNeeds,
    { table, sweeper }: { table: KeyTable; sweeper: Sweeper },
    endpoint: Endpoint,
    policy: IdempotencyPolicy,
    protocol: Protocol<I>,
  ) {
    this.#needs = needs;
    this.#table = table;
    this.#sweeper = sweeper;
    this.#policy = policy;
    this.#protocol = protocol;
    this.#idOf = idMaker(needs, endpoint, policy, protocol);
    this.#where = `@idempotent on ${endpoint.part.where(endpoint.member)}`;
    this.#hasBefore = hasBefore(endpoint as Route);
  }

  /** Reads the key and hashes the request, before middleware can change the body or a transaction begins. */
  readingKey(next: Handler<I>): Handler<I> {
    const serve = async (ctx: I): Promise<unknown> => {
      const key = await this.#keyOf(ctx);
      if (key === undefined) {
        if (this.#policy.required) throw missingKey(this.#policy);
        return next(ctx);
      }
      this.#requests.set(ctx, { key, fingerprint: await this.#protocol.fingerprint(ctx) });
      if (!this.#table.tables.isReady) await this.#table.tables.ensure();
      this.#sweeper.start();
      return next(ctx);
    };
    return (ctx) => (this.#protocol.mayWrite(ctx) ? serve(ctx) : next(ctx));
  }

  /** Answers 409 to a repeat of a request that this process is running, without waiting for a connection. */
  refusingOverlap(next: Handler<I>): Handler<I> {
    return this.#ifKeyed(next, async (ctx, request) => {
      if (this.#isIsolatedLate) return next(ctx);
      const id = this.#hasBefore ? undefined : await this.#idOf(ctx, request.key);
      const heldId = id ?? (await this.#provisionalId(ctx, request));
      if (heldId === undefined) return next(ctx);
      const hold = await this.#inFlight.hold(heldId);
      request.held = { hold, id, isolation: isolationKey() };
      try {
        return await next(ctx);
      } finally {
        hold.release();
      }
    });
  }

  /** Inside the transaction: replays the stored answer, or runs the handler and stores its answer. */
  replaying(next: Handler<I>): Handler<I> {
    return this.#ifKeyed(next, async (ctx, request) => {
      // A handler that outlives its deadline never returns, but its transaction does end.
      this.#needs.transactions.afterEnd(() => request.held?.hold.release());
      if (!this.#isIsolatedLate) await this.#lookUp(ctx, request);
      if (this.#isIsolatedLate) request.lookup = undefined;
      if (!request.lookup?.row) await this.#runAndStore(ctx, request, next);

      const row = request.lookup?.row;
      if (!row) return;
      if (!isSameRequest(row, request.fingerprint)) throw reusedKey(this.#policy);
      this.#protocol.replay(ctx, answerIn(row));
    });
  }

  /** Just before the method: looks the key up again if a step has changed the isolating values since `replaying`. */
  checkingIsolation(next: Handler<I>): Handler<I> {
    return this.#ifKeyed(next, async (ctx, request) => {
      if (request.lookup?.isolation === isolationKey()) return next(ctx);
      this.#isIsolatedLate = true;
      await this.#lookUp(ctx, request);
      // The steps in between must not go on as if the method had run. `#runAndStore` catches this.
      if (request.lookup?.row) throw new Error(`${this.#where} is replaying a stored answer.`);
      return next(ctx);
    });
  }

  #ifKeyed(next: Handler<I>, stage: (ctx: I, request: KeyedRequest) => Promise<unknown>): Handler<I> {
    return (ctx) => {
      const request = this.#requests.get(ctx);
      return request ? stage(ctx, request) : next(ctx);
    };
  }

  async #keyOf(ctx: I): Promise<string | undefined> {
    if (this.#policy.key) return checkKey(await this.#policy.key(ctx));
    const header = this.#protocol.header(ctx, 'idempotency-key');
    return header === undefined ? undefined : parseKey(header);
  }

  /** Finds the key's row under the caller's isolating values, or reserves the key. */
  async #lookUp(ctx: I, request: KeyedRequest): Promise<void> {
    request.lookup = undefined;
    const isolation = isolationKey();
    // A hold that was taken under other values would refuse the requests of other tenants.
    if (request.held?.isolation !== isolation) request.held?.hold.release();
    const knownId = request.held?.isolation === isolation ? request.held.id : undefined;
    const id = knownId ?? (await this.#idOf(ctx, request.key));
    const row = await this.#table.reserve(id);
    request.lookup = { id, isolation, row };
    // Another replica may have found this out first.
    if (row && answerIn(row).head.isIsolatedLate) this.#isIsolatedLate = true;
    if (row) request.held?.hold.release();
    else request.held?.hold.markRunning();
  }

  async #runAndStore(ctx: I, request: KeyedRequest, next: Handler<I>): Promise<void> {
    const { transactions } = this.#needs;
    const recordAnswer = this.#protocol.startRecording(ctx);
    const save = async (): Promise<void> => {
      const { lookup, fingerprint } = request;
      if (!lookup || lookup.row) return;
      const answer = await recordAnswer();
      if (answer.body.length > MAX_BODY_BYTES) throw unstorable(this.#where, 'is over 1 MiB');
      const row = encodeRow(fingerprint, answer, this.#isIsolatedLate);
      await this.#table.save(lookup.id, row, Math.ceil(this.#policy.expire * 1000));
    };
    // `@before` middleware may catch either error and go on to commit. The handler's writes must not then be
    // committed without their key.
    try {
      await next(ctx);
    } catch (error) {
      if (request.lookup?.row) return;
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
  async #provisionalId(ctx: I, { key }: KeyedRequest): Promise<string | undefined> {
    const isSerial = this.#table.provider.dialect === 'sqlite' || this.#needs.transactions.isSandboxed;
    if (!isSerial) return undefined;
    try {
      return await this.#idOf(ctx, key);
    } catch {
      const protocol = this.#protocol;
      const credentials = [protocol.header(ctx, 'cookie'), protocol.header(ctx, 'authorization')];
      return JSON.stringify([protocol.host(ctx), credentials, key, isolationKey()]);
    }
  }
}
