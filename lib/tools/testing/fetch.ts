import { UsageError } from '../../../decorators/usage-error';
import type { CookieJar } from './cookie-jar';

/** The options of `fetch`, with `json` added. */
export interface TestRequestInit extends RequestInit {
  /** Sent as a JSON body. The method then defaults to POST. */
  json?: unknown;
}

/** `fetch`, with paths relative to the app, its cookies kept, and a `json` option. */
export type TestFetch = (input: string | URL | Request, init?: TestRequestInit) => Promise<Response>;

/** The number of redirects that `fetch` itself follows. */
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];

type Options = Omit<RequestInit, 'headers'> & { headers: Headers };

async function optionsOf(
  input: Parameters<TestFetch>[0],
  { json, ...init }: TestRequestInit,
): Promise<Options> {
  if (json !== undefined && init.body !== undefined) {
    throw new UsageError('RAVEL_BAD_ARGUMENT', 't.fetch() takes json or body, not both.');
  }
  let options: RequestInit = init;
  if (input instanceof Request) {
    const { method, headers, redirect, signal, credentials } = input;
    options = {
      method,
      headers,
      redirect,
      signal,
      credentials,
      body: input.body && (await input.blob()),
      ...init,
    };
  }
  const headers = new Headers(options.headers);
  if (json === undefined) return { ...options, headers };
  if (!headers.has('content-type')) headers.set('content-type', 'application/json');
  return { ...options, method: options.method ?? 'POST', headers, body: JSON.stringify(json) };
}

/** Changes a request as `fetch` does when it follows a redirect. */
function redirect(options: Options, status: number, isElsewhere: boolean): void {
  const method = options.method?.toUpperCase();
  if (status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST') {
    Object.assign(options, { method: 'GET', body: null });
    for (const name of ['type', 'length', 'encoding', 'language']) options.headers.delete(`content-${name}`);
  }
  if (isElsewhere) for (const name of ['authorization', 'cookie']) options.headers.delete(name);
}

/**
 * Redirects are followed here, since `fetch` would lose the cookies set on the way. No proxy strips `basePath`
 * from them in a test, so that is done here too.
 * @internal
 */
export function fetchWith(jar: CookieJar, origin: string, basePath: string): TestFetch {
  async function send(url: URL, options: Options): Promise<Response> {
    const usesJar = url.origin === origin && options.credentials !== 'omit';
    const headers = new Headers(options.headers);
    const cookie = usesJar && jar.headerFor(url.pathname, headers.get('cookie'));
    if (cookie) headers.set('cookie', cookie);
    const response = await fetch(url, { ...options, headers, redirect: 'manual' });
    if (usesJar) jar.keep(response.headers.getSetCookie(), url.pathname);
    return response;
  }

  return async (input, init = {}) => {
    const options = await optionsOf(input, init);
    const given = input instanceof Request ? input.url : String(input);
    // Joining the text keeps '//x' a path on the app, where `new URL` would read it as another host.
    let url = new URL(given.startsWith('/') ? origin + given : given, origin);
    for (let count = 0; ; count++) {
      const response = await send(url, options);
      const location = REDIRECTS.includes(response.status) && response.headers.get('location');
      if (!location || options.redirect === 'manual') {
        return count > 0 ? Object.defineProperty(response, 'redirected', { value: true }) : response;
      }
      await response.body?.cancel();
      if (options.redirect === 'error') throw new TypeError(`${url.pathname} redirects, to ${location}.`);
      if (count === MAX_REDIRECTS) throw new TypeError(`${given} redirects over ${MAX_REDIRECTS} times.`);
      const next = new URL(location, url);
      if (next.origin === origin && `${next.pathname}/`.startsWith(`${basePath}/`))
        next.pathname = next.pathname.slice(basePath.length);
      redirect(options, response.status, next.origin !== url.origin);
      url = next;
    }
  };
}
