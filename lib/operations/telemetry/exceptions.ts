// Traces are read by more people than logs are, and often leave the company. So an error's text goes into a span
// only after the values that it is known to quote have been taken out.
import type { Span } from '@opentelemetry/api';
import { isError, isRavelError } from '../../core/errors';

const MAX_MESSAGE_CHARACTERS = 1024;
const MAX_CAUSES = 5;
const MAX_FRAMES = 30;
const URL_CREDENTIALS = /(?<=:\/\/)[^\s/]{1,512}@/g;

/** Whether the error is an answer to the client, such as a 404, rather than a failure of the server. */
export function isRefusal(error: unknown): boolean {
  if (isRavelError(error)) return error.code < 500;
  const { expose, status } = Object(error) as { expose?: unknown; status?: unknown };
  return expose === true && Number(status) < 500;
}

/** The name of the error's class. An app has a limited number of classes, so the name can be a label. */
export const errorTypeOf = (error: unknown): string => (isError(error) && error.constructor.name) || '_OTHER';

/** Database servers, Redis, JSON.parse and assertions repeat the offending value in their messages. */
function quotesValues(error: Error): boolean {
  const { code } = error as { code?: unknown };
  return (
    ['sqlState', 'sql', 'severity', 'errorResponse'].some((key) => key in error) ||
    ['ReplyError', 'SyntaxError', 'AssertionError'].includes(error.name) ||
    String(error.message).startsWith('A value that is no Error') ||
    /^(SQLITE_|ERR_INVALID_ARG_)/.test(String(code))
  );
}

function safeMessage(error: Error): string {
  // An error that wraps another often repeats the other's text, or the statement with its values.
  let each: unknown = error;
  for (let depth = 0; isError(each) && depth <= MAX_CAUSES; depth++, each = each.cause) {
    if (!quotesValues(each)) continue;
    const { code } = each as { code?: unknown };
    const name = typeof code === 'string' || typeof code === 'number' ? code : each.name;
    return `${name}: the text is left out, since it may quote data. The log has it.`;
  }
  return String(error.message).replace(URL_CREDENTIALS, '…@').slice(0, MAX_MESSAGE_CHARACTERS);
}

/** Adds the `exception` event of the semantic conventions. The error's other properties are left out. */
export function recordException(span: Span, error: unknown): void {
  if (!span.isRecording()) return;
  const type = errorTypeOf(error);
  if (!isError(error)) return void span.addEvent('exception', { 'exception.type': type });
  const message = safeMessage(error);
  const frames = String(error.stack)
    .replace(String(error.message), '')
    .split('\n')
    .filter((line) => /^\s+at /.test(line));
  span.addEvent('exception', {
    'exception.type': type,
    'exception.message': message,
    'exception.stacktrace': [`${type}: ${message}`, ...frames.slice(0, MAX_FRAMES)].join('\n'),
  });
}
