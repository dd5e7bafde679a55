import type pg from 'pg';
import { checkOptionNames, convert, convertAll, driverOptions, merge } from './driver-options';
import { checkScheme, readServerUrl, type ServerUrl } from './server-url';
import { invalid, type Options, type Settings } from './settings';

const PG = driverOptions('pg', {
  text: `user password host database options application_name fallback_application_name client_encoding
    replication sslnegotiation`,
  number: `port max min poolSize maxUses maxLifetimeSeconds idleTimeoutMillis connectionTimeoutMillis
    keepAliveInitialDelayMillis statement_timeout lock_timeout idle_in_transaction_session_timeout
    query_timeout scramMaxIterations`,
  boolean: 'keepAlive allowExitOnIdle binary enableChannelBinding pipeline deferBegin preparedStatements',
  object: 'ssl types stream log verify onConnect Client Promise connection',
});

/** The parameters of a URL from which pg makes its `ssl` option. */
const TLS_PARAMETERS = ['ssl', 'sslmode', 'sslcert', 'sslkey', 'sslrootcert', 'uselibpqcompat'];

/** For these a URL outranks the options, as it does in pg itself. For the pool's own, the options do. */
const URL_WINS = /^(user|password|host|port|database|options|binary|replication|sslnegotiation|\w+_\w+)$/;

export interface PostgresOptions {
  readonly config: pg.PoolConfig;
  /** Makes `config.ssl` again from the files that the URL names, since certificates get renewed. */
  readonly reloadTls: (() => pg.PoolConfig['ssl']) | undefined;
}

/** Reads a URL, or either of pg's forms for a Unix socket: `/folder database` and `socket:/folder?db=`. */
function readUrl(settings: Settings): ServerUrl {
  const { url = '' } = settings;
  if (!url) return { scheme: '', parts: new Map(), query: new Map() };
  if (url.startsWith('/')) {
    const [host = '', ...database] = url.split(' ');
    return {
      scheme: '',
      parts: new Map(Object.entries({ host, database: database.join(' ') })),
      query: new Map(),
    };
  }
  checkScheme(settings, 'PostgresProvider');
  const read = readServerUrl(settings, 'postgres://user:password@host:5432/database');
  const { scheme, parts, query } = read;
  const rename = (from: string, to: string, change = (text: string) => text): void => {
    const text = query.get(from);
    if (text === undefined || query.has(to)) return;
    query.delete(from);
    query.set(to, change(text));
  };
  if (scheme === 'socket') {
    parts.set('host', `/${parts.get('database') ?? ''}`).delete('database');
    rename('db', 'database');
    rename('encoding', 'client_encoding');
  }
  // These two are libpq's names, so they are in URLs that were written for psql.
  rename('dbname', 'database');
  rename('connect_timeout', 'connectionTimeoutMillis', (seconds) =>
    String(Math.round(Number(convert('connect_timeout', seconds, 'number', settings)) * 1000)),
  );
  return read;
}

/** Has pg read the URL's TLS parameters, whose meaning depends on its version, and adds the `ssl` option. */
function tlsOf(driver: typeof pg, query: URLSearchParams, settings: Settings): pg.PoolConfig['ssl'] {
  let fromUrl: pg.PoolConfig['ssl'];
  try {
    fromUrl = new driver.Client({ connectionString: `postgres://host/?${query.toString()}` }).ssl;
  } catch (error) {
    throw invalid(settings.parameter, `has TLS parameters that pg refused: ${(error as Error).message}`);
  }
  const given = (settings.options.ssl ?? fromUrl) as pg.PoolConfig['ssl'];
  if (!given !== !fromUrl) settings.warn('has an ssl option that its URL contradicts. The URL is followed');
  if (!fromUrl || typeof given !== 'object' || (given as unknown) === fromUrl) return fromUrl;
  // pg hides `key` from enumeration, so that it stays out of logs.
  const [a, b] = [fromUrl === true ? {} : fromUrl, given].map((ssl) => ({ ...ssl, key: ssl.key }));
  const demanded = query.get('sslmode')?.startsWith('verify') && { rejectUnauthorized: true };
  return merge([{ ...demanded, ...a }, { ...b }], ['in its URL', 'in ssl'], () => true, settings);
}

/**
 * Makes the options of `pg.Pool`. pg is not given the URL, because it would let the URL erase options:
 * a `password` beside a URL that has none, or an `ssl.ca` beside `sslmode`.
 */
export function postgresOptions(driver: typeof pg, settings: Settings): PostgresOptions {
  const { url, options, acquireTimeout } = settings;
  checkOptionNames(
    PG,
    ['filename', 'uri', 'socketPath'],
    !!(url || options.host || options.database),
    settings,
  );
  const { parts, query } = readUrl(settings);
  const tls = new URLSearchParams([...query].filter(([name, text]) => text && TLS_PARAMETERS.includes(name)));
  for (const name of TLS_PARAMETERS) query.delete(name);
  // pg would take the text 'false' as a request for TLS.
  if (tls.get('ssl') === 'false') tls.set('ssl', '0');
  const hasTls = [...tls.keys()].some((name) => name !== 'uselibpqcompat');

  const fromUrl = merge(
    [convertAll(query, PG, settings), convertAll(parts, PG, settings)],
    ["in its URL's query", 'earlier in the URL'],
    (name) => name !== 'database',
    settings,
  );
  const config: Options = {
    connectionTimeoutMillis: acquireTimeout,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    ...merge([fromUrl, options], ['in its URL', 'as an option'], (name) => URL_WINS.test(name), settings),
    ...(hasTls && { ssl: tlsOf(driver, tls, settings) }),
  };
  if (fromUrl.sslnegotiation === 'direct') config.ssl ??= true;
  const hasFiles = ['sslcert', 'sslkey', 'sslrootcert'].some((name) => tls.has(name));
  return { config, reloadTls: hasFiles ? () => tlsOf(driver, tls, { ...settings, warn() {} }) : undefined };
}
