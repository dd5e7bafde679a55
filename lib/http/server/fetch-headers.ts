// Copies the headers of a fetch Response that a handler answers with.
import type Koa from 'koa';
import { listedIn } from './handler-headers';

/** These describe one connection, so a proxy must not pass them on (RFC 9110, section 7.6.1). */
const HOP_BY_HOP =
  /^(?:connection|keep-alive|proxy-[\w-]+|te|trailer|transfer-encoding|upgrade|http2-settings)$/;
/** These describe the encoded bytes, and are wrong once `fetch` has decoded the body. */
const OF_ENCODED_BYTES = /^(?:content-(?:encoding|length|md5|digest)|(?:repr-)?digest|accept-ranges)$/;
/** Where this app has set one of these headers, the upstream server's value must not replace it. */
const OF_THIS_APP = /^(?:access-control-[\w-]+|x-request-id)$/;

const listIn = (header: string | null): string[] => listedIn(header?.toLowerCase());

/** Node's `fetch` is undici, which decodes zstd from version 7.11 on. */
function decodesZstd(): boolean {
  const [major = 0, minor = 0] = (process.versions.undici ?? '').split('.').map(Number);
  return major > 7 || (major === 7 && minor >= 11);
}

/** `fetch` decodes a body only if it knows every coding listed, and leaves the headers as they came. */
function isDecodedByFetch(headers: Headers): boolean {
  const codings = listIn(headers.get('content-encoding'));
  const isKnown = (coding: string): boolean =>
    /^(?:(?:x-)?gzip|deflate|br)$/.test(coding) || (coding === 'zstd' && decodesZstd());
  return codings.length > 0 && codings.every(isKnown);
}

/** Gives Koa's response those headers of a fetch Response that are true of what this server will send. */
export function copyFetchHeaders({ headers, url, body }: Response, to: Koa.Response): void {
  // A Response that the app constructed has no URL, and its body is in the encoding that it names.
  const isFetched = !!url;
  const isDecoded = isFetched && isDecodedByFetch(headers);
  const dropped = listIn(headers.get('connection'));
  // Alt-Svc would send the client to the upstream server's ports for this app's origin.
  if (isFetched) dropped.push('alt-svc');
  // The answer to an upstream HEAD request has a length, but no body.
  if (!body && to.req.method !== 'HEAD') dropped.push('content-length');

  // Iterating gives each Set-Cookie header by itself.
  for (const [name, value] of headers) {
    if (HOP_BY_HOP.test(name) || dropped.includes(name)) continue;
    if (isDecoded && OF_ENCODED_BYTES.test(name)) continue;
    if (isFetched && OF_THIS_APP.test(name) && to.res.hasHeader(name)) continue;
    if (name === 'set-cookie') to.append(name, [value]);
    else if (name === 'vary' && to.res.hasHeader(name)) to.vary(value);
    else to.set(name, isDecoded && name === 'etag' && value.startsWith('"') ? `W/${value}` : value);
  }
}
