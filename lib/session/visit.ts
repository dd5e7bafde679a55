import type { Context } from '../../decorators/context';
import type { Session } from '../../decorators/session';
import { UsageError } from '../../decorators/usage-error';
import { beforeResponse } from '../http/response';
import type { Entry, SessionData } from './entries';
import { newSessionId, type Holder, type Keeper } from './koa-session';
import type { MaxAge } from './options';
import type { Vault } from './vault';

/** What a visit needs of its app. */
export interface VisitHost {
  readonly vault: Vault;
  /** Hears that the session could not be kept. It throws, unless the response is to stand. */
  onFailure(ctx: Context, error: unknown, isNeeded: boolean): void;
}

/** One request's session: what the store holds, what the app made of it, and the writes that follow. */
export class Visit implements Keeper {
  readonly #ctx: Context;
  readonly #host: VisitHost;
  /** The id under which the store holds the session. */
  id: string | undefined;
  #entry: Omit<Entry, 'renewAt'> | undefined;
  /** The stored data as JSON, taken before the app can change it. */
  #savedText = '{}';
  #holder: Holder | undefined;
  #isNull = false;
  /** The id of a session that was ended here, and is still to be removed from the store. */
  #endedId: string | undefined;
  /** Whether another request ended the session meanwhile, so that none of it may be written again. */
  #isLost = false;
  #hasEnded = false;
  #isRenewalDue = false;
  #isWatched = false;
  #pending: Promise<unknown>[] | undefined;

  /** Why the session could not be read. It is thrown at whatever then uses the session. */
  failure: Error | undefined;
  /** Whether a session that starts now is only for a sign-in under way. */
  isBrief = false;

  constructor(ctx: Context, host: VisitHost) {
    this.#ctx = ctx;
    this.#host = host;
  }

  /** Takes up the session that the request's cookie led to. */
  resume(id: string, entry: Entry, isSignedByOldKey: boolean): void {
    this.id = id;
    this.#entry = entry;
    this.#isRenewalDue = isSignedByOldKey || Date.now() >= entry.renewAt;
    if (this.#isRenewalDue) this.#watch();
  }

  /** The session's data, for reading alone. Unlike `session`, it sets no koa-session to work. */
  get data(): SessionData | undefined {
    return this.#holder ? this.#holder.session.toJSON() : this.#entry?.data;
  }

  /** The lifetime that the app gave the session, if any. */
  get maxAge(): MaxAge | undefined {
    return (this.#holder?.sessionOptions ?? this.#entry)?.maxAge;
  }

  get holder(): Holder {
    if (this.failure) throw this.failure;
    if (this.#holder) return this.#holder;
    const holder = this.#host.vault.holder(this);
    if (this.#entry) {
      this.#savedText = JSON.stringify(this.#entry.data);
      holder.storedId = this.id;
      holder.session = this.#entry.data;
      if (this.#entry.maxAge) holder.sessionOptions.maxAge = this.#entry.maxAge;
    }
    this.#watch();
    return (this.#holder = holder);
  }

  get session(): Session | null {
    return this.#isNull ? null : this.holder.session;
  }

  set session(value: unknown) {
    if (typeof value !== 'object') {
      throw new UsageError('RAVEL_BAD_ARGUMENT', 'ctx.session takes an object, or null to end the session.');
    }
    if (value === null) this.end();
    else this.holder.session = { ...value };
    this.#isNull = value === null;
  }

  /** Ends the session. The store hears of it in `removeEnded`, at the latest before the response. */
  end(): void {
    if (this.failure) throw this.failure;
    this.#endedId ??= this.id;
    this.#hasEnded ||= this.id !== undefined;
    this.id = this.#entry = this.#holder = undefined;
    this.#savedText = '{}';
    this.#isNull = this.#isLost = this.#isRenewalDue = false;
    this.#watch();
  }

  /** Resolves to false if another request had ended the session first. */
  async removeEnded(): Promise<boolean> {
    const id = this.#endedId;
    if (id === undefined) return true;
    this.#endedId = undefined;
    const wasThere = await this.#host.vault.entries.remove(id);
    // Otherwise the browser may by now hold a newer cookie.
    if (wasThere && this.id === undefined) this.#host.vault.clearCookie(this.#ctx);
    return wasThere;
  }

  /** Starts a session under a new id, in place of one that was ended, and saves it at once. */
  async start(data: SessionData, maxAge: MaxAge | undefined): Promise<void> {
    const id = newSessionId();
    await this.#host.vault.save(this.#ctx, { id, data, maxAge, isNew: true });
    this.id = id;
    this.#entry = { data, maxAge };
    this.#holder = undefined;
    this.isBrief = this.#isNull = false;
  }

  /** Makes the response wait for work that the app may not await. Its failure counts as a failed save. */
  track<T>(work: Promise<T>): Promise<T> {
    work.catch(() => {});
    (this.#pending ??= []).push(work);
    this.#watch();
    return work;
  }

  async write(holder: Holder, id: string, data: SessionData): Promise<void> {
    if (holder !== this.#holder || this.#isLost) return;
    const [isNew, text, { maxAge }] = [id !== this.id, JSON.stringify(data), holder.sessionOptions];
    const saving = {
      id,
      data,
      maxAge,
      isNew,
      isBrief: this.isBrief && (!this.#entry || this.#entry.isBrief),
    };
    // Noted first, so that a failed write is not tried, and waited for, a second time.
    this.#savedText = text;
    this.#isRenewalDue = holder.session._requireSave = false;
    this.#isLost = !(await this.track(this.#host.vault.save(this.#ctx, saving)));
    if (!this.#isLost) this.id = id;
  }

  async remove(holder: Holder): Promise<void> {
    const { id } = this;
    if (holder !== this.#holder || id === undefined) return;
    this.#isLost = !(await this.track(this.#host.vault.entries.remove(id)));
  }

  #watch(): void {
    if (this.#isWatched) return;
    this.#isWatched = true;
    beforeResponse(this.#ctx, () => this.#finish());
  }

  async #finish(): Promise<void> {
    try {
      // Where the response is an error, the app awaited the work, and its failure has been answered.
      while (this.#pending?.length)
        await this.#pending.shift()?.catch((error: unknown) => {
          if (this.#ctx.status < 400) throw error;
        });
      if (this.#endedId !== undefined) await this.removeEnded();
      const session = this.#holder?.session;
      if (session && (session._requireSave || JSON.stringify(session) !== this.#savedText))
        await session.save();
    } catch (error) {
      this.#host.onFailure(this.#ctx, error, true);
      // The success stands, so the session has to end in the browser at least.
      if (this.#hasEnded && this.id === undefined) this.#host.vault.clearCookie(this.#ctx);
      return;
    }
    if (this.#isRenewalDue)
      await this.#renew().catch((error) => this.#host.onFailure(this.#ctx, error, false));
  }

  // Read afresh, so that a slow request which changed nothing doesn't undo what another one saved.
  async #renew(): Promise<void> {
    const [{ vault }, id] = [this.#host, this.id as string];
    const entry = await vault.entries.read(id);
    if (entry) await vault.save(this.#ctx, { ...entry, id, isNew: false });
  }
}
