import type { Attributes } from '@opentelemetry/api';
import type { Context } from '../../../decorators/context';

const KNOWN_METHODS = new Set('CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT QUERY TRACE'.split(' '));
const PROTOCOL_VERSIONS = new Map([
  ['1.0', '1.0'],
  ['1.1', '1.1'],
  ['2.0', '2'],
]);
const HOST = /^(?:\[(?<v6>[^\]]{1,64})\]|(?<name>[^:@]{1,255}))(?::(?<port>\d{1,5}))?$/;
const MAX_CHARACTERS = 2048;

/** The attributes that can label a metric. A client can't make any of them take a new value. */
export function labelsOf({ req, protocol }: Context): Attributes {
  return {
    'http.request.method': KNOWN_METHODS.has(req.method ?? '') ? req.method : '_OTHER',
    'url.scheme': protocol === 'https' ? 'https' : 'http',
    'network.protocol.version': PROTOCOL_VERSIONS.get(req.httpVersion),
  };
}

/** The stable attributes of a server span, apart from `url.query`, which may hold a token. */
export function attributesOf(ctx: Context, labels: Attributes): Attributes {
  const { method, headers, socket, url = '' } = ctx.req;
  const { v6, name, port } = HOST.exec(ctx.host)?.groups ?? {};
  // A proxy's client may send a whole URL, with a user name and a password in it.
  const path = url.split(/[?#]/, 1)[0]?.replace(/^[a-z][a-z\d+.-]*:\/\/[^/]*/i, '');
  // Spreading the labels into this object would make V8 build it key by key, which costs more than the span.
  return {
    'http.request.method': labels['http.request.method'],
    'url.scheme': labels['url.scheme'],
    'network.protocol.version': labels['network.protocol.version'],
    'http.request.method_original': labels['http.request.method'] === method ? undefined : method,
    'url.path': path?.slice(0, MAX_CHARACTERS),
    'server.address': v6 ?? name,
    'server.port': port ? Number(port) : labels['url.scheme'] === 'https' ? 443 : 80,
    'client.address': ctx.ip || undefined,
    'network.peer.address': socket?.remoteAddress,
    'network.peer.port': socket?.remotePort,
    'user_agent.original': headers['user-agent']?.slice(0, MAX_CHARACTERS),
  };
}

/** The path of the route that took the request, as the app wrote it. */
export function routeOf(ctx: Context): string | undefined {
  return (ctx as { _matchedRoute?: string | RegExp })._matchedRoute?.toString();
}
