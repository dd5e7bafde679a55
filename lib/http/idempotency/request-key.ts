import { ApplicationError } from '../../core/errors';

export const MAX_KEY_LENGTH = 255;

/** A string as Structured Fields (RFC 8941) write it: in double quotes, with `\"` and `\\` as the only escapes. */
const STRING = /"((?:[^"\\]|\\["\\])*)"/.source;
/** Such a string may be followed by parameters, as in `"key";v=1`. None is defined for this header, so all are ignored. */
const PARAMETER = `; *[a-z*][a-z0-9_.*-]*(?:=(?:%?${STRING}|[^\\s",;]+))?`;
const QUOTED = new RegExp(`^${STRING}(?:${PARAMETER})*$`);

/** Reads the value of an `Idempotency-Key` header. It throws a 400 for one that is malformed. */
export function parseKey(header: string): string {
  const key = header.startsWith('"') ? QUOTED.exec(header)?.[1]?.replace(/\\(.)/g, '$1') : header;
  if (key && key.length <= MAX_KEY_LENGTH) return key;
  throw new ApplicationError.IllegalValue(
    `The Idempotency-Key header must hold one key of 1 to ${MAX_KEY_LENGTH} characters, such as a UUID.`,
  );
}
