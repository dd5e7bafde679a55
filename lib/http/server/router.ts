import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError, RavelError } from '../../core/errors';
import type { Handler } from './handler';
import { checkQuery } from './query';
import { readable, RouteTree, type Target } from './route-tree';
import { answerStatus } from './status';

const MAX_PATH_LENGTH = 4096;
const VERBS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];
const SLASH = 47;

/** Something that serves a verb and a path. */
export interface RouterEntry {
  readonly verb: string;
  readonly path: string;
  /** Names it in errors: `Orders.get (resources/orders.ts)`. */
  readonly where: string;
  readonly handler: Handler;
  /** Whether it serves only what no other entry does. */
  readonly givesWay?: boolean | undefined;
}

/** `ctx.path`, without parsing the whole URL where there is no need. */
export function pathOf(ctx: Context): string {
  const url = ctx.req.url ?? '';
  if (url.charCodeAt(0) !== SLASH || url.includes('#')) return absolutePathOf(ctx);
  const mark = url.indexOf('?');
  return mark < 0 ? url : url.slice(0, mark);
}

function absolutePathOf(ctx: Context): string {
  try {
    return ctx.path ?? '';
  } catch (cause) {
    throw new ApplicationError.IllegalValue('The URL is malformed.', { cause });
  }
}

/** The path with every escape undone. A broken one gets 400. */
export function decodedPath(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch (cause) {
    throw new ApplicationError.IllegalValue('The path has a broken % escape.', { cause });
  }
}

/** Hands each request to exactly one entry. */
export class Router {
  readonly #tree = new RouteTree<RouterEntry>();
  readonly #fallbacks = new RouteTree<RouterEntry>();

  add(entry: RouterEntry): void {
    const { verb, path, where, givesWay } = entry;
    let existing: RouterEntry | undefined;
    try {
      existing = (givesWay ? this.#fallbacks : this.#tree).add(verb, path, entry);
    } catch (cause) {
      const problem = (cause as Error).message;
      throw new UsageError('RAVEL_BAD_PATH', `The path '${path}' of ${where} can't be read: ${problem}.`, {
        cause,
      });
    }
    if (existing && !givesWay) {
      throw new UsageError(
        'RAVEL_DUPLICATE_ROUTE',
        `${verb} ${path} is served twice: by ${existing.where}, as ${existing.path}, and by ${where}. Change or remove one.`,
      );
    }
  }

  /** The handler that routes. `unmatched` gets the requests that no entry takes. */
  dispatcher(unmatched: Handler): Handler {
    return (ctx) => {
      const { method = 'GET', url = '' } = ctx.req;
      checkQuery(url);
      let path = pathOf(ctx);
      if (path.length > MAX_PATH_LENGTH)
        throw new RavelError(`The path is over ${MAX_PATH_LENGTH} characters.`, 414);
      const isEscaped = path.includes('%');
      if (isEscaped) {
        // This throws a 400 for a broken escape.
        decodedPath(path);
        path = readable(path);
      }
      if (path.charCodeAt(0) !== SLASH) return unmatched(ctx);
      if (path.charCodeAt(path.length - 1) === SLASH) path = path.slice(0, -1);

      const captures: string[] = [];
      const target = this.#tree.find(method, path, captures) ?? this.#fallbacks.find(method, path, captures);
      if (!target) return this.#answerUnmatched(ctx, path, unmatched);
      setMatch(ctx, target, isEscaped ? captures.map(decodedPath) : captures);
      return target.value.handler(ctx);
    };
  }

  async #answerUnmatched(ctx: Context, path: string, unmatched: Handler): Promise<void> {
    await unmatched(ctx);
    if (ctx.status !== 404 || ctx.body !== undefined || ctx.headerSent) return;
    const allowed = VERBS.filter((verb) => this.#tree.find(verb, path, []));
    const isKnown = allowed.length > 0 || this.#fallbacks.find('GET', path, []);
    if (!isKnown) return;
    answerStatus(ctx, 405);
    ctx.set('Allow', allowed.join(', '));
  }
}

function setMatch(ctx: Context, { names, value }: Target<RouterEntry>, values: readonly string[]): void {
  const params: Record<string, string> = {};
  for (let index = 0; index < names.length; index++) params[names[index] as string] = values[index] as string;
  ctx.params = params;
  // Metrics and tracing middleware written for @koa/router name a request by this.
  (ctx as Context & { _matchedRoute: string })._matchedRoute = value.path;
}
