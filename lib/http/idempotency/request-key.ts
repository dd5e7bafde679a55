import type { IdempotencyPolicy } from '../../../decorators/idempotent';
import { ApplicationError, RavelError } from '../../core/errors';

export const MAX_KEY_LENGTH = 255;

/** A string as Structured Fields (RFC 8941) write it: in double quotes, with `\"` and `\\` as the only escapes. */
const STRING = /"((?:[^"\\]|\\["\\])*)"/.source;
/** Such a string may be followed by parameters, as in `"key";v=1`. None is defined for this header, so all are ignored. */
const PARAMETER = `; *[a-z*][a-z0-9_.*-]*(?:=(?:%?${STRING}|[^\\s",;]+))?`;
const QUOTED = new RegExp(`^${STRING}(?:${PARAMETER})*$`);

/** What messages for clients call the key. */
export const keyNameOf = ({ key }: IdempotencyPolicy): string =>
  key ? 'idempotency key' : 'Idempotency-Key';

/** Reads the value of an `Idempotency-Key` header. It throws a 400 for one that is malformed. */
export function parseKey(header: string): string {
  const key = header.startsWith('"') ? QUOTED.exec(header)?.[1]?.replace(/\\(.)/g, '$1') : header;
  if (key && key.length <= MAX_KEY_LENGTH) return key;
  throw new ApplicationError.IllegalValue(
    `The Idempotency-Key header must hold one key of 1 to ${MAX_KEY_LENGTH} characters, such as a UUID.`,
  );
}

/** Checks what the `key` option gave. That is usually a client's input, so a bad one is a 400. */
export function checkKey(given: unknown): string | undefined {
  // `ctx.get()` gives '' for a missing header.
  if (given === undefined || given === null || given === '') return undefined;
  const key = Number.isSafeInteger(given) ? (given as number).toString() : given;
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH) return key;
  throw new ApplicationError.IllegalValue(
    `The idempotency key must be text of 1 to ${MAX_KEY_LENGTH} characters, such as a UUID.`,
  );
}

export function missingKey(policy: IdempotencyPolicy): RavelError {
  const what = policy.key ? 'idempotency key' : 'Idempotency-Key header';
  return new ApplicationError.IllegalValue(`This request needs an ${what}, such as a UUID.`);
}

export function reusedKey(policy: IdempotencyPolicy): RavelError {
  const text = `This ${keyNameOf(policy)} was used for another path, query or body. Use a new key.`;
  return new RavelError(text, 422);
}
