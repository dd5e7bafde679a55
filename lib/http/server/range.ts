// Answers a Range request for a Blob or a File (RFC 9110, section 14). Static files have their own support.
import type { Context } from '../../../decorators/context';
import { RavelError } from '../../core/errors';
import { isBlob } from './body-kinds';
import { responseOf } from './response';

/** A server may ignore any Range. One that is malformed, or asks for several parts, gets the whole body. */
const SINGLE_RANGE = /^bytes=\s*(\d*)-(\d*)$/i;

/** Whether the client's If-Range, if it sent one, names this version of the body. A weak tag never does. */
function isSameVersion(ctx: Context): boolean {
  const known = ctx.get('If-Range');
  if (!known) return true;
  const current = ctx.response.get(known.startsWith('"') ? 'ETag' : 'Last-Modified');
  return known === current;
}

/** The 416 for a range that begins past the body's end. */
export function unsatisfiableRange(contentRange: string | undefined): RavelError {
  return Object.assign(new RavelError(undefined, 416), { headers: { 'Content-Range': contentRange } });
}

/** Cuts the body down to the range that the request asks for, if the response offers ranges. */
export function applyRange(ctx: Context): void {
  const response = responseOf(ctx);
  const { raw, _body: body } = response;
  const [, first, last] = SINGLE_RANGE.exec(ctx.get('Range')) ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return;
  if (ctx.req.method !== 'GET' || raw.statusCode !== 200 || raw.headersSent) return;
  // The cache stores a Blob as a Buffer, with its headers.
  if (!isBlob(body) && !Buffer.isBuffer(body)) return;
  const size = isBlob(body) ? body.size : body.length;
  if (size === 0 || raw.getHeader('accept-ranges') !== 'bytes' || !isSameVersion(ctx)) return;

  // With no first position, the number is the length of a suffix.
  const start = first ? Number(first) : Math.max(size - Number(last), 0);
  const end = first && last ? Math.min(Number(last) + 1, size) : size;
  if (start >= size) throw unsatisfiableRange(`bytes */${size}`);
  response.status = 206;
  response._body = isBlob(body) ? body.slice(start, end) : body.subarray(start, end);
  response.length = end - start;
  response.set('Content-Range', `bytes ${start}-${end - 1}/${size}`);
}
