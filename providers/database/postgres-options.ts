import type pg from 'pg';
import { checkOptionNames, convert, convertAll, driverOptions, merge } from './driver-options';
import { readAddresses, readTarget, type Address } from './postgres-hosts';
import { PostgresTls } from './postgres-tls';
import { checkScheme, readServerUrl, type ServerUrl } from './server-url';
import type { Options, Settings } from './settings';

const PG = driverOptions('pg', {
  text: `user password host database options application_name fallback_application_name client_encoding
    replication sslnegotiation port target_session_attrs`,
  number: `max min poolSize maxUses maxLifetimeSeconds idleTimeoutMillis connectionTimeoutMillis
    keepAliveInitialDelayMillis statement_timeout lock_timeout idle_in_transaction_session_timeout
    query_timeout scramMaxIterations`,
  boolean: 'keepAlive allowExitOnIdle binary enableChannelBinding pipeline deferBegin preparedStatements',
  object: 'ssl types stream log verify onConnect Client Promise connection',
});

/** For these a URL outranks the options, as it does in pg itself. For the pool's own, the options do. */
const URL_WINS = /^(user|password|host|port|database|options|binary|replication|sslnegotiation|\w+_\w+)$/;

export interface PostgresOptions {
  readonly config: pg.PoolConfig;
  /** One for each host, in the order given. */
  readonly addresses: readonly Address[];
  /** The value of `target_session_attrs`. */
  readonly target: string;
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
  const tls = new PostgresTls(driver, query);
  const fromUrl = merge(
    [convertAll(query, PG, settings), convertAll(parts, PG, settings)],
    ["in its URL's query", 'earlier in the URL'],
    (name) => name !== 'database',
    settings,
  );
  const given = merge(
    [fromUrl, options],
    ['in its URL', 'as an option'],
    (name) => URL_WINS.test(name),
    settings,
  );
  const addresses = readAddresses(given, settings);
  const config: Options = {
    // Each host gets its share of the time, so that a silent one leaves some for the next.
    connectionTimeoutMillis: Math.ceil(acquireTimeout / addresses.length),
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    ...given,
    ...addresses[0],
    ssl: tls.read(settings),
  };
  if (fromUrl.sslnegotiation === 'direct') config.ssl ??= true;
  const reloadTls = tls.hasFiles ? () => tls.read({ ...settings, warn() {} }) : undefined;
  return { config, addresses, target: readTarget(given, settings), reloadTls };
}
