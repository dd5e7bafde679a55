import { promisify } from 'node:util';
import { jsonEncoding, markedEncoding } from '../../core/config';
import { ApplicationError, RavelError } from '../../core/errors';
import { hasTooManyKeys, MAX_KEYS } from './query';
import { tooLarge } from './read-body';

const MAX_JSON_DEPTH = 64;
const MAX_FORM_DEPTH = 8;

export type BodyKind = 'json' | 'form' | 'text';

const badBody = (message: string, cause?: unknown): RavelError =>
  new ApplicationError.IllegalValue(message, { cause });

/** How a body of this Content-Type is parsed. Nothing for those that are left alone. */
export function kindOf(contentType: string | undefined): BodyKind | undefined {
  if (contentType === 'application/json') return 'json';
  const type = contentType?.split(';', 1)[0]?.trim().toLowerCase() ?? '';
  if (/^application\/(?:[^/]+\+json|json|csp-report)$/.test(type)) return 'json';
  if (type === 'application/x-www-form-urlencoded') return 'form';
  return type === 'text/plain' ? 'text' : undefined;
}

/** Decompresses a body, stopping as soon as it passes the limit. */
export async function inflate(bytes: Buffer, contentEncoding: string, limit: number): Promise<Buffer> {
  const zlib = require('node:zlib') as typeof import('node:zlib');
  const encoding = contentEncoding.trim().toLowerCase();
  if (encoding === 'identity' || bytes.length === 0) return bytes;
  const isZlib = ['gzip', 'x-gzip', 'deflate'].includes(encoding);
  if (!isZlib && encoding !== 'br')
    throw new RavelError('The Content-Encoding must be gzip, deflate or br.', 415);
  try {
    const unpack = isZlib ? promisify(zlib.unzip) : promisify(zlib.brotliDecompress);
    return await unpack(bytes, { maxOutputLength: limit });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(limit);
    throw badBody(`The body is not valid ${encoding}.`, cause);
  }
}

export function charsetOf(contentType: string): string | undefined {
  return contentType.includes(';') ? /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(contentType)?.[1] : undefined;
}

/** Decodes strictly. `subject` begins the error's message. */
export function decodeAs(encoding: string, bytes: Uint8Array, subject = 'The body'): string {
  let decoder;
  try {
    decoder = new TextDecoder(encoding, { fatal: true });
  } catch (cause) {
    throw new RavelError('The charset in Content-Type is not supported. Send UTF-8.', 415, { cause });
  }
  try {
    // Outside streaming mode, Node 20 and 22 read windows-1252 as Latin-1, and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (cause) {
    throw badBody(
      `${subject} is not valid ${decoder.encoding}. Send UTF-8, or name the charset in Content-Type.`,
      cause,
    );
  }
}

/** A body's text. A byte-order mark outranks the declared charset, and is dropped. */
export function decode(bytes: Buffer, kind: BodyKind, charset: string | undefined, subject?: string): string {
  const encoding = (kind === 'json' ? jsonEncoding(bytes) : markedEncoding(bytes)) ?? charset;
  const text = encoding === undefined ? bytes.toString() : undefined;
  // `toString` puts U+FFFD in the place of bytes that aren't UTF-8, so text without it needs no stricter check.
  return text === undefined || text.includes('\ufffd') ? decodeAs(encoding ?? 'utf-8', bytes, subject) : text;
}

function nestsTooDeep(json: string): boolean {
  let depth = 0;
  let isInString = false;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (isInString) {
      if (char === '\\') at++;
      else if (char === '"') isInString = false;
    } else if (char === '"') isInString = true;
    else if (char === '}' || char === ']') depth--;
    else if (char === '{' || char === '[') depth++;
    if (depth > MAX_JSON_DEPTH) return true;
  }
  return false;
}

function hasProtoKey(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return Object.hasOwn(value, '__proto__') || Object.values(value).some(hasProtoKey);
}

export function parseJson(text: string, subject = 'The body'): unknown {
  if (text.length > MAX_JSON_DEPTH && nestsTooDeep(text))
    throw badBody(`${subject} nests deeper than ${MAX_JSON_DEPTH} levels.`);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    if (text.trim() === '') return {};
    throw badBody(`${subject} is not valid JSON: ${(cause as Error).message}`, cause);
  }
  // The key can only be there if the text has it, plainly or behind an escape.
  const isSuspect = text.includes('__proto__') || text.includes('\\u00');
  if (isSuspect && hasProtoKey(value)) throw badBody(`${subject} has a __proto__ key.`);
  return value;
}

/** Refuses a form's key that would reach a prototype once it is nested. */
export function checkFormKey(key: string): void {
  if (/(?:^|[[.])__proto__(?:$|[[\].])/.test(key)) throw badBody('The body has a __proto__ key.');
}

function parseForm(text: string, charset: string | undefined): unknown {
  if (hasTooManyKeys(text)) throw badBody(`The form has over ${MAX_KEYS} keys.`);
  const qs = require('qs') as typeof import('qs');
  const unescapeRun = (run: string): string =>
    decodeAs(charset ?? 'utf-8', Buffer.from(run.replaceAll('%', ''), 'hex'));
  const decoder = (part: string, _decode: unknown, _charset: string, role: 'key' | 'value'): string => {
    if (/%(?![\da-f]{2})/i.test(part)) throw badBody('The form has a broken % escape.');
    const decoded = part.replaceAll('+', ' ').replace(/(?:%[\da-f]{2})+/gi, unescapeRun);
    if (role === 'key') checkFormKey(decoded);
    return decoded;
  };
  try {
    // The defaults would drop keys such as `valueOf` and turn long lists into objects, both silently.
    return qs.parse(text, {
      decoder,
      allowDots: true,
      allowPrototypes: true,
      depth: MAX_FORM_DEPTH,
      strictDepth: true,
      arrayLimit: MAX_KEYS,
      parameterLimit: MAX_KEYS,
    });
  } catch (cause) {
    throw cause instanceof RangeError
      ? badBody(`The form nests deeper than ${MAX_FORM_DEPTH} levels.`, cause)
      : cause;
  }
}

export function parse(text: string, kind: BodyKind, charset: string | undefined): unknown {
  if (kind === 'text') return text;
  return kind === 'json' ? parseJson(text) : parseForm(text, charset);
}
