// Hashes what a request asks for, to tell a retry from another request that reuses its key.
import { createHash, type Hash } from 'node:crypto';
import type { Context } from '../../decorators/context';
import { isBlob } from '../http/body-kinds';
import { hasNoBody, peekBody, tooLarge } from '../http/read-body';

/** Adds a parsed body. Files count by their name, type and bytes. */
async function addParsed(hash: Hash, body: unknown): Promise<void> {
  const files: Blob[] = [];
  const text = JSON.stringify(body, (_, value: unknown) => {
    if (typeof value === 'bigint') return `${value}n`;
    if (!isBlob(value)) return value;
    files.push(value);
    return [(value as File).name, value.type, value.size];
  }) as string | undefined;
  hash.update(text ?? '');
  for (const file of files) for await (const chunk of file.stream()) hash.update(chunk as Uint8Array);
}

/** Adds a body that nothing has parsed, and leaves it in the stream for the route to read. */
async function addUnparsed(hash: Hash, { req }: Context, limit: number): Promise<void> {
  const { 'content-length': declared, 'content-type': type = '' } = req.headers;
  const length = declared === undefined ? undefined : Number(declared);
  if (hasNoBody(req, length)) return;
  if (length !== undefined && length > limit) throw tooLarge(limit);
  const bytes = await peekBody(req, length, limit);
  // Clients choose a new multipart boundary each time that they send a form.
  const boundary = /^multipart\/.*;\s*boundary="?([^";]+)/i.exec(type)?.[1];
  if (boundary) hash.update(bytes.toString('latin1').replaceAll(`--${boundary}`, '--'), 'latin1');
  else hash.update(bytes);
}

/** A hash of the method, the path, the query and the body. An unparsed body over `limit` bytes is a 413. */
export async function fingerprintOf(ctx: Context, limit: number): Promise<string> {
  const { req, request } = ctx;
  const hash = createHash('sha256').update(`${ctx.method} ${ctx.originalUrl}\n`);
  const isUnread = !req.readableDidRead && !req.readableEnded;
  if (request.rawBody !== undefined) hash.update(request.rawBody);
  else if (isUnread) await addUnparsed(hash, ctx, limit);
  else await addParsed(hash, request.body);
  return hash.digest('hex');
}
