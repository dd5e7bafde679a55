// The wire format of server-sent events.
import { UsageError } from '../../../decorators/usage-error';

/** One event of an event stream. */
export interface ServerSentEvent {
  /** The name that a client listens for. The default is `message`. */
  event?: string | undefined;
  /** It is sent as JSON. */
  data: unknown;
  /** A browser sends the last one back in `Last-Event-ID` when it reconnects. */
  id?: string | number | undefined;
}

/** Some proxies and clients pass nothing on until the body has begun. */
export const GREETING = Buffer.from(': open\n\n');
export const HEARTBEAT = Buffer.from(':\n\n');

/** Tells a browser how many milliseconds to wait before it reconnects. */
export const retryFrame = (ms: number): Buffer => Buffer.from(`retry: ${Math.round(ms)}\n\n`);

const badEvent = (problem: string): UsageError =>
  new UsageError('RAVEL_BAD_ARGUMENT', `The source of an eventStream() yielded ${problem}.`);

function lineOf(field: 'event' | 'id', value: unknown): string {
  if (value === undefined || value === null) return '';
  if (!['string', 'number', 'bigint'].includes(typeof value))
    throw badEvent(`an ${field} that is not a string or a number`);
  const line = `${field}: ${value as string}`;
  // A line break would begin another field, and a browser ignores an id with a NUL.
  if (/[\r\n\0]/.test(line)) throw badEvent(`an ${field} with a line break or a NUL. Put such text in data`);
  return `${line}\n`;
}

/** An event's bytes. JSON holds no line break, so the data can't forge another event. */
export function frameOf(given: ServerSentEvent): Buffer {
  if (typeof given !== 'object' || given === null || !('data' in given || 'event' in given))
    throw badEvent('a value that is not an event. Yield { data }, with an optional event and id');
  const { event, data, id } = given;
  return Buffer.from(
    `${lineOf('event', event)}${lineOf('id', id)}data: ${JSON.stringify(data) ?? 'null'}\n\n`,
  );
}
