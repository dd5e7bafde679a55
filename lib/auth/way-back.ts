import type { Context } from '../../decorators/context';
import { cookieIn, setCookie } from '../session/cookie';
import type { SessionSettings } from '../session/vault';

const LIFETIME = 60 * 60 * 1000;
/** Encoded, so that the cookie stays within what browsers keep. */
const MOST_LENGTH = 3000;

/** Browsers read `//` and `/\` as the start of another host, and drop tabs and line breaks before they look. */
export const isLocalPage = (url: string): boolean => /^\/(?![/\\])[!-~]*$/.test(url);

const absolute = (url: string): string =>
  URL.canParse(url, 'http://site') ? new URL(url, 'http://site').href : url;

/** The page that a stranger asked for. It is kept in a cookie of its own, so that strangers start no sessions. */
export class WayBack {
  readonly #name: string;
  readonly #attributes: SessionSettings['attributes'];

  constructor({ name, attributes }: SessionSettings) {
    this.#name = `${name}.back`;
    this.#attributes = { ...attributes, httpOnly: true };
  }

  remember(ctx: Context): void {
    const { method, headers } = ctx.req;
    // An image, or a script's own request, is no page to come back to.
    const isPage = method === 'GET' && (headers['sec-fetch-dest'] ?? 'document') === 'document';
    if (!isPage) return;
    const value = Buffer.from(ctx.originalUrl).toString('base64url');
    this.#set(ctx, isLocalPage(ctx.originalUrl) && value.length <= MOST_LENGTH ? value : null);
  }

  /** On the response to a sign-in, turns a redirect to the usual landing page into one to the page asked for. */
  follow(ctx: Context, landing: string): void {
    const value = cookieIn(ctx.req.headers.cookie ?? '', this.#name);
    if (!value || ctx.headerSent) return;
    this.#set(ctx, null);
    const page = Buffer.from(value, 'base64url').toString();
    const location = ctx.response.get('Location');
    const isLanding =
      ctx.status >= 300 && ctx.status < 400 && !!location && absolute(location) === absolute(landing);
    if (isLanding && isLocalPage(page)) ctx.redirect(page);
  }

  #set(ctx: Context, value: string | null): void {
    setCookie(ctx, this.#name, value, { ...this.#attributes, signed: false, maxAge: LIFETIME });
  }
}
