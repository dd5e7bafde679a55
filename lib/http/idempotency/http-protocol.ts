// `@idempotent` on a route: turns an HTTP response into an answer that can be stored, and back.
import { BODY } from '../../../decorators/body';
import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import type { Endpoint } from '../../core/kernel';
import { bufferedContent, readStream } from '../content';
import {
  applyHeaders,
  HandlerHeaders,
  isBlob,
  isEmptyStatus,
  isFetchResponse,
  isWrite,
  responseOf,
  type HeaderChanges,
} from '../server';
import { fingerprintOf } from './fingerprint';
import type { StoredAnswer } from './key-row';
import type { IdempotencyNeeds } from './needs';
import { MAX_BODY_BYTES, unstorable, type Protocol } from './protocol';

/** The milliseconds for which the transaction waits for the body of a fetch Response. */
const MAX_READ_TIME = 5000;

interface Head extends HeaderChanges {
  readonly status: number;
  /** Whether the handler set the status itself. `@before` middleware may change a status that was only implied. */
  readonly isChosen: boolean;
  /** What `ctx.body` was. `null` is a body that was set to null, and `none` one that was never set. */
  readonly kind: 'none' | 'null' | 'text' | 'json' | 'bytes';
}

/** Reads a Blob, a fetch Response or a FormData. The bytes become the body, since most can be read only once. */
async function readWebBody(ctx: Context, where: string): Promise<Buffer> {
  const response = responseOf(ctx);
  const body = response._body;
  // Setting `ctx.body` has turned a FormData into a stream, which only its type tells from others.
  const hasEnd = isBlob(body) || isFetchResponse(body) || ctx.type === 'multipart/form-data';
  if (!hasEnd || ctx.type === 'text/event-stream') throw unstorable(where, 'is a stream');
  const read = await readStream(body, MAX_BODY_BYTES, MAX_READ_TIME);
  if (!Buffer.isBuffer(read)) {
    read.destroy();
    throw unstorable(where, `is over 1 MiB, or takes over ${MAX_READ_TIME / 1000} s to read`);
  }
  response._body = read;
  response.length = read.length;
  return read;
}

async function bodyOf(ctx: Context, where: string): Promise<[Head['kind'], Buffer]> {
  const { _body: body, _explicitNullBody: isNull, raw } = responseOf(ctx);
  if (raw.headersSent || ctx.respond === false) throw unstorable(where, 'the handler sends by itself');
  if (isEmptyStatus(raw.statusCode) || body === undefined || body === null)
    return [isNull ? 'null' : 'none', Buffer.alloc(0)];
  const content = bufferedContent(body);
  const [kind, data] = content ?? ['bytes', await readWebBody(ctx, where)];
  return [kind, Buffer.from(data)];
}

/** The response as it stands, without its cookies. It throws for a response that can't be stored. */
async function recordResponse(
  ctx: Context,
  headers: HandlerHeaders,
  where: string,
): Promise<StoredAnswer<Head>> {
  const [kind, body] = await bodyOf(ctx, where);
  const { raw, hasChosenStatus: isChosen } = responseOf(ctx);
  return { head: { status: raw.statusCode, isChosen, kind, ...headers.changes() }, body };
}

/** Leaves `ctx` as the handler left it the first time, so that middleware further out can't tell the difference. */
function replayResponse(ctx: Context, answer: StoredAnswer): void {
  const { head, body } = answer as StoredAnswer<Head>;
  if (head.kind === 'json') ctx.body = JSON.parse(body.toString()) as unknown;
  else if (head.kind === 'text') ctx.body = body.toString();
  else if (head.kind === 'bytes') ctx.body = body;
  else if (head.kind === 'null') ctx.body = null;
  ctx.status = head.status;
  responseOf(ctx).hasChosenStatus = head.isChosen;
  applyHeaders(ctx, head);
  ctx.set('Idempotent-Replayed', 'true');
  // A page of a trusted origin can read only the headers that are listed.
  if (ctx.res.hasHeader('Access-Control-Allow-Origin'))
    ctx.append('Access-Control-Expose-Headers', 'Idempotent-Replayed');
}

export function httpProtocol({ parameters }: IdempotencyNeeds, route: Endpoint): Protocol<Context> {
  const bodyOptions = lastOf(BODY, route.decorations) || undefined;
  const bodyLimit = bodyOptions?.limit ?? parameters.get<number>('body limit');
  const where = `@idempotent on ${route.part.where(route.member)}`;
  return {
    mayWrite: (ctx) => isWrite(ctx.method),
    header: (ctx, name) => ctx.req.headers[name]?.toString(),
    host: (ctx) => ctx.host,
    fingerprint: (ctx) => fingerprintOf(ctx, bodyLimit),
    startRecording(ctx) {
      const headers = new HandlerHeaders(ctx.res);
      return () => recordResponse(ctx, headers, where);
    },
    replay: replayResponse,
  };
}
