import type { Context } from '../../lib/index';

const MAX_PENDING_SIGN_INS = 5;
const LIFETIME = 60 * 60 * 1000;

/** A sign-in that has gone to the issuer, and not yet come back. */
export interface Pending {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
}

type StoredSignIn = Pending & { readonly until: number };

/** The sign-ins under way in a session. There may be several, one for each tab. */
export class PendingSignIns {
  readonly #key: string;

  constructor(provider: string) {
    this.#key = `oidc:v1:${provider}`;
  }

  add(ctx: Context, pending: Pending): void {
    const all = [...this.#live(ctx), { ...pending, until: Date.now() + LIFETIME }];
    ctx.session[this.#key] = all.slice(-MAX_PENDING_SIGN_INS);
  }

  /** Removes the sign-in with this state and returns it, so that a callback works only once. */
  take(ctx: Context, state: unknown): Pending | undefined {
    const all = this.#live(ctx);
    const found = all.find((each) => each.state === state);
    if (found) ctx.session[this.#key] = all.length > 1 ? all.filter((each) => each !== found) : undefined;
    return found;
  }

  #live(ctx: Context): StoredSignIn[] {
    const kept = ctx.session[this.#key];
    return Array.isArray(kept) ? (kept as StoredSignIn[]).filter(({ until }) => until > Date.now()) : [];
  }
}
