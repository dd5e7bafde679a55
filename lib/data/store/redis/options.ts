// Merges the 'redis ...' parameters into one set of ioredis options. Each part of them is used, refused with
// an error, or named in a warning. A warning is for a part that the app can do without.
import { isDeepStrictEqual } from 'node:util';
import { wholeNumber } from '../../../core/config';
import { suggest } from '../../../core/errors';
import { OPTION_TYPES } from './option-types';
import { invalidSetting, parseRedisUrl, type Options } from './url';

/** The values of 'redis host', 'redis port', 'redis password', 'redis options' and 'redis url'. */
export interface RedisSettings {
  readonly host?: string | undefined;
  readonly port?: number | undefined;
  readonly password?: string | undefined;
  readonly options?: Options | undefined;
  readonly url?: string | undefined;
}

type Warn = (message: string) => void;

const DEFAULT_PORT = 6379;
const ADDRESS = ['host', 'port', 'path'];

/** With other values, ioredis would send a command late or twice. */
export const FIXED_OPTIONS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  retryDelayOnFailover: 0,
  retryDelayOnClusterDown: 0,
};

/** Options gathered from several sources, each of which outranks those before it. */
class MergedOptions {
  readonly values: Options = {};
  readonly #sources = new Map<string, string>();
  readonly #warn: Warn;

  constructor(
    /** The parameter that holds the options, in quotes. */
    readonly parameter: string,
    warn: Warn,
  ) {
    this.#warn = warn;
  }

  add(source: string, options: Options): void {
    for (const [name, value] of Object.entries(options)) {
      // `password: process.env.UNSET` must not erase 'redis password'.
      if (value === undefined || (OPTION_TYPES.get(name) === 'text' && !value)) continue;
      if (value === null && (name === 'port' || name === 'db')) continue;
      if (!OPTION_TYPES.has(name)) {
        const advice = suggest(name, OPTION_TYPES.keys());
        this.#warn(`\`${name}\` in ${source} is ignored, because ioredis has no such option.${advice}`);
        continue;
      }
      const earlier = this.values[name];
      // `rediss://` asks for TLS, and a `tls` option says how.
      if (name === 'tls' && value === true && earlier) continue;
      const checked = name === 'port' || name === 'db' ? checkedNumber(source, name, value) : value;
      if (!isDeepStrictEqual(earlier, checked)) this.ignore(name, `${source} gives another`);
      this.values[name] = checked;
      this.#sources.set(name, source);
    }
  }

  /** Removes an option, with a warning if it was set. */
  ignore(name: string, reason: string): void {
    if (!(name in this.values)) return;
    this.#warn(`\`${name}\` in ${this.sourceOf(name)} is ignored, because ${reason}.`);
    delete this.values[name];
  }

  sourceOf(name: string): string {
    return this.#sources.get(name) ?? this.parameter;
  }
}

function checkedNumber(source: string, name: 'port' | 'db', value: unknown): number {
  const type = name === 'port' ? wholeNumber(1, 65535) : wholeNumber(0, 2 ** 31 - 1);
  const number = type.convert(value);
  if (number === undefined) throw invalidSetting(source, `must give \`${name}\` as ${type.expected}.`);
  return number;
}

/** Reads a list of Cluster nodes or sentinels, each an object, a URL, `host:port` or a port. */
function nodesOf({ values, parameter }: MergedOptions, name: string): Options[] {
  const list = values[name];
  const source = `\`${name}\` in ${parameter}`;
  if (!Array.isArray(list) || list.length === 0) {
    throw invalidSetting(source, 'must list at least one node, such as [{ host, port }].');
  }
  return list.map((node: unknown) => {
    if (typeof node === 'object' && node !== null) return node as Options;
    if (/^\d+$/.test(String(node))) return { port: Number(node) };
    if (typeof node !== 'string') throw invalidSetting(source, 'must list nodes such as { host, port }.');
    return parseRedisUrl(/^rediss?:\/\//.test(node) ? node : `redis://${node}`, source);
  });
}

/** ioredis would use a node's password and TLS for that node alone, and not for the nodes that it discovers. */
function resolveCluster(merged: MergedOptions): void {
  const { values } = merged;
  const nodes = nodesOf(merged, 'cluster');
  for (const name of [...ADDRESS, 'sentinels']) merged.ignore(name, '`cluster` lists the nodes');
  values.cluster = nodes.map(({ host, port, ...shared }) => {
    merged.add(`a node of \`cluster\` in ${merged.parameter}`, shared);
    return { host, port };
  });
  if (values.db) {
    throw invalidSetting(
      merged.sourceOf('db'),
      "names a database, but a Cluster has only database 0. Keep apps apart with 'redis prefix'.",
    );
  }
}

/** ioredis reads only the address of a sentinel, and applies `tls` to the master only when told to. */
function resolveSentinels(merged: MergedOptions): void {
  const { values } = merged;
  const nodes = nodesOf(merged, 'sentinels');
  for (const name of ADDRESS) merged.ignore(name, 'the sentinels say where the master is');
  values.sentinels = nodes.map(({ host, port, family, username, password, tls, ...rest }) => {
    merged.add(`a node of \`sentinels\` in ${merged.parameter}`, {
      ...rest,
      sentinelUsername: username,
      sentinelPassword: password,
      sentinelTLS: tls === true ? (values.sentinelTLS ?? {}) : tls,
    });
    return { host, port, ...(family !== undefined && { family }) };
  });
  if (!values.tls) return;
  if (values.enableTLSForSentinelMode === false) merged.ignore('tls', '`enableTLSForSentinelMode` is false');
  else values.enableTLSForSentinelMode = true;
}

/** Adds the options and then the URL, and settles which of their addresses counts. */
function mergeSettings(
  merged: MergedOptions,
  given: Options,
  url: string | undefined,
  urlSource: string,
): void {
  const { values, parameter } = merged;
  const { redisOptions, ...options } = given;
  merged.add(parameter, options);
  merged.add(`\`redisOptions\` in ${parameter}`, { ...(redisOptions as Options | undefined) });
  if (url) merged.add(urlSource, parseRedisUrl(url, urlSource));

  if (values.cluster) resolveCluster(merged);
  else if (values.sentinels) resolveSentinels(merged);
  else if (values.path) for (const name of ['host', 'port']) merged.ignore(name, '`path` names a socket');
  // A user with no password signs in with an empty one.
  if (values.username) values.password ??= '';
}

/** The options for the app's own Redis. From strongest: the URL, 'redis options', and the single parameters. */
export function resolveOptions(settings: RedisSettings, warn: Warn): Options {
  const merged = new MergedOptions("'redis options'", warn);
  merged.add("'redis host'", { host: settings.host });
  if (settings.port !== DEFAULT_PORT) merged.add("'redis port'", { port: settings.port });
  merged.add("'redis password'", { password: settings.password });
  mergeSettings(merged, settings.options ?? {}, settings.url, "'redis url'");
  for (const [name, fixed] of Object.entries(FIXED_OPTIONS)) {
    if (merged.values[name] !== fixed)
      merged.ignore(name, 'Ravel never lets a command be sent late or twice');
  }
  return merged.values;
}

/** The options for another Redis, from one parameter: a URL, or options that may have a `url`. */
export function resolveParameter(name: string, value: unknown, warn: Warn): Options {
  const merged = new MergedOptions(`'${name}'`, warn);
  const { url, ...options } = typeof value === 'string' ? { url: value } : (value as Options);
  mergeSettings(merged, options, url as string | undefined, merged.parameter);
  return merged.values;
}
