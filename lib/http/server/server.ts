import http from 'node:http';
import type https from 'node:https';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';

/** Node takes these as properties of a server, and ignores them among its options. */
const PROPERTIES = ['maxConnections', 'maxHeadersCount', 'maxRequestsPerSocket', 'timeout'];

/** The options that are numbers. An rc file gives them as text when they come from a variable. */
const NUMERIC = /(?:timeout|interval|delay|buffer|mark|size|count|connections|perSocket)$/i;

const TLS_OPTIONS = ['key', 'cert', 'pfx', 'SNICallback'];

/** The options, less those that would make the server speak HTTPS. */
export const withoutTls = (options: https.ServerOptions): https.ServerOptions =>
  Object.fromEntries(Object.entries(options).filter(([name]) => !TLS_OPTIONS.includes(name)));

function withNumbers(options: https.ServerOptions): https.ServerOptions {
  const entries = Object.entries(options).map(([name, value]: [string, unknown]) => {
    const isNumber = NUMERIC.test(name) && typeof value === 'string' && /^\d+$/.test(value);
    return [name, isNumber ? Number(value) : value];
  });
  return Object.fromEntries(entries) as https.ServerOptions;
}

const invalid = (problem: string, cause?: unknown): UsageError =>
  new UsageError('RAVEL_PARAMETER_INVALID', `'server options' ${problem}`, { cause });

/** Makes Node's server from the 'server options'. It speaks HTTPS if they hold a certificate. */
export function createServer(given: https.ServerOptions, listener: http.RequestListener): http.Server {
  const options = withNumbers(given);
  // Serving plain HTTP because one variable was empty would go unnoticed until a password had crossed it.
  const wantsTls = TLS_OPTIONS.some((name) => name in options);
  if (wantsTls && !(options.key && options.cert) && !options.pfx && !options.SNICallback)
    throw invalid('need both a key and a cert for HTTPS. Give both, or leave both out for HTTP.');
  const properties = Object.entries(options).filter(([name]) => PROPERTIES.includes(name));
  for (const [name, value] of properties)
    if (!Number.isInteger(value) || value < 0) throw invalid(`need a whole number for ${name}.`);
  try {
    const server = wantsTls
      ? (require('node:https') as typeof https).createServer(options, listener)
      : http.createServer(options, listener);
    return Object.assign(server, Object.fromEntries(properties));
  } catch (cause) {
    const isPem = /^ERR_(?:OSSL|SSL)/.test((cause as NodeJS.ErrnoException).code ?? '');
    const advice = isPem
      ? ' The key and cert are the PEM text itself, not paths, and must belong together.'
      : '';
    throw invalid(`were refused by Node: ${messageOf(cause)}.${advice}`, cause);
  }
}

/** Whether the server speaks HTTPS. Asking `instanceof` would load TLS for every app. */
export const isSecure = (server: http.Server): boolean => 'setSecureContext' in server;
