import { readFileSync } from 'node:fs';
import path from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import type { Ravel } from '../../lib/index';

/** One member of the cluster, and how to reach it. */
export interface Host {
  readonly origin: string;
  /** The milliseconds that this host has for signing in and reading, together. */
  readonly timeout: number;
  readonly credentials: { name: string; password: string } | undefined;
  readonly tls: ConnectionOptions;
}

interface Options {
  timeout: number;
  user: string | undefined;
  password: string | undefined;
  tls: ConnectionOptions | undefined;
}

const OPTIONS = ['timeout', 'user', 'password', 'tls'];
const DEFAULT_TIMEOUT = 5000;
const MAX_TIMEOUT = 600_000;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const badOption = (problem: string): Error => new Error(`'config etcd options' ${problem}.`);

/** Reads the files that `ca`, `cert` and `key` name. PEM text and Buffers are passed on as they are. */
function readTls(tls: unknown, folder: string): ConnectionOptions | undefined {
  if (tls === undefined || tls === false) return undefined;
  if (tls === true) return {};
  if (!isObject(tls)) throw badOption('takes tls as true, or as an object such as { ca, cert, key }');
  const entries = Object.entries(tls).map(([name, value]) => {
    const isPath =
      ['ca', 'cert', 'key'].includes(name) && typeof value === 'string' && !value.includes('-----BEGIN');
    try {
      return [name, isPath ? readFileSync(path.resolve(folder, value)) : value];
    } catch (error) {
      // The value is not quoted, since it may be a damaged key and not a path.
      throw badOption(
        `has a tls.${name} that is neither PEM text nor a readable file (${(error as NodeJS.ErrnoException).code})`,
      );
    }
  });
  return Object.fromEntries(entries) as ConnectionOptions;
}

function readOptions(given: unknown, folder: string): Options {
  if (!isObject(given)) throw badOption(`must be an object: { ${OPTIONS.join(', ')} }`);
  const unknown = Object.keys(given).find((key) => !OPTIONS.includes(key));
  if (unknown !== undefined)
    throw badOption(`has no option '${unknown}'. Its options are ${OPTIONS.join(', ')}`);
  const { user, password } = given;
  // A variable in the rc file expands to text.
  const timeout =
    typeof given.timeout === 'string' ? Number(given.timeout) : (given.timeout ?? DEFAULT_TIMEOUT);
  if (typeof timeout !== 'number' || !Number.isInteger(timeout) || timeout < 1 || timeout > MAX_TIMEOUT) {
    throw badOption(`takes timeout in milliseconds, from 1 to ${MAX_TIMEOUT}`);
  }
  const tls = readTls(given.tls, folder);
  if (user === undefined && password === undefined) return { timeout, user, password, tls };
  if (typeof user !== 'string' || typeof password !== 'string')
    throw badOption('takes user and password together, as text');
  return { timeout, user, password, tls };
}

function readHost(address: string, { timeout, user, password = '', tls }: Options): Host {
  const hasScheme = address.includes('://');
  const text = hasScheme ? address : `${tls ? 'https' : 'http'}://${address}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // The address is not quoted, since it may hold a password.
  if (!url || !/^https?:$/.test(url.protocol) || url.pathname !== '/' || url.search || url.hash) {
    throw new Error("'config etcd host' must list addresses such as http://etcd:2379, with no path.");
  }
  if (tls && url.protocol === 'http:') throw badOption(`sets tls, but ${url.origin} is not an https address`);
  if (user && url.username)
    throw badOption(`names a user, and so does the address of ${url.origin}. Keep one`);
  if (!hasScheme && !/:\d+\/?$/.test(address)) url.port = '2379';
  const inUrl = url.username
    ? { name: decodeURIComponent(url.username), password: decodeURIComponent(url.password) }
    : undefined;
  return {
    origin: url.origin,
    timeout,
    credentials: user ? { name: user, password } : inUrl,
    tls: tls ?? {},
  };
}

function readAddresses(given: unknown): string[] {
  let list = given;
  if (typeof given === 'string') {
    try {
      list = JSON.parse(given);
    } catch {
      list = given.split(',').filter((address) => address.trim());
    }
  }
  if (!Array.isArray(list) || list.length === 0 || !list.every((each) => typeof each === 'string')) {
    throw new Error("'config etcd host' must be an address, or a list of addresses.");
  }
  return list.map((address) => address.trim());
}

/** Checks the three `config etcd` parameters. */
export function readSettings(app: Ravel): { hosts: Host[]; prefix: string } {
  const options = readOptions(app.get('config etcd options'), app.cwd);
  const prefix = app.get('config etcd prefix');
  if (typeof prefix !== 'string' || !prefix)
    throw new Error("'config etcd prefix' must be text, such as /ravelrc/.");
  return {
    hosts: readAddresses(app.get('config etcd host')).map((address) => readHost(address, options)),
    // Without a separator, /shop would also match the keys of /shop-staging.
    prefix: /[/:.]$/.test(prefix) ? prefix : `${prefix}/`,
  };
}
