// Lets an app give error responses a format of its own.
import { ServerResponse, type OutgoingHttpHeaders } from 'node:http';
import type { Context } from '../../../decorators/context';
import { settlesWithin } from '../../core/kernel';
import { isJsonBody, serialise } from './body-kinds';
import type { Problem } from './problem';
import { responseOf, restoreHeaders } from './response';

/** Changes the error response on `ctx`. It may be async. */
export type ErrorFormatter = (problem: Problem, ctx: Context) => unknown;

/** The milliseconds that formatters may add to a deadline. */
const DEADLINE_GRACE = 1000;

interface Snapshot {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly body: unknown;
}

const snapshotOf = ({ status, body, res }: Context): Snapshot => ({
  status,
  headers: structuredClone(res.getHeaders()),
  body,
});

function restore(ctx: Context, { status, headers, body }: Snapshot): void {
  ctx.respond = true;
  ctx.status = status;
  ctx.body = body;
  restoreHeaders(ctx.res, headers);
}

async function applyFormatters(
  ctx: Context,
  problem: Problem,
  formatters: readonly ErrorFormatter[],
): Promise<void> {
  const response = responseOf(ctx);
  const type = String(response.get('Content-Type'));
  const isJson = type.includes('json');
  // As an object, the default body can be given more members.
  if (isJson) ctx.body = JSON.parse(ctx.body as string);
  const usual = ctx.body;
  for (const format of formatters) await format(problem, ctx);
  const { body } = ctx;
  const hasJsonBody = isJsonBody(body);
  if (hasJsonBody) serialise(body);
  // Another body is no longer problem+json. Text is never taken for HTML, since it may quote the request.
  if (isJson && body !== usual && response.get('Content-Type') === type)
    ctx.type = hasJsonBody ? 'json' : 'text';
}

/** Runs the app's formatters on the default error response. If one fails, the default is put back. */
export async function formatError(
  ctx: Context,
  problem: Problem,
  formatters: readonly ErrorFormatter[],
  onFailure: (error: unknown) => void,
): Promise<void> {
  const usual = snapshotOf(ctx);
  try {
    await applyFormatters(ctx, problem, formatters);
  } catch (error) {
    onFailure(error);
    if (!ctx.res.headersSent) restore(ctx, usual);
  }
}

/** The same `ctx`, with a response of its own that leads to no client. */
function withScratchResponse(ctx: Context): Context {
  const { response } = ctx.app.createContext(ctx.req, new ServerResponse(ctx.req));
  const scratch = Object.assign(Object.create(ctx) as Context, { response });
  Object.assign(response, { ctx: scratch });
  return scratch;
}

/**
 * Like `formatError`, for a request whose handler is still running after its deadline. That handler may change
 * `ctx` whenever a formatter waits. So the formatters work on a copy of the response, which is put on `ctx` in
 * the same tick as `send` is called.
 */
export async function formatAtDeadline(
  ctx: Context,
  problem: Problem,
  formatters: readonly ErrorFormatter[],
  onFailure: (error: unknown) => void,
  send: () => void | Promise<void>,
): Promise<void> {
  let answer = snapshotOf(ctx);
  try {
    const scratch = withScratchResponse(ctx);
    restore(scratch, answer);
    if (!(await settlesWithin(DEADLINE_GRACE, applyFormatters(scratch, problem, formatters))))
      throw new Error(`It took over ${DEADLINE_GRACE} ms after the request's deadline.`);
    if (!scratch.res.headersSent) answer = snapshotOf(scratch);
  } catch (error) {
    onFailure(error);
  }
  if (!ctx.res.headersSent) restore(ctx, answer);
  await send();
}
