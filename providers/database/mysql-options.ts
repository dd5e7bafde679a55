import type mysql from 'mysql2/promise';
import { checkOptionNames, convertAll, driverOptions, merge } from './driver-options';
import { checkScheme, readServerUrl } from './server-url';
import { invalid, type Options, type Settings } from './settings';

const MYSQL2 = driverOptions('mysql2', {
  text: `user password password1 password2 password3 host database socketPath localAddress charset timezone
    serverPublicKey`,
  number: `port charsetNumber connectTimeout keepAliveInitialDelay maxAllowedPacket maxPreparedStatements
    connectionLimit maxIdle idleTimeout queueLimit`,
  boolean: `bigNumberStrings compress decimalNumbers enableKeepAlive insecureAuth isServer multipleStatements
    namedPlaceholders noBackslashEscapes rowsAsArray stringifyObjects supportBigNumbers trace disableEval
    enableCleartextPlugin allowPublicKeyRetrieval resetOnRelease waitForConnections jsonStrings gracefulEnd`,
  object: `ssl authPlugins authSwitchHandler connectAttributes dateStrings debug flags infileStreamFactory
    nestTables passwordSha1 pipelining pool queryFormat stream typeCast Promise`,
});

/** MySQL's own `ssl-mode` values, as mysql2's `ssl` option. The driver would connect without TLS. */
const TLS_MODES = new Map<string, Options | false>([
  ['disabled', false],
  ['disable', false],
  ['required', { rejectUnauthorized: false }],
  ['require', { rejectUnauthorized: false }],
  ['verify_ca', { rejectUnauthorized: true }],
  ['verify_identity', { rejectUnauthorized: true, verifyIdentity: true }],
  ['verify_full', { rejectUnauthorized: true, verifyIdentity: true }],
]);

/** Takes `ssl-mode`, in any of its spellings, out of the query. */
function takeTlsMode(query: Map<string, string>, settings: Settings): Options | false | undefined {
  const modeIn = (key: string): string => query.get(key)?.toLowerCase().replace('-', '_') ?? '';
  // A mode is often given as `ssl`, which mysql2 would take for the name of a profile.
  const misplaced = TLS_MODES.has(modeIn('ssl')) ? 'ssl' : undefined;
  const name = [...query.keys()].find((each) => /^ssl[-_]?mode$/i.test(each)) ?? misplaced;
  if (name === undefined) return undefined;
  const mode = modeIn(name);
  // mysql2 can't try TLS and then fall back, so this one stays in the query, to be warned of.
  if (mode.startsWith('prefer')) return undefined;
  query.delete(name);
  if (TLS_MODES.has(mode)) return TLS_MODES.get(mode);
  throw invalid(
    settings.parameter,
    `needs its ${name} to be DISABLED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY`,
  );
}

/** Adds what `ssl-mode` demands to the `ssl` option, which may hold certificates. */
function withTlsMode(ssl: unknown, mode: Options | false | undefined, { warn }: Settings): unknown {
  if (mode === undefined) return ssl;
  if (ssl === false ? mode : ssl && !mode)
    warn('has an ssl option that its ssl-mode contradicts. TLS is used');
  if (!ssl) return mode && { ...mode };
  // REQUIRED asks for no check of the certificate, but doesn't forbid the check that `ssl` makes by default.
  return mode && mode.rejectUnauthorized && typeof ssl === 'object' ? { ...ssl, ...mode } : ssl;
}

/**
 * Makes the options of `createPool`. mysql2 is not given the URL, because it would skip parts of the
 * query, and its error for a malformed URL would carry the password.
 */
export function mysqlOptions(settings: Settings): mysql.PoolOptions {
  const { url, options, acquireTimeout } = settings;
  const hasLocation = !!(url || options.host || options.database || options.socketPath);
  checkOptionNames(MYSQL2, ['filename', 'connectionString'], hasLocation, settings);
  if (url === undefined) return { connectTimeout: acquireTimeout, ...options };

  checkScheme(settings, 'MySQLProvider');
  const { parts, query } = readServerUrl(settings, 'mysql://user:password@host:3306/database');
  if (parts.get('host')?.includes(','))
    throw invalid(settings.parameter, 'lists several hosts in its URL, but the driver connects to one');
  const mode = takeTlsMode(query, settings);
  const fromUrl = merge(
    [convertAll(parts, MYSQL2, settings), convertAll(query, MYSQL2, settings)],
    ['earlier in the URL', "in its URL's query"],
    () => true,
    settings,
  );
  // The driver takes an object, or the name of a profile.
  if (fromUrl.ssl === true || fromUrl.ssl === 1) fromUrl.ssl = {};
  // As in mysql2 itself, an option outranks the URL unless it is false or 0.
  const merged = merge(
    [fromUrl, options],
    ['in its URL', 'as an option'],
    (name) => !options[name],
    settings,
  );
  const ssl = withTlsMode(merged.ssl, mode, settings) as mysql.SslOptions | undefined;
  return { connectTimeout: acquireTimeout, ...merged, ...(ssl && { ssl }) };
}
