import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import { isJsonBody, responseOf, type Handler } from '../server';
import { hasTrait, type Endpoint } from '../../core/kernel';
import {
  andThen,
  checkOf,
  keysOf,
  placeOf,
  type Check,
  type Eventual,
  type Issue,
  type Result,
  type Schema,
} from '../schemas';
import { jsonView, withBigIntsAsText } from './json-view';

/** The most issues in the log line of one mismatch. */
const MAX_LOGGED_ISSUES = 10;

/** ArkType keeps undeclared fields unless it is told otherwise, and a response must not. */
function withUndeclaredKeysDropped(schema: Schema, route: Endpoint): Schema {
  const ark = schema as Schema & { onDeepUndeclaredKey?(action: 'delete'): Schema };
  try {
    return ark.onDeepUndeclaredKey?.('delete') ?? schema;
  } catch (cause) {
    throw new UsageError(
      'RAVEL_DECORATOR_ARGUMENT',
      `The response schema of ${route.part.where(route.member)} can't drop undeclared fields (${messageOf(cause)}). Give its union a field that tells the cases apart.`,
      { cause },
    );
  }
}

/** Checks a body. A Date that the schema refuses is offered again as the text that JSON makes of it. */
function checkBody(check: Check, body: unknown): Eventual<Result> {
  // Bytes, streams and web bodies are not JSON, so the schema sees the very object.
  if (!isJsonBody(body)) return check(body);
  const view = jsonView(body);
  return andThen(check(view), (result) => {
    if (!result.issues) return result;
    const places = new Set(result.issues.map((issue) => keysOf(issue).map(String).join('\0')));
    let isChanged = false;
    const flattened = jsonView(view, (path) => {
      const isRefused =
        places.has('') || path.some((_key, at) => places.has(path.slice(0, at + 1).join('\0')));
      isChanged ||= isRefused;
      return isRefused;
    });
    return isChanged ? check(flattened) : result;
  });
}

function mismatch(route: Endpoint, issues: readonly Issue[]): UsageError {
  const shown = Array.from({ length: Math.min(issues.length, MAX_LOGGED_ISSUES) }, (_, index) => {
    const issue = issues[index] as Issue;
    return `${placeOf(issue) || 'the body'}: ${issue.message.slice(0, 200)}`;
  });
  const rest = issues.length > MAX_LOGGED_ISSUES ? `; and ${issues.length - MAX_LOGGED_ISSUES} more` : '';
  return new UsageError(
    'RAVEL_RESPONSE_MISMATCH',
    `The response of ${route.part.where(route.member)} does not match its schema (${shown.join('; ')}${rest}). Change the handler or the schema.`,
  );
}

function replaceBody(ctx: Context, body: unknown): void {
  const response = responseOf(ctx);
  if (body === response._body) return;
  const isJson = isJsonBody(body);
  const wasJson = isJsonBody(response._body);
  // The headers are the same for any JSON, and the setter would leave the fast path.
  if (isJson && wasJson) response._body = body;
  else {
    if (isJson !== wasJson) ctx.remove('Content-Type');
    ctx.body = body;
  }
}

/** Runs after the handler. Only the body of a 2xx response is checked. */
export function responseChecker(route: Endpoint, schema: Schema): Handler {
  const check = checkOf(withUndeclaredKeysDropped(schema, route));
  if (!hasTrait(route, 'response')) {
    return (invocation) =>
      andThen(checkBody(check, invocation.body), (result) => {
        if (result.issues) throw mismatch(route, result.issues);
        invocation.body = result.value;
      });
  }
  return (ctx) => {
    const { raw, _body: body } = responseOf(ctx);
    const isSuccess = raw.statusCode >= 200 && raw.statusCode < 300;
    if (!isSuccess || body === undefined || body === null || raw.headersSent || ctx.respond === false) return;
    return andThen(checkBody(check, body), (result) => {
      if (result.issues) throw mismatch(route, result.issues);
      replaceBody(ctx, isJsonBody(result.value) ? withBigIntsAsText(result.value) : result.value);
    });
  };
}
