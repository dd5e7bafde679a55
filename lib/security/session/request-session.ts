import type { Context } from '../../../decorators/context';
import type { Session } from '../../../decorators/session';
import { UsageError } from '../../../decorators/usage-error';
import { beforeResponse } from '../../http/server';
import type { StoredSession, SessionData } from './entries';
import { newSessionId, type KoaSessionContext, type SessionPersistence } from './koa-session';
import type { MaxAge } from './options';
import type { SessionStore } from './session-store';

/** What a request's session needs from the sessions feature. */
export interface SessionHost {
  readonly sessionStore: SessionStore;
  /**
   * Called when a save fails. It throws to fail the request, or logs the error to let the response stand.
   * `isNeeded` is false for a mere renewal.
   */
  onFailure(ctx: Context, error: unknown, isNeeded: boolean): void;
}

/**
 * One request's session: the record that was read from the store, the app's changes to it, and the writes
 * that save those changes before the response.
 */
export class RequestSession implements SessionPersistence {
  readonly #ctx: Context;
  readonly #host: SessionHost;
  /** The id under which the store holds the session. */
  id: string | undefined;
  #entry: Omit<StoredSession, 'renewAt'> | undefined;
  /** The stored data as JSON, taken before the app can change it, to tell whether a save is needed. */
  #savedText = '{}';
  #koaContext: KoaSessionContext | undefined;
  /** Whether the app has set `ctx.session` to null. */
  #isNull = false;
  /** The id of a session that this request ended, and has yet to remove from the store. */
  #endedId: string | undefined;
  /** Whether another request ended the session while this one ran. If so, nothing is written. */
  #isEndedElsewhere = false;
  #hasEnded = false;
  #isRenewalDue = false;
  #isFinishScheduled = false;
  #pending: Promise<unknown>[] | undefined;

  /** The error from reading the store, if that failed. It is thrown when the app uses the session. */
  failure: Error | undefined;
  /** The milliseconds that reading it from the store took. */
  readTime = 0;
  /** Whether the request is for a provider's route, where a new session holds only an unfinished sign-in. */
  isBrief = false;

  constructor(ctx: Context, host: SessionHost) {
    this.#ctx = ctx;
    this.#host = host;
  }

  /** Continues the session that the request's cookie names. */
  resume(id: string, entry: StoredSession, isSignedByOldKey: boolean): void {
    this.id = id;
    this.#entry = entry;
    this.#isRenewalDue = isSignedByOldKey || Date.now() >= entry.renewAt;
    if (this.#isRenewalDue) this.#scheduleFinish();
  }

  /** The session's data, for reading only. Unlike `session`, this doesn't create koa-session's objects. */
  get data(): SessionData | undefined {
    return this.#koaContext ? this.#koaContext.session.toJSON() : this.#entry?.data;
  }

  /** The lifetime that the app gave the session, if any. */
  get maxAge(): MaxAge | undefined {
    return (this.#koaContext?.sessionOptions ?? this.#entry)?.maxAge;
  }

  get koaContext(): KoaSessionContext {
    if (this.failure) throw this.failure;
    if (this.#koaContext) return this.#koaContext;
    const koaContext = this.#host.sessionStore.koaContext(this);
    if (this.#entry) {
      this.#savedText = JSON.stringify(this.#entry.data);
      koaContext.storedId = this.id;
      koaContext.session = this.#entry.data;
      if (this.#entry.maxAge) koaContext.sessionOptions.maxAge = this.#entry.maxAge;
    }
    this.#scheduleFinish();
    this.#koaContext = koaContext;
    return koaContext;
  }

  get session(): Session | null {
    return this.#isNull ? null : this.koaContext.session;
  }

  set session(value: unknown) {
    if (typeof value !== 'object') {
      throw new UsageError('RAVEL_BAD_ARGUMENT', 'ctx.session takes an object, or null to end the session.');
    }
    if (value === null) this.end();
    else this.koaContext.session = { ...value };
    this.#isNull = value === null;
  }

  /**
   * Ends the session. `removeEnded` deletes it from the store, and is called before the response at the
   * latest.
   */
  end(): void {
    if (this.failure) throw this.failure;
    this.#endedId ??= this.id;
    this.#hasEnded ||= this.id !== undefined;
    this.id = undefined;
    this.#entry = undefined;
    this.#koaContext = undefined;
    this.#savedText = '{}';
    this.#isNull = false;
    this.#isEndedElsewhere = false;
    this.#isRenewalDue = false;
    this.#scheduleFinish();
  }

  /** Deletes the session that `end` ended. Resolves to false if another request had deleted it first. */
  async removeEnded(): Promise<boolean> {
    const id = this.#endedId;
    if (id === undefined) return true;
    this.#endedId = undefined;
    const wasThere = await this.#host.sessionStore.remove(id);
    // If another request ended the session, the browser may hold a newer cookie, which must not be cleared.
    if (wasThere && this.id === undefined) this.#host.sessionStore.clearCookie(this.#ctx);
    return wasThere;
  }

  /** Starts a session under a new id, in place of one that was ended, and saves it at once. */
  async start(data: SessionData, maxAge: MaxAge | undefined): Promise<void> {
    const id = newSessionId();
    await this.#host.sessionStore.save(this.#ctx, { id, data, maxAge, isNew: true });
    this.id = id;
    this.#entry = { data, maxAge };
    this.#koaContext = undefined;
    this.isBrief = false;
    this.#isNull = false;
  }

  /**
   * Makes the response wait for work that the app may not await. If the work fails, that counts as a failed
   * save.
   */
  track<T>(work: Promise<T>): Promise<T> {
    work.catch(() => {});
    this.#pending ??= [];
    this.#pending.push(work);
    this.#scheduleFinish();
    return work;
  }

  async write(koaContext: KoaSessionContext, id: string, data: SessionData): Promise<void> {
    if (koaContext !== this.#koaContext || this.#isEndedElsewhere) return;
    const { maxAge } = koaContext.sessionOptions;
    const isNew = id !== this.id;
    const isBrief = this.isBrief && (!this.#entry || this.#entry.isBrief);
    // The data counts as saved before the write, so that a failed write isn't repeated before the response.
    this.#savedText = JSON.stringify(data);
    this.#isRenewalDue = false;
    koaContext.session._requireSave = false;
    const saving = this.#host.sessionStore.save(this.#ctx, { id, data, maxAge, isNew, isBrief });
    this.#isEndedElsewhere = !(await this.track(saving));
    if (!this.#isEndedElsewhere) this.id = id;
  }

  async remove(koaContext: KoaSessionContext): Promise<void> {
    const { id } = this;
    if (koaContext !== this.#koaContext || id === undefined) return;
    this.#isEndedElsewhere = !(await this.track(this.#host.sessionStore.remove(id)));
  }

  #scheduleFinish(): void {
    if (this.#isFinishScheduled) return;
    this.#isFinishScheduled = true;
    beforeResponse(this.#ctx, () => this.#finish());
  }

  async #finish(): Promise<void> {
    try {
      // If the response is already an error, the app awaited this work and its failure has been answered.
      while (this.#pending?.length)
        await this.#pending.shift()?.catch((error: unknown) => {
          if (this.#ctx.status < 400) throw error;
        });
      if (this.#endedId !== undefined) await this.removeEnded();
      const session = this.#koaContext?.session;
      if (session && (session._requireSave || JSON.stringify(session) !== this.#savedText))
        await session.save();
    } catch (error) {
      this.#host.onFailure(this.#ctx, error, true);
      // onFailure let the response stand. The store still holds the ended session, so at least clear its cookie.
      if (this.#hasEnded && this.id === undefined) this.#host.sessionStore.clearCookie(this.#ctx);
      return;
    }
    if (this.#isRenewalDue)
      await this.#renew().catch((error) => this.#host.onFailure(this.#ctx, error, false));
  }

  // The record is read again, so that a slow request which changed nothing doesn't undo another's save.
  async #renew(): Promise<void> {
    const { sessionStore } = this.#host;
    const id = this.id as string;
    const entry = await sessionStore.entries.read(id);
    if (entry) await sessionStore.save(this.#ctx, { ...entry, id, isNew: false });
  }
}
