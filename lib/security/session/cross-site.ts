import type { Context } from '../../../decorators/context';
import { ApplicationError } from '../../core/errors';
import { isWrite } from '../../http/server';

function isOwnOrigin(ctx: Context, origin: string, protocol: string): boolean {
  const own = `${protocol}://${ctx.host}`;
  return origin === own || (URL.canParse(own) && origin === new URL(own).origin);
}

function isForeign(ctx: Context, trusted: readonly string[]): boolean {
  const { origin, 'sec-fetch-site': site } = ctx.req.headers;
  if (origin !== undefined && trusted.includes(origin)) return false;
  if (site !== undefined && site !== 'same-origin' && site !== 'none') return true;
  // Some proxies give a WebSocket's X-Forwarded-Proto as ws or wss.
  if (origin === undefined || isOwnOrigin(ctx, origin, ctx.protocol.replace(/^ws/, 'http'))) return false;
  // Origin differs from the app's. That is still fine if the browser says that the page is same-origin, and
  // either a referrer policy made Origin 'null' or a proxy hid that the request came over HTTPS.
  return !(site === 'same-origin' && (origin === 'null' || isOwnOrigin(ctx, origin, 'https')));
}

const foreignOrigin = (): Error =>
  new ApplicationError.Access(
    "This request came from a page of another origin, which is not in 'trusted origins'.",
  );

/** Gives 403 to a write that a browser says came from a page of another origin. */
export function refuseCrossSiteWrite(ctx: Context, trusted: readonly string[]): void {
  if (isWrite(ctx.req.method) && isForeign(ctx, trusted)) throw foreignOrigin();
}

/** Gives 403 to a socket's handshake from a page of another origin. CORS doesn't apply to WebSockets. */
export function refuseCrossSiteHandshake(ctx: Context, trusted: readonly string[]): void {
  if (isForeign(ctx, trusted)) throw foreignOrigin();
}
