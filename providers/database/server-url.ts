import { unescape } from 'node:querystring';
import { invalid, type Settings } from './settings';

// WHATWG's parser refuses a user with no host, which is how a URL for a Unix socket is written.
const SERVER_URL =
  /^(?<scheme>[a-z][\w+.-]*):(?:\/\/(?:(?<login>[^/?]*)@)?(?<hosts>[^/?]*)|(?!\/\/))(?<path>\/[^?]*)?(?:\?(?<query>.*))?$/is;
const HOST_AND_PORT = /^(?:\[(?<address>[^\]]*)\]|(?<name>[^:]*))(?::(?<port>\d*))?$/;

export const MAX_PORT = 65_535;

const PROVIDERS_BY_SCHEME: readonly (readonly [scheme: RegExp, provider: string])[] = [
  [/^(postgres|pg\b)/, 'PostgresProvider'],
  [/^(mysql|mariadb)/, 'MySQLProvider'],
  [/^(sqlite|file$)/, 'SQLiteProvider'],
  [/^mongodb/, 'MongoProvider'],
];

/** A database server's URL, decoded. A part that the URL leaves out is absent. */
export interface ServerUrl {
  readonly scheme: string;
  /** `user`, `password`, `host`, `port` and `database`. Several hosts, and their ports, are separated by commas. */
  readonly parts: Map<string, string>;
  readonly query: Map<string, string>;
}

/** Refuses the URL of another kind of database, which is what remains when an app changes its provider. */
export function checkScheme({ parameter, url }: Settings, provider: string): void {
  const scheme = /^([a-z][\w+.-]*):/i.exec(url?.trim() ?? '')?.[1]?.toLowerCase() ?? '';
  const owner = PROVIDERS_BY_SCHEME.find(([pattern]) => pattern.test(scheme))?.[1] ?? provider;
  if (owner === provider) return;
  throw invalid(
    parameter,
    `has a ${scheme}: URL, which is for ${owner}, but the provider is a ${provider}. Change the url, or the provider`,
  );
}

/** Decodes a query. Of a name that is given twice the last value counts, as it does for the drivers. */
export function readQuery(text: string | undefined, { warn }: Settings): Map<string, string> {
  const query = new Map<string, string>();
  for (const [name, value] of new URLSearchParams(text)) {
    if ((query.get(name) ?? value) !== value)
      warn(`has ${name} twice in its URL, and the last is used. Remove the other`);
    query.set(name, value);
  }
  return query;
}

/** Takes the settings' URL apart. `example` is a well-formed URL, for the error. */
export function readServerUrl(settings: Settings, example: string): ServerUrl {
  const { parameter, url = '' } = settings;
  if (url.includes('#'))
    throw invalid(parameter, 'has a # in its URL, which would cut off what follows. Write it as %23');
  const groups = SERVER_URL.exec(url.trim())?.groups;
  const hosts = (groups?.hosts ?? '').split(',').map((each) => HOST_AND_PORT.exec(each)?.groups);
  if (!groups?.scheme || hosts.some((host) => !host || Number(host.port) > MAX_PORT)) {
    throw invalid(
      parameter,
      `must be a URL such as ${example}, with any / or ? in the password percent-encoded`,
    );
  }
  const [user, ...password] = groups.login?.split(':') ?? [];
  const written = {
    user,
    password: password.join(':'),
    host: hosts.map((host) => host?.address ?? host?.name).join(),
    port: hosts.some((host) => host?.port) ? hosts.map((host) => host?.port).join() : undefined,
    database: groups.path?.slice(1),
  };
  const parts = new Map<string, string>();
  // Unlike decodeURIComponent, `unescape` keeps a % that begins no escape, as in a password pasted as it is.
  for (const [name, text] of Object.entries(written)) if (text) parts.set(name, unescape(text));
  return { scheme: groups.scheme.toLowerCase(), parts, query: readQuery(groups.query, settings) };
}
