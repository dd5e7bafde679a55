import { isIP } from 'node:net';
import type { Context } from '../../../decorators/context';
import type { CookieAttributes } from './options';

/** The last two labels of a host name. Hosts under a suffix such as `co.uk` pass for one site, and get no warning. */
const siteOf = (hostname: string): string =>
  isIP(hostname) ? hostname : hostname.toLowerCase().split('.').slice(-2).join('.');

/** Whether a script on another site made the request. A form that navigates here does get its cookie kept. */
function isCrossSiteCall(ctx: Context, origin: string): boolean {
  const { 'sec-fetch-site': site, 'sec-fetch-mode': mode } = ctx.req.headers;
  if (mode === 'navigate') return false;
  // Browsers send Sec-Fetch-Site only to HTTPS and to localhost.
  if (site !== undefined) return site === 'cross-site';
  return siteOf(new URL(origin).hostname) !== siteOf(ctx.hostname);
}

/** Warns, once for each trusted origin, when that origin is sent a session cookie that its browser will drop. */
export class SameSiteWarning {
  readonly #unwarned: Set<string>;
  readonly #warn: (message: string) => void;

  constructor(trustedOrigins: readonly string[], warn: (message: string) => void) {
    this.#unwarned = new Set(trustedOrigins);
    this.#warn = warn;
  }

  /** Call it when a response gets a session cookie with these attributes. */
  check(ctx: Context, { sameSite, secure }: CookieAttributes): void {
    const { origin } = ctx.req.headers;
    if (origin === undefined || !this.#unwarned.has(origin) || !isCrossSiteCall(ctx, origin)) return;
    if (String(sameSite).toLowerCase() === 'none' && (secure ?? ctx.secure)) return;
    this.#unwarned.delete(origin);
    this.#warn(
      `The trusted origin ${origin} is on another site, and browsers keep a cookie from such a request only if it is SameSite=None and Secure. So its users won't stay signed in. Set 'session cookie' to { sameSite: 'none', secure: true, partitioned: true } and serve the app over HTTPS, or serve both from one site.`,
    );
  }
}
