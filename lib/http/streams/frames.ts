// The wire format of server-sent events.
import { UsageError } from '../../../decorators/usage-error';

/** One event of an event stream. */
export interface ServerSentEvent {
  /** The name that a client listens for. The default is `message`. */
  event?: string | undefined;
  /** It is sent as JSON. */
  data?: unknown;
  /** Text that is sent as it is, in place of `data`: HTML for htmx, or `[DONE]`. It may have several lines. */
  text?: string | undefined;
  /** A browser sends the last one back in `Last-Event-ID` when it reconnects. */
  id?: string | number | undefined;
}

/** Some proxies and clients pass nothing on until the body has begun. */
export const GREETING = Buffer.from(': open\n\n');
export const HEARTBEAT = Buffer.from(':\n\n');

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

/** JSON holds no line break, and each line of text gets a field of its own, so neither can forge an event. */
function dataLinesOf({ data, text }: ServerSentEvent): string[] {
  if (data !== undefined || text === undefined) return [JSON.stringify(data) ?? 'null'];
  if (typeof text !== 'string') throw badEvent('a text that is not a string. Give other values as data');
  return text.split(/\r\n|\r|\n/);
}

/** An event's bytes. */
export function frameOf(given: ServerSentEvent): Buffer {
  if (
    typeof given !== 'object' ||
    given === null ||
    !('data' in given || 'text' in given || 'event' in given)
  )
    throw badEvent('a value that is not an event. Yield { data } or { text }, with an optional event and id');
  const data = dataLinesOf(given).join('\ndata: ');
  return Buffer.from(`${lineOf('event', given.event)}${lineOf('id', given.id)}data: ${data}\n\n`);
}
