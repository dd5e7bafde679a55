import { format, inspect } from 'node:util';
import { isError } from '../errors';

/** One log line, before it is laid out. */
export interface LogLine {
  time: string;
  level: string;
  name: string;
  message: string;
  requestId?: string | undefined;
  stack?: string | undefined;
  /** Further values, which the JSON format writes as extra keys. */
  fields?: Readonly<Record<string, unknown>> | undefined;
}

const MAX_CHARACTERS = 64 * 1024;
const MAX_CAUSES = 5;
// eslint-disable-next-line no-control-regex -- control characters could forge a line or drive a terminal
const CONTROL = /[\u0000-\u0008\u000a-\u001f\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

const escaped = (text: string): string =>
  text.replace(CONTROL, (c) => (c === '\n' ? '\\n' : `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`));

const bounded = (text: string): string =>
  text.length > MAX_CHARACTERS ? `${text.slice(0, MAX_CHARACTERS)}… (cut)` : text;

// An error's other properties are left out, because libraries attach passwords, tokens and row values to them.
function stackOf(error: Error, depth = 0): string {
  const heading = String(error);
  const stack = typeof error.stack === 'string' ? error.stack : heading;
  const at = stack.indexOf(error.message);
  // The message stays on one line, so that only real frames begin a line of the stack.
  const own =
    at < 0 || !error.message
      ? stack
      : stack.slice(0, at) + escaped(error.message) + stack.slice(at + error.message.length);
  const { cause } = error;
  if (cause === undefined || depth >= MAX_CAUSES) return own;
  return `${own}\nCaused by: ${isError(cause) ? stackOf(cause, depth + 1) : escaped(inspect(cause, { depth: 0 }))}`;
}

/** The message and stack of a logging call's arguments. */
export function describeParts(parts: readonly unknown[]): Pick<LogLine, 'message' | 'stack'> {
  const error = parts.find(isError);
  const message = format(...parts.map((part) => (isError(part) ? String(part) : part)));
  return { message: bounded(message), stack: error && bounded(stackOf(error)) };
}

export function jsonLine({ time, level, name, message, stack, requestId, fields }: LogLine): string {
  const own = JSON.stringify({ time, level, name, message, stack, requestId });
  const more = fields ? JSON.stringify(fields) : '{}';
  // Joining the two texts takes a fraction of the time that merging the objects would.
  return escaped(more === '{}' ? own : `${own.slice(0, -1)},${more.slice(1)}`);
}

let lastSecond = { at: NaN, text: '' };

/** The present time in ISO form. That is slow to make, so the lines of one second share all but its milliseconds. */
export function timeNow(): string {
  const now = Date.now();
  const ms = now % 1000;
  const at = now - ms;
  if (at !== lastSecond.at) lastSecond = { at, text: new Date(at).toISOString().slice(0, -'000Z'.length) };
  return `${lastSecond.text}${String(ms).padStart(3, '0')}Z`;
}

export function prettyLine({ time, level, name, message, requestId, stack }: LogLine): string {
  const source = requestId ? `${name} [${requestId}]` : name;
  const line = escaped(`${time} ${level.toUpperCase().padEnd(5)} ${source}: ${message}`);
  return [line, ...(stack?.split('\n').map((frame) => `    ${escaped(frame)}`) ?? [])].join('\n');
}
