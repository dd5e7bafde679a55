import { finished } from 'node:stream';
import type { CachePolicy } from '../../../decorators/cache';
import type { Context } from '../../../decorators/context';
import { HandlerHeaders, listedIn, responseOf, sessionUses, type Handler } from '../server';
import { digest } from './digest';
import { cachedResponseOf, honourConditions, variantOf, type CachedResponse } from './cached-response';
import { bufferedContent, readStream, type Content } from '../content';

/** A stream that takes more milliseconds than this may have no end, so it is sent as it comes and not stored. */
const MAX_READ_TIME = 1000;

/** A handler may leave the body out for HEAD, so it is run as GET, since the stored response serves both. */
async function runAsGet(ctx: Context, handler: Handler): Promise<void> {
  const { method } = ctx.req;
  ctx.req.method = 'GET';
  try {
    await handler(ctx);
  } finally {
    ctx.req.method = method;
  }
}

/** The response's body as text or bytes. Reading a stream leaves the response able to send the same. */
async function contentOf(ctx: Context, maxLength: number, mayRead: boolean): Promise<Content | undefined> {
  const response = responseOf(ctx);
  const { _body: body, raw } = response;
  const content = bufferedContent(body);
  if (content) return content;
  if (!mayRead || ctx.type === 'text/event-stream' || Number(raw.getHeader('content-length')) > maxLength)
    return undefined;
  // Not through Koa's setter, which would destroy the stream that is still being read.
  const read = await readStream(body, maxLength, MAX_READ_TIME);
  response._body = read;
  if (!Buffer.isBuffer(read)) {
    finished(raw, () => read.destroy());
    return undefined;
  }
  response.length = read.length;
  return ['bytes', read];
}

/** A copy that the handler can't change later, and that holds on to no part of Node's shared pool. */
function detached(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}

/** Runs the handler, and gives its response an ETag. Resolves to an entry if that is wanted and may be stored. */
export async function capture(
  ctx: Context,
  handler: Handler,
  policy: CachePolicy,
  isWanted: boolean,
): Promise<CachedResponse | undefined> {
  const { res } = ctx;
  const watched = new HandlerHeaders(res);
  const caller = (): unknown => (isWanted && !policy.shared ? ctx.state.user : undefined);
  const usesBefore = sessionUses(ctx);
  const callerBefore = caller();
  await (isWanted ? runAsGet(ctx, handler) : handler(ctx));

  const body = responseOf(ctx)._body;
  const isSentByHandler = res.headersSent || ctx.respond === false;
  if (res.statusCode !== 200 || isSentByHandler || body === undefined || body === null) return undefined;
  const isStorable = (): boolean =>
    isWanted &&
    sessionUses(ctx) === usesBefore &&
    caller() === callerBefore &&
    watched.own('set-cookie').length === 0 &&
    !watched.own('vary').includes('*') &&
    !listedIn(watched.own('cache-control')).some((directive) => /^(?:private|no-store)\b/i.test(directive));

  const keyed = policy.vary.filter((each) => typeof each === 'string');
  if (keyed.length > 0) ctx.vary(keyed.join(', '));
  honourConditions(ctx);
  const [kind, content] = (await contentOf(ctx, policy.maxLength, isStorable())) ?? [];
  if (!kind || content === undefined) return undefined;
  if (!res.hasHeader('etag')) res.setHeader('ETag', `"${digest(content).slice(0, 27)}"`);
  const length = Buffer.byteLength(content);
  if (length > policy.maxLength || !isStorable()) return undefined;

  const { headers, ...changes } = watched.changes();
  const varies = [...watched.own('vary'), ...(res.hasHeader('content-encoding') ? ['accept-encoding'] : [])]
    .map((name) => name.toLowerCase())
    .filter((name) => !keyed.some((each) => each.toLowerCase() === name));
  const metadata = {
    kind,
    headers: [...headers, 'Content-Length', String(length), 'X-Ravel-Cache', 'true'],
    ...changes,
    varies,
    variant: variantOf(ctx, varies),
  };
  return cachedResponseOf(metadata, typeof content === 'string' ? content : detached(content));
}
