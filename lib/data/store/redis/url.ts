import { UsageError } from '../../../../decorators/usage-error';
import { boolean, wholeNumber } from '../../../core/config';
import { OPTION_TYPES } from './option-types';

/** Options for ioredis, before they have been checked. */
export type Options = Record<string, unknown>;

const ENCODE_PASSWORD = 'If that is part of the password, write the password with encodeURIComponent().';

/** The error for a setting that can't be honoured. `problem` must not quote a value, which may be a secret. */
export const invalidSetting = (source: string, problem: string): UsageError =>
  new UsageError('RAVEL_PARAMETER_INVALID', `${source} ${problem}`);

function decoded(part: string, source: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw invalidSetting(source, `has a '%' that begins no escape. ${ENCODE_PASSWORD}`);
  }
}

/** ioredis would keep a query's values as text, so that `false` counted as true. */
function queryValue(name: string, text: string, source: string): unknown {
  const type = OPTION_TYPES.get(name) ?? 'text';
  if (type === 'text') return text;
  if (type === 'other') throw invalidSetting(source, `can't hold \`${name}\`. Set it as an option.`);
  if (name === 'family' && /^IPv[46]$/.test(text)) return Number(text.at(-1));
  if (name === 'maxRetriesPerRequest' && text === 'null') return null;
  // ioredis has TLS settings for Redis Cloud under these names.
  if (name === 'tls' && text.startsWith('RedisCloud')) return text;
  const reader = type === 'number' ? wholeNumber(0) : boolean;
  const value = reader.convert(text);
  if (value === undefined) throw invalidSetting(source, `must give \`${name}\` as ${reader.expected}.`);
  return value;
}

/**
 * Reads a `redis://` or `rediss://` URL into ioredis options. The result has only what the URL names, so a
 * URL with a user and no password leaves 'redis password' in force. `source` names the URL in errors.
 */
export function parseRedisUrl(text: string, source: string): Options {
  if (!/^rediss?:\/\//.test(text) || !URL.canParse(text))
    throw invalidSetting(source, 'is not a valid redis:// or rediss:// URL.');
  const { protocol, username, password, hostname, port, pathname, searchParams, hash } = new URL(text);
  if (hash) throw invalidSetting(source, `has a '#', which would cut off the rest. ${ENCODE_PASSWORD}`);
  const database = /^\/?(\d*)\/?$/.exec(pathname);
  if (!database) {
    throw invalidSetting(source, `has a path that is not a database's number, like /0. ${ENCODE_PASSWORD}`);
  }

  const options = new Map<string, unknown>();
  if (protocol === 'rediss:') options.set('tls', true);
  if (username) options.set('username', decoded(username, source));
  if (password) options.set('password', decoded(password, source));
  if (hostname) options.set('host', hostname.replace(/^\[|\]$/g, ''));
  if (port) options.set('port', Number(port));
  if (database[1]) options.set('db', Number(database[1]));

  for (const [written, text] of searchParams) {
    if (!/^[\w.-]+$/.test(written)) {
      throw invalidSetting(source, `has a '?' that no option's name follows. ${ENCODE_PASSWORD}`);
    }
    // Other clients call it `ssl`, and hosting providers write their URLs for those too.
    const name = written === 'ssl' ? 'tls' : written;
    const value = queryValue(name, text, source);
    const refinesScheme = name === 'tls' && typeof value === 'string';
    if (options.has(name) && options.get(name) !== value && !refinesScheme) {
      throw invalidSetting(source, `gives \`${name}\` twice, with different values. Remove one.`);
    }
    if (value !== '') options.set(name, value);
  }
  return Object.fromEntries(options);
}
