// RealWorld's errors have the form { "errors": { "email": ["can't be blank"] } }.
import { RavelError, type Context, type Problem } from 'ravel';

/** An error about one thing, as in `new ApiError(404, 'article', 'not found')`. */
export class ApiError extends RavelError {
  constructor(
    status: number,
    readonly subject: string,
    message: string,
  ) {
    super(message, status);
  }
}

function messagesOf({ status, detail, errors, cause }: Problem, ctx: Context): [string, string][] {
  if (cause instanceof ApiError) return [[cause.subject, detail]];
  if (status === 401) return [['token', ctx.get('Authorization') ? 'is invalid' : 'is missing']];
  if (!errors?.length) return [['body', detail]];
  // A path such as `user.email` is reported as `email`.
  return errors.map(({ path, message }) => [
    path.split('.')[1] ?? (path || 'body'),
    status === 409 ? 'has already been taken' : message,
  ]);
}

export function formatError(problem: Problem, ctx: Context) {
  const errors: Record<string, string[]> = {};
  for (const [subject, message] of messagesOf(problem, ctx)) (errors[subject] ??= []).push(message);
  if (problem.status === 400) ctx.status = 422;
  ctx.body = { errors };
}
