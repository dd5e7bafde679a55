// Hashes what a request asks for, to tell a retry from another request that reuses its key.
import { createHash, type Hash } from 'node:crypto';
import type { Context } from '../../../decorators/context';
import { hasNoBody, isBlob, kindOf, peekBody, tooLarge } from '../server';
import { canonicalJson, withSortedKeys } from './canonical-json';

/** Two hashes of a request's method, path, query and body. A retry has at least one of them the same. */
export interface Fingerprint {
  /** Of the request as it was sent. Release 1.1 knows only this one, so its form must not change. */
  readonly exact: string;
  /** Of the request with its JSON keys, form fields and query parameters sorted by name. */
  readonly canonical: string;
}

type Hashes = Record<keyof Fingerprint, Hash>;

/** The sort is stable, so the values of a repeated parameter keep their order. */
function sortParameters(query: string): string {
  const nameOf = (parameter: string): string => parameter.split(/[=[]|%5B/i, 1)[0] ?? '';
  const parameters = query.split('&');
  parameters.sort((a, b) => Number(nameOf(a) > nameOf(b)) - Number(nameOf(a) < nameOf(b)));
  return parameters.join('&');
}

function withSortedQuery(url: string): string {
  const queryAt = url.indexOf('?') + 1;
  return queryAt === 0 ? url : url.slice(0, queryAt) + sortParameters(url.slice(queryAt));
}

/** A parsed body as JSON, with each other value passed through `replace`. */
function jsonOf(body: unknown, replace: (value: unknown) => unknown): string {
  const replacer = (_: string, value: unknown): unknown =>
    typeof value === 'bigint' ? `${value}n` : replace(value);
  return JSON.stringify(body, replacer) ?? '';
}

/** Release 1.1 saw a file's type without its parameters. */
const describeFile = (file: Blob): unknown[] => [(file as File).name, file.type.split(';')[0], file.size];

/** Adds a parsed body. Files count by their name, type and bytes, and are read once for both hashes. */
async function addParsed({ exact, canonical }: Hashes, body: unknown): Promise<void> {
  const files: Blob[] = [];
  const text = jsonOf(body, (value) => {
    if (!isBlob(value)) return value;
    files.push(value);
    return describeFile(value);
  });
  exact.update(text);

  const digests = new Map<Blob, string>();
  for (const file of files) {
    const ofFile = createHash('sha256');
    for await (const chunk of file.stream()) {
      exact.update(chunk as Uint8Array);
      ofFile.update(chunk as Uint8Array);
    }
    digests.set(file, ofFile.digest('hex'));
  }
  const sorted = jsonOf(body, (value) =>
    isBlob(value) ? [...describeFile(value), digests.get(value)] : withSortedKeys(value),
  );
  canonical.update(sorted);
}

/** Adds a body that nothing has parsed, and leaves it in the stream for the route to read. */
async function addUnparsed({ exact, canonical }: Hashes, ctx: Context, limit: number): Promise<void> {
  const { req } = ctx;
  const { 'content-length': declared, 'content-type': type = '' } = req.headers;
  const length = declared === undefined ? undefined : Number(declared);
  if (hasNoBody(req, length)) return;
  if (length !== undefined && length > limit) throw tooLarge(limit);
  let bytes = await peekBody(ctx, length, limit);
  // Clients choose a new multipart boundary each time that they send a form.
  const boundary = /^multipart\/.*;\s*boundary="?([^";]+)/i.exec(type)?.[1];
  if (boundary) bytes = Buffer.from(bytes.toString('latin1').replaceAll(`--${boundary}`, '--'), 'latin1');
  exact.update(bytes);
  canonical.update(bytes);
}

function canonicalText({ req }: Context, rawBody: string): string {
  const kind = kindOf(req.headers['content-type']);
  // The app's own body parser may have kept the bytes here.
  if (typeof rawBody !== 'string') return rawBody;
  if (kind === 'json') return canonicalJson(rawBody);
  return kind === 'form' ? sortParameters(rawBody) : rawBody;
}

async function addBody(hashes: Hashes, ctx: Context, limit: number): Promise<void> {
  const { req, request } = ctx;
  if (request.rawBody !== undefined) {
    hashes.exact.update(request.rawBody);
    hashes.canonical.update(canonicalText(ctx, request.rawBody));
    return;
  }
  await addParsed(hashes, request.body);
  // Some parsers set an empty body for a type that they leave unread, so a body alone doesn't show that it was read.
  const wasParsed = req.readableDidRead && request.body !== undefined;
  if (!wasParsed && !req.readableEnded && !req.readableFlowing) await addUnparsed(hashes, ctx, limit);
}

/** An unparsed body over `limit` bytes is a 413. */
export async function fingerprintOf(ctx: Context, limit: number): Promise<Fingerprint> {
  const exact = createHash('sha256').update(`${ctx.method} ${ctx.originalUrl}\n`);
  const canonical = createHash('sha256').update(`${ctx.method} ${withSortedQuery(ctx.originalUrl)}\n`);
  await addBody({ exact, canonical }, ctx, limit);
  return { exact: exact.digest('hex'), canonical: canonical.digest('hex') };
}
