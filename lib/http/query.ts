import querystring, { type ParsedUrlQuery } from 'node:querystring';
import { ApplicationError } from '../errors';

/** The most keys in a query, or in a form. */
export const MOST_KEYS = 1000;

export function hasTooManyKeys(text: string): boolean {
  return text.length > MOST_KEYS && text.split('&', MOST_KEYS + 1).length > MOST_KEYS;
}

/** Refuses a URL, or a query, with too many keys. Dropping the rest would change its meaning. */
export function checkQuery(text: string): void {
  if (hasTooManyKeys(text)) throw new ApplicationError.IllegalValue(`The query has over ${MOST_KEYS} keys.`);
}

/** Koa's own parser is quadratic in repeated keys, and lets `__proto__` through to the prototype. */
export function parseQuery(text: string): ParsedUrlQuery {
  checkQuery(text);
  return querystring.parse(text, undefined, undefined, { maxKeys: 0 });
}
