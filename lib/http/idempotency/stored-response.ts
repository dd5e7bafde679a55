// A response as it is kept in the table: one line of JSON with the status and headers, and then the body's bytes.
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import {
  applyHeaders,
  isBlob,
  isEmptyStatus,
  kindOfBody,
  responseOf,
  serialise,
  type HandlerHeaders,
  type HeaderChanges,
} from '../server';

const LARGEST_BODY = 1024 * 1024;

interface Head extends HeaderChanges {
  readonly status: number;
  /** Whether the handler set the status itself. `@before` middleware may change a status that was only implied. */
  readonly isChosen: boolean;
  /** What `ctx.body` was. `null` is a body that was set to null, and `none` one that was never set. */
  readonly kind: 'none' | 'null' | 'text' | 'json' | 'bytes';
}

const unstorable = (where: string, what: string): UsageError =>
  new UsageError(
    'RAVEL_IDEMPOTENT_RESPONSE',
    `${where} can't store a response that ${what}, so the request was rolled back. Answer with a small body, such as an id that the client can fetch the rest by.`,
  );

async function bodyOf(ctx: Context, where: string): Promise<[Head['kind'], Buffer]> {
  const { _body: body, _explicitNullBody: isNull, raw } = responseOf(ctx);
  if (raw.headersSent || ctx.respond === false) throw unstorable(where, 'the handler sends by itself');
  const kind = isEmptyStatus(raw.statusCode) ? 'none' : kindOfBody(body);
  if (kind === 'none') return [isNull ? 'null' : 'none', Buffer.alloc(0)];
  if (kind === 'bytes') return [kind, body as Buffer];
  if (kind === 'text') return [kind, Buffer.from(body as string)];
  if (kind === 'json') {
    const text = serialise(body);
    // Parsed, the JSON of a Date would be taken for a text body.
    return [text.startsWith('"') || text === 'null' ? 'text' : 'json', Buffer.from(text)];
  }
  if (!isBlob(body)) throw unstorable(where, 'is a stream');
  if (body.size > LARGEST_BODY) throw unstorable(where, 'is over 1 MiB');
  return ['bytes', Buffer.from(await body.arrayBuffer())];
}

/** The response as it stands, without its cookies. It throws for a response that can't be stored. */
export async function encodeResponse(ctx: Context, headers: HandlerHeaders, where: string): Promise<Buffer> {
  const [kind, body] = await bodyOf(ctx, where);
  if (body.length > LARGEST_BODY) throw unstorable(where, 'is over 1 MiB');
  const { raw, hasChosenStatus: isChosen } = responseOf(ctx);
  const head: Head = { status: raw.statusCode, isChosen, kind, ...headers.changes() };
  return Buffer.concat([Buffer.from(`${JSON.stringify(head)}\n`), body]);
}

/** Leaves `ctx` as the handler left it the first time, so that middleware further out can't tell the difference. */
export function replayResponse(ctx: Context, stored: Buffer): void {
  const lineEnd = stored.indexOf('\n');
  const head = JSON.parse(stored.toString('utf8', 0, lineEnd)) as Head;
  const body = stored.subarray(lineEnd + 1);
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
