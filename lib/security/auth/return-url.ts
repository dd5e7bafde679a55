import type { Context } from '../../../decorators/context';
import { publicPath } from '../../http/server';
import { cookieIn, setCookie, type SessionSettings } from '../session';

const LIFETIME = 60 * 60 * 1000;
/** The limit on the encoded path, which keeps the cookie within the 4 KB that browsers store. */
const MAX_ENCODED_LENGTH = 3000;

/**
 * Whether the URL is a path on this site. Browsers read `//` and `/\` as the start of another host, and
 * ignore tabs and line breaks when they parse a URL, so all of those are refused.
 */
export const isLocalPage = (url: string): boolean => /^\/(?![/\\])[!-~]*$/.test(url);

const absolute = (url: string): string =>
  URL.canParse(url, 'http://site') ? new URL(url, 'http://site').href : url;

/**
 * Remembers the page that an anonymous caller asked for, to return there after sign-in. The page is kept in
 * a cookie of its own, so that anonymous requests create no sessions in the store.
 */
export class ReturnUrl {
  readonly #name: string;
  readonly #attributes: SessionSettings['attributes'];

  constructor({ name, attributes }: SessionSettings) {
    this.#name = `${name}.back`;
    this.#attributes = { ...attributes, httpOnly: true };
  }

  remember(ctx: Context): void {
    const { method, headers } = ctx.req;
    // Only a page navigation is worth returning to, not an image or a request made by a script.
    const isPage = method === 'GET' && (headers['sec-fetch-dest'] ?? 'document') === 'document';
    if (!isPage) return;
    const value = Buffer.from(ctx.originalUrl).toString('base64url');
    this.#set(ctx, isLocalPage(ctx.originalUrl) && value.length <= MAX_ENCODED_LENGTH ? value : null);
  }

  /**
   * Called on the response to a sign-in. If it redirects to `landing`, this redirects to the remembered page
   * instead.
   */
  follow(ctx: Context, landing: string): void {
    const value = cookieIn(ctx.req.headers.cookie ?? '', this.#name);
    if (!value || ctx.headerSent) return;
    this.#set(ctx, null);
    const page = Buffer.from(value, 'base64url').toString();
    const location = ctx.response.get('Location');
    // A strategy that redirects by itself knows nothing of the base path.
    const landings = [landing, publicPath(ctx, landing)].map(absolute);
    const isLanding =
      ctx.status >= 300 && ctx.status < 400 && !!location && landings.includes(absolute(location));
    if (isLanding && isLocalPage(page)) ctx.redirect(publicPath(ctx, page));
  }

  #set(ctx: Context, value: string | null): void {
    setCookie(ctx, this.#name, value, { ...this.#attributes, signed: false, maxAge: LIFETIME });
  }
}
