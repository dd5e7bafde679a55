import type { Middleware } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import type { ParameterType } from '../../core/config';
import { around, type Handler } from './handler';

const EXPOSED = [
  'Content-Range',
  'ETag',
  'Link',
  'Location',
  'Retry-After',
  'X-Ravel-Cache',
  'X-Request-Id',
  'X-Total-Count',
];

/** An origin, in the form that browsers send. */
export const origin: ParameterType<string> = {
  expected: "an origin such as 'https://app.example', with no path or wildcard",
  convert(value) {
    if (typeof value !== 'string' || value.includes('*') || !URL.canParse(value)) return undefined;
    const { protocol, host, pathname, search } = new URL(value);
    return host && pathname.length <= 1 && !search ? `${protocol}//${host}` : undefined;
  },
};

/** The layer that lets pages from the trusted origins call the app, cookies included. */
export function corsLayer(origins: readonly string[], next: Handler): Handler {
  if (origins.length === 0) return next;
  const cors = require('@koa/cors') as (options: object) => Middleware;
  const allowing = around(
    // Its headers outlast an error anyway, and it can't attach them to a thrown value that is no object.
    cors({
      origin: (ctx: Context) => ctx.get('Origin'),
      credentials: true,
      exposeHeaders: EXPOSED,
      maxAge: 600,
      keepHeadersOnError: false,
    }),
    next,
  );
  return (ctx) => {
    if (origins.includes(ctx.req.headers.origin ?? '')) return allowing(ctx);
    ctx.vary('Origin');
    return next(ctx);
  };
}
