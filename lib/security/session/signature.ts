import { createHmac, timingSafeEqual } from 'node:crypto';
import type Koa from 'koa';

/**
 * The index of the key that signed a cookie, or -1. `ctx.cookies.get` gives the same answer, but computes
 * three HMACs for each key and touches `ctx.res`, which makes the response slower to send.
 */
export function signerOf(keys: Koa['keys'], cookie: string, signature: string): number {
  if (!Array.isArray(keys)) return keys.index(cookie, signature);
  const given = Buffer.from(signature);
  return keys.findIndex((key) => {
    const expected = Buffer.from(createHmac('sha1', key).update(cookie).digest('base64url'));
    return given.length === expected.length && timingSafeEqual(given, expected);
  });
}
