import { createHmac, timingSafeEqual } from 'node:crypto';
import type Koa from 'koa';

/**
 * Which key signed a cookie, or -1. It answers as `ctx.cookies.get` does, which costs three HMACs for
 * each key, and takes the response off its fast path.
 */
export function signerOf(keys: Koa['keys'], cookie: string, signature: string): number {
  if (!Array.isArray(keys)) return keys.index(cookie, signature);
  const given = Buffer.from(signature);
  return keys.findIndex((key) => {
    const expected = Buffer.from(createHmac('sha1', key).update(cookie).digest('base64url'));
    return given.length === expected.length && timingSafeEqual(given, expected);
  });
}
