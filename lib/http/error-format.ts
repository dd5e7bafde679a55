// Lets an app give error responses a format of its own.
import type { OutgoingHttpHeaders } from 'node:http';
import type { Context } from '../../decorators/context';
import { isJsonBody, serialise } from './body-kinds';
import type { Problem } from './problem';
import { responseOf } from './response';

/** Changes the error response on `ctx`. It may be async. */
export type ErrorFormatter = (problem: Problem, ctx: Context) => unknown;

function restore(ctx: Context, status: number, headers: OutgoingHttpHeaders, body: unknown): void {
  const { res } = ctx;
  Object.assign(ctx, { respond: true, status, body });
  for (const name of res.getHeaderNames()) res.removeHeader(name);
  for (const [name, value] of Object.entries(headers)) res.setHeader(name, value ?? '');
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
  const { status, body, res } = ctx;
  const headers = structuredClone(res.getHeaders());
  try {
    await applyFormatters(ctx, problem, formatters);
  } catch (error) {
    onFailure(error);
    if (!res.headersSent) restore(ctx, status, headers, body);
  }
}
