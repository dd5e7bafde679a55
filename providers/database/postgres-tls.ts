import net from 'node:net';
import type pg from 'pg';
import { merge } from './driver-options';
import { invalid, type Settings } from './settings';

type Ssl = pg.PoolConfig['ssl'];

/** The parameters of a URL from which pg makes its `ssl` option. */
const TLS_PARAMETERS = ['ssl', 'sslmode', 'sslcert', 'sslkey', 'sslrootcert', 'uselibpqcompat'];
const FILE_PARAMETERS = ['sslcert', 'sslkey', 'sslrootcert'];

/** Reads an `ssl` that was given as text. pg would take any text as a request for TLS, and then end the process. */
function readSsl(value: unknown, { parameter }: Settings): Ssl {
  if (typeof value !== 'string' && typeof value !== 'number') return value as Ssl;
  const text = String(value);
  if (/^(true|1|on|prefer|required?|verify-ca|verify-full)$/i.test(text)) return true;
  if (/^(false|0|off|disabled?|)$/i.test(text)) return false;
  if (text === 'no-verify') return { rejectUnauthorized: false };
  throw invalid(parameter, 'needs its ssl to be true, false, no-verify, or an object of TLS options');
}

/** A copy of the options. pg hides `key` from enumeration, so that it stays out of logs. */
const copyOf = (ssl: Ssl): Record<string, unknown> =>
  typeof ssl === 'object' ? { ...ssl, key: ssl.key } : {};

/** Has pg read the URL's TLS parameters, since their meaning depends on its version. */
function sslFromUrl(driver: typeof pg, query: URLSearchParams, settings: Settings): Ssl {
  let parsed: unknown;
  try {
    parsed = new driver.Client({ connectionString: `postgres://host/?${query.toString()}` }).ssl;
  } catch (error) {
    throw invalid(settings.parameter, `has TLS parameters that pg refused: ${(error as Error).message}`);
  }
  const ssl = readSsl(parsed, settings);
  // A package manager may install a version outside the peer range.
  if (!ssl && (query.get('sslmode') ?? 'disable') !== 'disable')
    throw invalid(
      settings.parameter,
      'has an sslmode that this version of pg ignores. Run: npm install pg@8',
    );
  return ssl;
}

/** The TLS settings of a URL, together with the `ssl` option beside it. */
export class PostgresTls {
  readonly #driver: typeof pg;
  readonly #query = new URLSearchParams();

  /** Takes its parameters out of `query`. */
  constructor(driver: typeof pg, query: Map<string, string>) {
    this.#driver = driver;
    for (const name of TLS_PARAMETERS) {
      const text = query.get(name);
      if (text) this.#query.set(name, text);
      query.delete(name);
    }
  }

  /** Whether the URL names certificate files, which `read` reads again each time. */
  get hasFiles(): boolean {
    return FILE_PARAMETERS.some((name) => this.#query.has(name));
  }

  /** Makes pg's `ssl` option. */
  read(settings: Settings): Ssl {
    const query = this.#query;
    const option = readSsl(settings.options.ssl, settings);
    if ([...query.keys()].every((name) => name === 'uselibpqcompat')) return option;
    const fromUrl = sslFromUrl(this.#driver, query, settings);
    if (!(option ?? fromUrl) !== !fromUrl)
      settings.warn('has an ssl option that its URL contradicts. The URL is followed');
    if (!fromUrl || !option || option === true) return fromUrl;
    const demanded = query.get('sslmode')?.startsWith('verify') && { rejectUnauthorized: true };
    const both = [{ ...demanded, ...copyOf(fromUrl) }, copyOf(option)] as const;
    return merge(both, ['in its URL', 'in ssl'], () => true, settings);
  }
}

/** Before 8.23.1, pg has the certificate of an IP address checked against the name `localhost`. */
export const sslForHost = (ssl: Ssl, host: string | undefined): Ssl =>
  ssl && host && net.isIP(host) ? { host, ...copyOf(ssl) } : ssl;
