import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';

/** Headers that a CDN or a proxy obeys in preference to `Cache-Control`. */
const PROXY_CACHE_HEADER = /^(?:[\w-]+-cache-control|surrogate-control|edge-control|x-accel-expires)$/;

/** Directives for shared caches. `private="Set-Cookie"` is among them, since it lets a cache keep the rest. */
const SHARED_DIRECTIVE = /^(?:public|private|s-maxage|proxy-revalidate|must-understand)\s*(?:=|$)/i;

const IS_PRIVATE = Symbol('ravel.isPrivate');

type HeaderArgument = OutgoingHttpHeaders | OutgoingHttpHeader[];

/** Splits a header at the commas that are outside quotes. */
const directivesOf = (value: OutgoingHttpHeader | undefined): string[] =>
  (String(value ?? '').match(/(?:"[^"]*"|[^,])+/g) ?? [])
    .map((directive) => directive.trim())
    .filter(Boolean);

/** A `Cache-Control` that forbids shared caches to store the response, and tells the browser what `value` did. */
export function privateCacheControl(value: OutgoingHttpHeader | undefined): string {
  const given = directivesOf(value);
  const kept = given.filter((directive) => !SHARED_DIRECTIVE.test(directive));
  const isForbiddenAlready = kept.length === given.length && kept[0]?.toLowerCase() === 'no-store';
  return (isForbiddenAlready ? kept : ['private', ...kept]).join(', ');
}

/** The value that a header may have on a private response, or `undefined` if the header must be left out. */
function privateValue(name: string, value: OutgoingHttpHeader): OutgoingHttpHeader | undefined {
  if (name === 'cache-control') return privateCacheControl(value);
  if (name === 'expires')
    return [value].flat().some((at) => Date.parse(String(at)) > Date.now()) ? undefined : value;
  if (!PROXY_CACHE_HEADER.test(name)) return value;
  // A prohibition stays, and so does `content="ESI/1.0"`, without which a proxy would not assemble the page.
  const kept = directivesOf(value).filter((directive) => /^(?:no-store$|content=)/i.test(directive));
  return kept.length > 0 ? [...new Set(['no-store', ...kept])].join(', ') : undefined;
}

/** Sets the headers that were given to `writeHead`: an object, a list of pairs, or names and values in turn. */
function setHeaders(res: ServerResponse, headers: HeaderArgument): void {
  const list = Array.isArray(headers) && !Array.isArray(headers[0]) ? headers : undefined;
  const pairs = (Array.isArray(headers) ? headers : Object.entries(headers)) as OutgoingHttpHeader[][];
  const flat = list ?? pairs.flat();
  const seen = new Set<string>();
  for (let at = 0; at < flat.length; at += 2) {
    const name = flat[at] as string;
    const value = flat[at + 1] as string;
    const earlier = seen.has(name.toLowerCase()) ? res.getHeader(name) : undefined;
    res.setHeader(name, earlier === undefined ? value : [earlier, value].flat().map(String));
    seen.add(name.toLowerCase());
  }
}

/** Makes the response's headers private, and keeps them so through any later `setHeader`. */
function restrictHeaders(res: ServerResponse): void {
  const setHeader = res.setHeader.bind(res);
  const restrict = (name: string, value: OutgoingHttpHeader): void => {
    const allowed = privateValue(name.toLowerCase(), value);
    if (allowed === undefined) res.removeHeader(name);
    else if (allowed !== res.getHeader(name)) setHeader(name, allowed);
  };
  restrict('Cache-Control', res.getHeader('cache-control') ?? '');
  for (const name of res.getHeaderNames()) restrict(name, res.getHeader(name) ?? '');
  // Middleware that wrapped `writeHead` earlier, as the on-headers package does, has yet to set its headers.
  res.setHeader = (name, value) => {
    restrict(name, value as OutgoingHttpHeader);
    return res;
  };
}

/**
 * Keeps a response out of shared caches, which would replay its session cookie to other visitors.
 *
 * The headers are changed in `writeHead`, because every way of sending them passes through it: Ravel's own
 * response, an error, a stream, `flushHeaders()`, and a handler that writes to `ctx.res`. Until then the
 * app's middleware and `@cache` see the headers as the app set them.
 */
export function keepOutOfSharedCaches(res: ServerResponse & { [IS_PRIVATE]?: true }): void {
  if (res[IS_PRIVATE]) return;
  res[IS_PRIVATE] = true;
  const writeHead = res.writeHead.bind(res);
  res.writeHead = (status: number, second?: string | HeaderArgument, third?: HeaderArgument) => {
    const message = typeof second === 'string' ? second : undefined;
    const headers = typeof second === 'string' ? third : (third ?? second);
    if (!res.headersSent) {
      if (headers) setHeaders(res, headers);
      restrictHeaders(res);
    }
    return message === undefined ? writeHead(status) : writeHead(status, message);
  };
}
