import { once } from 'node:events';
import http from 'node:http';

/**
 * An HTTP client for a loopback port. It sends just the headers given and follows no redirect.
 * `browser()` gives one that keeps cookies.
 */
export function client(port, jar = undefined) {
  async function send(method, path, { headers = {}, json, body, agent = false, signal } = {}) {
    const payload = json === undefined ? body : JSON.stringify(json);
    const request = http.request({ host: '127.0.0.1', port, method, path, agent, signal });
    if (json !== undefined) request.setHeader('content-type', 'application/json');
    if (payload !== undefined && !headers['transfer-encoding'])
      request.setHeader('content-length', Buffer.byteLength(payload));
    if (jar?.size)
      request.setHeader('cookie', [...jar].map(([name, value]) => `${name}=${value}`).join('; '));
    for (const [name, value] of Object.entries(headers)) request.setHeader(name, value);
    const answered = once(request, 'response');
    // A server may answer, and hang up, before a large body is all written.
    request.on('error', () => {}).end(payload);

    const [response] = await answered;
    const bytes = Buffer.concat(await response.toArray());
    for (const cookie of response.headers['set-cookie'] ?? []) {
      const [name, ...value] = cookie.split(';', 1)[0].split('=');
      if (value[0] && !/expires=Thu, 01 Jan 1970/i.test(cookie)) jar?.set(name, value.join('='));
      else jar?.delete(name);
    }
    const text = bytes.toString();
    return {
      status: response.statusCode,
      message: response.statusMessage,
      headers: response.headers,
      bytes,
      text,
      get json() {
        return JSON.parse(text);
      },
    };
  }
  const by = (method) => (path, options) => send(method, path, options);
  return {
    port,
    jar,
    send,
    get: by('GET'),
    head: by('HEAD'),
    post: by('POST'),
    put: by('PUT'),
    patch: by('PATCH'),
    delete: by('DELETE'),
    browser: (cookies = new Map()) => client(port, cookies),
  };
}
