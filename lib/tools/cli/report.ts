import path from 'node:path';
import { inspect } from 'node:util';
import { messageOf } from '../../core/errors';
import { OWN_FOLDER } from './own-package';
import { count, note, paint } from './terminal';

const FRAME = /^\s+at (?:async )?(?:.*? \()?((?:file:|\/|[A-Za-z]:\\).*:\d+:\d+)\)?$/gm;

/** The line of the app's own code that threw. It is shown in place of the whole stack. */
function originOf(error: unknown): string | undefined {
  const { cause, stack } = Object(error) as Partial<Error>;
  const places = [...String((Object(cause) as Partial<Error>).stack ?? stack).matchAll(FRAME)];
  const ours = ['dist', 'lib', 'decorators', 'providers'].map((each) =>
    path.join(OWN_FOLDER, each, path.sep),
  );
  return places
    .map(([, place = '']) => place)
    .find((place) => !place.includes('node_modules') && !ours.some((folder) => place.startsWith(folder)));
}

/** The error's message, followed by its cause's unless the message already includes that. */
function fullMessage(error: unknown): string {
  const { cause, reason } = Object(error) as { cause?: unknown; reason?: unknown };
  // A refused connection to a host with several addresses has no message of its own.
  const own = (thrown: unknown): string =>
    messageOf(thrown) ||
    (((thrown as AggregateError).errors as unknown[] | undefined) ?? []).map(messageOf).join('; ');
  return cause && !reason ? `${own(error)} Cause: ${own(cause)}` : own(error);
}

function explain(error: unknown): string {
  const { reason } = Object(error) as { reason?: unknown };
  const origin = originOf(error);
  const lines = [`${paint('red', 'error:', process.stderr)} ${fullMessage(error)}`];
  if (origin) lines.push(paint('dim', `       at ${origin}`, process.stderr));
  if (typeof reason === 'string') lines.push(paint('dim', `       ${reason}`, process.stderr));
  return lines.join('\n');
}

/** Shows a failure as its message, or as several when it gathers the faults of an app. */
export function report(failure: unknown, withStack: boolean): void {
  const { reason, errors } = Object(failure) as { reason?: unknown; errors?: unknown };
  const faults: unknown[] = reason && Array.isArray(errors) ? errors : [failure];
  note(faults.map((fault) => (withStack ? inspect(fault) : explain(fault))).join('\n\n'));
  if (faults.length > 1) note('', `The app has ${count(faults.length, 'fault')}.`);
}
