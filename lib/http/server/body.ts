import { BODY } from '../../../decorators/body';
import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { limitingBody } from './body-limit';
import { bufferedBodiesOf } from './buffered-bodies';
import type { HttpNeeds } from './needs';
import type { Handler } from './handler';
import { charsetOf, decode, inflate, kindOf, parse } from './parse-body';
import { hasNoBody, peekBody, tooLarge } from './read-body';
import type { Route } from './route';

/** A small compressed body may take far more memory than its own size, so its inflated bytes count too. */
async function inflateCounted(ctx: Context, sent: Buffer, encoding: string, limit: number): Promise<Buffer> {
  const bytes = await inflate(sent, encoding, limit);
  const bodies = bufferedBodiesOf(ctx);
  if (bytes !== sent && !bodies.hold(ctx, bytes.length)) throw bodies.refusal();
  return bytes;
}

/** Parses a JSON, form or text body into `ctx.request.body`, and then goes on to `next`. */
export function readingBody(limit: number, next: Handler): Handler {
  return (ctx: Context) => {
    const { req, request } = ctx;
    // Middleware further out has parsed the body, or has begun to read the stream.
    if (request.body !== undefined || req.readableDidRead || req.readableEnded) return next(ctx);
    const {
      'content-type': type = '',
      'content-length': declared,
      'content-encoding': encoding,
    } = req.headers;
    const kind = kindOf(type);
    const length = declared === undefined ? undefined : Number(declared);
    if (hasNoBody(req, length)) {
      request.body = kind === 'text' ? '' : {};
      request.rawBody = '';
      return next(ctx);
    }
    if (!kind) return next(ctx);
    if (length !== undefined && length > limit) throw tooLarge(limit);

    const sent = peekBody(ctx, length, limit);
    return (encoding ? sent.then((bytes) => inflateCounted(ctx, bytes, encoding, limit)) : sent).then(
      (bytes) => {
        const charset = charsetOf(type);
        const text = decode(bytes, kind, charset);
        request.body = parse(text, kind, charset);
        request.rawBody = text;
        return next(ctx);
      },
    );
  };
}

/** A route's body limit in bytes, or nothing when it reads no body. */
export function bodyLimitOf(route: Route, { parameters }: HttpNeeds): number | undefined {
  const options = lastOf(BODY, route.decorations);
  if (options === false || route.verb === 'GET') return undefined;
  return options?.limit ?? parameters.get<number>('body limit');
}

/** The step that reads a route's body. */
export function bodyStep(route: Route, next: Handler, needs: HttpNeeds): Handler {
  const limit = bodyLimitOf(route, needs);
  if (limit === undefined) return next;
  // The default limit covers only the types that Ravel parses, so that uploads need no setting.
  return lastOf(BODY, route.decorations)
    ? limitingBody(limit, readingBody(limit, next))
    : readingBody(limit, next);
}
