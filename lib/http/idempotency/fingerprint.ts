// Hashes what a request asks for, to tell a retry from another request that reuses its key.
import { createHash, type Hash } from 'node:crypto';
import type { Context } from '../../../decorators/context';
import { hasNoBody, isBlob, peekBody, tooLarge } from '../server';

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
async function addUnparsed(hash: Hash, ctx: Context, limit: number): Promise<void> {
  const { req } = ctx;
  const { 'content-length': declared, 'content-type': type = '' } = req.headers;
  const length = declared === undefined ? undefined : Number(declared);
  if (hasNoBody(req, length)) return;
  if (length !== undefined && length > limit) throw tooLarge(limit);
  const bytes = await peekBody(ctx, length, limit);
  // Clients choose a new multipart boundary each time that they send a form.
  const boundary = /^multipart\/.*;\s*boundary="?([^";]+)/i.exec(type)?.[1];
  if (boundary) hash.update(bytes.toString('latin1').replaceAll(`--${boundary}`, '--'), 'latin1');
  else hash.update(bytes);
}

/** A hash of the method, the path, the query and the body. An unparsed body over `limit` bytes is a 413. */
export async function fingerprintOf(ctx: Context, limit: number): Promise<string> {
  const { req, request } = ctx;
  const hash = createHash('sha256').update(`${ctx.method} ${ctx.originalUrl}\n`);
  if (request.rawBody !== undefined) return hash.update(request.rawBody).digest('hex');
  await addParsed(hash, request.body);
  // Some parsers set an empty body for a type that they leave unread, so a body alone doesn't show that it was read.
  const wasParsed = req.readableDidRead && request.body !== undefined;
  if (!wasParsed && !req.readableEnded && !req.readableFlowing) await addUnparsed(hash, ctx, limit);
  return hash.digest('hex');
}
