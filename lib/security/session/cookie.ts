import type { Context } from '../../../decorators/context';
import type { CookieAttributes } from './options';
import { keepOutOfSharedCaches } from './private-response';

/** The value of one cookie in a `Cookie` header. */
export function cookieIn(header: string, name: string): string | undefined {
  for (let at = header.indexOf(name); at >= 0; at = header.indexOf(name, at + 1)) {
    const start = at + name.length + 1;
    if (header[start - 1] !== '=') continue;
    let before = at - 1;
    while (header[before] === ' ') before--;
    if (before >= 0 && header[before] !== ';') continue;
    const end = header.indexOf(';', start);
    return end < 0 ? header.slice(start) : header.slice(start, end);
  }
  return undefined;
}

/**
 * Sets a cookie, or with `null` removes it, and keeps the response out of shared caches. Every cookie of
 * sessions and sign-in is set here. Once the headers have been sent, this does nothing.
 */
export function setCookie(
  ctx: Context,
  name: string,
  value: string | null,
  options: CookieAttributes & { signed: boolean; maxAge?: number | undefined },
): void {
  if (ctx.headerSent) return;
  keepOutOfSharedCaches(ctx.res);
  const { cookies } = ctx;
  const { secure } = cookies;
  // Koa refuses to set a Secure cookie over plain HTTP, which is what it sees behind a proxy that sends no
  // X-Forwarded-Proto. The app asked for Secure, so Koa's check is turned off for this one cookie.
  if (options.secure) cookies.secure = true;
  cookies.set(name, value, { httpOnly: true, sameSite: 'lax', overwrite: true, ...options });
  cookies.secure = secure;
}
