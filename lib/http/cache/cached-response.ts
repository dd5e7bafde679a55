import type { Context } from '../../../decorators/context';
import {
  answerWith,
  applyHeaders,
  beforeResponse,
  responseOf,
  type HeaderChanges,
  type ReadyAnswer,
} from '../server';
import { digest } from './digest';

/** All of a stored response but its body, as plain data. */
export interface ResponseMetadata extends HeaderChanges {
  /** What the handler set as its body. A stream is kept as bytes. */
  readonly kind: 'text' | 'json' | 'bytes';
  /** The request headers that the handler named in `Vary`, and a hash of what they held. */
  readonly varies: readonly string[];
  readonly variant: string;
}

/** A response that is ready to be sent again. */
export interface CachedResponse extends ResponseMetadata, ReadyAnswer {}

export function cachedResponseOf(
  { kind, headers, appended, removed, varies, variant }: ResponseMetadata,
  body: string | Buffer,
): CachedResponse {
  // Middleware that reads the body gets a copy of its own to change.
  let revive: CachedResponse['revive'];
  if (kind === 'bytes') revive = (): Buffer => Buffer.from(body as Buffer);
  else if (kind === 'json') revive = (): unknown => JSON.parse(body as string);
  return { kind, headers, appended, removed, varies, variant, body, revive };
}

export const variantOf = ({ req }: Context, varies: readonly string[]): string =>
  varies.length === 0 ? '' : digest(JSON.stringify(varies.map((name) => req.headers[name])));

/** Whether the entry was made for a request like this one. */
export const matchesRequest = (entry: CachedResponse, ctx: Context): boolean =>
  entry.variant === variantOf(ctx, entry.varies);

function answerIfUnchanged(ctx: Context): void {
  const { raw } = responseOf(ctx);
  if (raw.statusCode !== 200 || raw.headersSent || ctx.respond === false) return;
  const withoutWeakPrefix = (tag: string): string => tag.trim().replace(/^W\//, '');
  // `ctx.fresh` alone won't do: it is false with the `Cache-Control: no-cache` that fetch() adds to such a request.
  const known = ctx.req.headers['if-none-match']?.split(',').map(withoutWeakPrefix);
  const current = withoutWeakPrefix(String(ctx.response.get('ETag') ?? ''));
  const isUnchanged = known ? current !== '' && (known.includes(current) || known.includes('*')) : ctx.fresh;
  if (!isUnchanged) return;
  // Koa's setter reads the body, which there is no need to parse.
  responseOf(ctx).revive = undefined;
  ctx.status = 304;
}

/** Turns the response into a 304 if the client has it, though only after all middleware has seen the body. */
export function honourConditions(ctx: Context): void {
  const { headers } = ctx.req;
  if (headers['if-none-match'] ?? headers['if-modified-since']) beforeResponse(ctx, answerIfUnchanged);
}

/** Answers with an entry. */
export function replay(ctx: Context, entry: CachedResponse): void {
  applyHeaders(ctx, entry);
  answerWith(ctx, { headers: [], body: entry.body, revive: entry.revive });
  honourConditions(ctx);
}
