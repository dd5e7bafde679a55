import type { User } from '../../../decorators/authenticated';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError } from '../../core/errors';
import { beforeResponse } from '../../http/server';
import { hasCommitted } from '../../core/kernel';
import type { AuthNeeds } from './needs';
import { digestOf, type RequestSession, type SessionData } from '../session';
import { isOutage } from '../../data/store';
import { sessionKey, userKeyOf, type Credential } from './credential';
import { CREDENTIAL, identified } from './current-user';
import type { Users } from './users';
import { ReturnUrl } from './return-url';

/** The options of Passport's that bear on signing in. */
export interface LoginOptions {
  session?: boolean;
  successReturnToOrRedirect?: string;
}

/** The user's id, kept where Passport keeps it, since classic apps look there. */
export const userIdIn = (data: SessionData | undefined): unknown =>
  (data?.passport as { user?: unknown } | null | undefined)?.user ?? undefined;

const isSameId = (one: unknown, other: unknown): boolean => JSON.stringify(one) === JSON.stringify(other);

/** Each open socket or stream keeps one. As a class it takes less memory than closures would. */
class SessionCredential implements Credential {
  readonly key: string;
  readonly userKey: string;

  constructor(
    private readonly sessions: AuthNeeds['sessions'],
    private readonly users: Users,
    private readonly sessionId: string | undefined,
    private readonly userId: unknown,
  ) {
    this.key = sessionKey(digestOf(sessionId ?? ''));
    this.userKey = userKeyOf(userId);
  }

  async isValid(): Promise<boolean> {
    if (this.sessionId === undefined) return false;
    const entry = await this.sessions.sessionStore.entries.read(this.sessionId);
    return isSameId(userIdIn(entry?.data), this.userId);
  }

  findUser(): Promise<User | undefined> {
    return this.users.find('deserializeUser', this.userId);
  }
}

/** Users who are known by their session: signing in, and finding them again. */
export class SessionUsers {
  readonly #needs: AuthNeeds;
  readonly #users: Users;
  readonly returnUrl: ReturnUrl;

  constructor(needs: AuthNeeds, users: Users) {
    this.#needs = needs;
    this.#users = users;
    this.returnUrl = new ReturnUrl(needs.sessions.settings);
  }

  /** The user whose id the session holds. If that user is gone the session ends, since the id may be reused. */
  async identify(ctx: Context, requestSession: RequestSession, id: unknown): Promise<User | undefined> {
    const user = await this.#users.find('deserializeUser', id);
    if (user) identified(ctx)[CREDENTIAL] = () => this.#credential(requestSession.id, id);
    else requestSession.end();
    return user;
  }

  /** The user is set before the first `await`, since classic apps don't wait for this. */
  async login(ctx: Context, user: User, options: LoginOptions = {}): Promise<void> {
    const { sessions, transactions, parameters } = this.#needs;
    if (!user)
      throw new UsageError(
        'RAVEL_BAD_ARGUMENT',
        'ctx.login() takes the user to sign in, and was given none.',
      );
    sessions.refuseCrossSiteWrite(ctx);
    if (options.session === false) {
      ctx.state.user = user;
      return;
    }
    const requestSession = sessions.sessionOf(ctx);
    if (requestSession.failure && !hasCommitted(ctx)) throw requestSession.failure;

    const inherited = { ...requestSession.data };
    const serialised = this.#users.idOf(user);
    // Until the session is saved, the credential is one that no check accepts.
    const unsaved = (): Credential => this.#credential(undefined, undefined);
    identified(ctx)[CREDENTIAL] = unsaved;
    ctx.state.user = user;

    const save = async (): Promise<void> => {
      const id = await serialised;
      // A sign-out, or another sign-in, came after this one.
      if (identified(ctx)[CREDENTIAL] !== unsaved) return;
      await this.#replaceSession(requestSession, id, inherited);
      identified(ctx)[CREDENTIAL] = () => this.#credential(requestSession.id, id);
      const landing = options.successReturnToOrRedirect ?? parameters.get<string>('app route');
      beforeResponse(ctx, () => this.returnUrl.follow(ctx, landing));
    };
    let saving: Promise<void> | undefined;
    // Saving waits for the commit, since the id of a user whose sign-up is rolled back may go to the next one.
    void transactions.db.afterCommit(() => {
      saving = requestSession.track(save());
    });
    try {
      await serialised;
      await saving;
    } catch (error) {
      // After a commit the request still succeeds, and the failure is logged. A provider's route does nothing
      // but sign in, so there it fails.
      if (isOutage(error) && !requestSession.isBrief && hasCommitted(ctx)) return;
      ctx.state.user = undefined;
      throw error;
    }
  }

  /** Replaces the session with the user's. A visitor's data, such as a basket, goes along; another user's does not. */
  async #replaceSession(requestSession: RequestSession, id: unknown, inherited: SessionData): Promise<void> {
    const { data = {}, maxAge } = requestSession;
    const formerId = userIdIn(inherited);
    requestSession.end();
    const wasThere = await requestSession.removeEnded();
    if (!wasThere && isSameId(formerId, id)) {
      throw new ApplicationError.Authentication('The session ended while this request ran. Sign in again.');
    }
    const keepsData = formerId === undefined ? wasThere : isSameId(formerId, id);
    const kept = Object.entries(data).filter(([key, value]) => keepsData || value !== inherited[key]);
    await requestSession.start({ ...Object.fromEntries(kept), passport: { user: id } }, maxAge);
  }

  #credential(sessionId: string | undefined, userId: unknown): Credential {
    return new SessionCredential(this.#needs.sessions, this.#users, sessionId, userId);
  }
}
