// Payloads and errors are stored as JSON in ASCII. Every database can hold that, whatever its character set.
import { inspect } from 'node:util';
import { ApplicationError } from 'ravel';
import { UsageError } from 'ravel/plugin';

const MAX_PAYLOAD_BYTES = 1024 * 1024;
const MAX_ERROR_LENGTH = 8000;

const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
const toAscii = (json: string): string => json.replace(/[\u007f-\uffff]/g, escapeUnit);

export const encode = (value: string | object): string => toAscii(JSON.stringify(value));

export const decode = (stored: string | null): unknown => (stored === null ? undefined : JSON.parse(stored));

/** Gives null for a payload that was left out. `name` is the job's, for the error. */
export function encodePayload(payload: unknown, name: string): string | null {
  if (payload === undefined) return null;
  const refusal = (problem: string, cause?: unknown): UsageError =>
    new UsageError('RAVEL_JOB_PAYLOAD', `The payload of the job '${name}' ${problem}.`, { cause });
  let json: string | undefined;
  try {
    json = JSON.stringify(payload);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message.split('\n')[0] : 'toJSON() threw';
    throw refusal(`has no JSON form (${reason}). Give it plain data`, cause);
  }
  if (json === undefined) throw refusal(`has no JSON form (it is a ${typeof payload}). Give it plain data`);
  const size = Buffer.byteLength(json);
  if (size > MAX_PAYLOAD_BYTES)
    throw refusal(
      `is ${size} bytes of JSON, and the limit is 1 MiB. Store the data, and give the job its id`,
    );
  return toAscii(json);
}

/** Whether it is the error of `@validate`, or of a Model, which lists what is wrong with the input. */
function isInvalidInput(thrown: unknown): thrown is { errors: { path: string; message: string }[] } {
  return (
    thrown instanceof ApplicationError.IllegalValue && 'errors' in thrown && Array.isArray(thrown.errors)
  );
}

function describe(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  if (isInvalidInput(thrown)) {
    const issues = thrown.errors.map(({ path, message }) => (path ? `${path}: ${message}` : message));
    return ['The payload is invalid.', ...issues].join('\n');
  }
  const text = inspect(thrown, { depth: 3, maxStringLength: 1000 });
  // A stack is taken when the error is made, so it lacks a message that was set later.
  return thrown instanceof Error && !text.includes(thrown.message) ? `${thrown.message}\n${text}` : text;
}

/** Anything that was thrown, as text of a bounded length. */
export function encodeError(thrown: unknown): string {
  let text: string;
  try {
    text = describe(thrown);
  } catch {
    text = 'The job threw a value that cannot be shown.';
  }
  const clipped = text.length > MAX_ERROR_LENGTH ? `${text.slice(0, MAX_ERROR_LENGTH - 1)}…` : text;
  // The round trip through UTF-8 replaces half of a surrogate pair.
  return encode(Buffer.from(clipped).toString().replaceAll('\0', '\ufffd'));
}
