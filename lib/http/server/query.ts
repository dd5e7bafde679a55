import querystring, { type ParsedUrlQuery } from 'node:querystring';
import { ApplicationError } from '../../core/errors';

/** The most keys in a query, or in a form. */
export const MAX_KEYS = 1000;

export function hasTooManyKeys(text: string): boolean {
  return text.length > MAX_KEYS && text.split('&', MAX_KEYS + 1).length > MAX_KEYS;
}

/** Refuses a URL, or a query, with too many keys. Dropping the rest would change its meaning. */
export function checkQuery(text: string): void {
  if (hasTooManyKeys(text)) throw new ApplicationError.IllegalValue(`The query has over ${MAX_KEYS} keys.`);
}

/** Koa's own parser is quadratic in repeated keys, and lets `__proto__` through to the prototype. */
export function parseQuery(text: string): ParsedUrlQuery {
  checkQuery(text);
  return querystring.parse(text, undefined, undefined, { maxKeys: 0 });
}
