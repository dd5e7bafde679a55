import type { Context } from '../../../decorators/context';
import type { Store } from '../../data/store';
import { cookieIn, setCookie } from './cookie';
import { SessionEndings } from './endings';
import { digestOf, Entries, type SessionData } from './entries';
import { koaContextFactory, type KoaSessionContext, type SessionPersistence } from './koa-session';
import { DAY, MAX_SESSION_AGE, maxAge as maxAgeType, type CookieAttributes, type MaxAge } from './options';
import type { SameSiteWarning } from './same-site-warning';
import { signerOf } from './signature';

/** How long a session lasts that holds nothing but a sign-in under way. */
const BRIEF_AGE = 60 * 60 * 1000;

/** What the parameters say of sessions. */
export interface SessionSettings {
  readonly name: string;
  readonly maxAge: MaxAge;
  readonly attributes: CookieAttributes;
  readonly sameSiteWarning?: SameSiteWarning;
}

/** What is to be saved. A brief session is not renewed, and gets its full lifetime with its next change. */
export interface SessionWrite {
  readonly id: string;
  readonly data: SessionData;
  readonly maxAge?: unknown;
  readonly isNew: boolean;
  readonly isBrief?: boolean | undefined;
}

/** One app's sessions: their entries and their cookie. It is loaded when the first session is. */
export class SessionStore {
  readonly entries: Entries;
  readonly endings: SessionEndings;
  readonly #settings: SessionSettings;
  readonly #signatureName: string;
  #createKoaContext: ((persistence: SessionPersistence) => KoaSessionContext) | undefined;

  constructor(store: Store, settings: SessionSettings) {
    this.entries = new Entries(store);
    this.endings = new SessionEndings(store);
    this.#settings = settings;
    this.#signatureName = `${settings.name}.sig`;
  }

  koaContext(persistence: SessionPersistence): KoaSessionContext {
    this.#createKoaContext ??= koaContextFactory(this.#settings.name, this.#settings.maxAge);
    return this.#createKoaContext(persistence);
  }

  /** Which of the keys signed the id that the request sent, or -1. */
  signer(ctx: Context, id: string): number {
    const signature = cookieIn(ctx.req.headers.cookie ?? '', this.#signatureName);
    return signature ? signerOf(ctx.app.keys, `${this.#settings.name}=${id}`, signature) : -1;
  }

  /** Writes the entry and sets a cookie with the same lifetime. Resolves to false if the session has ended. */
  async save(ctx: Context, { id, data, maxAge, isNew, isBrief }: SessionWrite): Promise<boolean> {
    const { name, attributes, maxAge: usual } = this.#settings;
    const age =
      maxAgeType.convert(typeof maxAge === 'number' ? Math.max(1, Math.ceil(maxAge)) : maxAge) ?? usual;
    const lifetime = Math.min(age === 'session' ? DAY : age, isBrief ? BRIEF_AGE : MAX_SESSION_AGE);
    const renewAt = Date.now() + (isBrief ? lifetime : Math.min(Math.floor(lifetime / 2), DAY));
    const entry = { renewAt, maxAge: age === usual ? undefined : age, isBrief: isBrief || undefined, data };
    if (!(await this.entries.write(id, entry, lifetime, isNew))) return false;
    setCookie(ctx, name, id, {
      ...attributes,
      signed: true,
      maxAge: age === 'session' ? undefined : lifetime,
    });
    this.#settings.sameSiteWarning?.check(ctx, attributes);
    return true;
  }

  /** Deletes a session, and ends its streams and sockets. Resolves to whether the session existed. */
  async remove(id: string): Promise<boolean> {
    const wasThere = await this.entries.remove(id);
    if (wasThere) await this.endings.announce(digestOf(id));
    return wasThere;
  }

  clearCookie(ctx: Context): void {
    const { name, attributes } = this.#settings;
    for (const each of [name, this.#signatureName])
      setCookie(ctx, each, null, { ...attributes, signed: false });
  }
}
