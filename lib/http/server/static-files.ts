import fs from 'node:fs';
import path from 'node:path';
import type { Context } from '../../../decorators/context';
import { asFolder } from '../../core/config';
import { RavelError } from '../../core/errors';
import { isRead, type Handler } from './handler';
import { unsatisfiableRange } from './range';
import { decodedPath, pathOf } from './router';

const LISTING_LIFETIME = 1000;
const DAY = 24 * 60 * 60 * 1000;

/** Answers with a file below the root, with ETag and Range. Resolves to false when there is none. */
export async function sendFile(ctx: Context, root: string, file: string, maxAge = 0): Promise<boolean> {
  const { send, mime } = require('@fastify/send') as typeof import('@fastify/send');
  // Only `.well-known` itself may begin with a dot, and no name below it.
  const isWellKnown = /^\/\.well-known\/[^.]/.test(file) && !/\/(\.|%2e)/i.test(file.slice(2));
  const dotfiles = isWellKnown ? 'allow' : 'ignore';
  let result = await send(ctx.req, file, { root, maxAge, dotfiles });
  if (result.type === 'directory')
    result = await send(ctx.req, `${file.replace(/\/$/, '')}/index.html`, { root, maxAge });
  const { statusCode: status, headers } = result;
  if (result.type === 'error' && status >= 500) throw result.metadata.error;
  if (status === 412) throw new RavelError(undefined, status);
  if (status === 416) throw unsatisfiableRange(headers['Content-Range']);
  if (result.type !== 'file') return false;
  ctx.status = status;
  if (status === 304) {
    // These two headers aren't sent. They tell compression what the 200 would have been.
    ctx.set('Content-Type', mime.getType(result.metadata.path) ?? 'application/octet-stream');
    ctx.length = result.metadata.stat.size;
  } else ctx.body = result.stream;
  ctx.set(headers);
  return true;
}

/** The layer that serves `/favicon.ico` from a file. */
export function faviconLayer(file: string, next: Handler): Handler {
  const serve = async (ctx: Context): Promise<unknown> =>
    (await sendFile(ctx, path.dirname(file), `/${encodeURIComponent(path.basename(file))}`, DAY)) ||
    next(ctx);
  return (ctx) =>
    isRead(ctx) && ctx.req.url?.startsWith('/favicon.ico') && pathOf(ctx) === '/favicon.ico'
      ? serve(ctx)
      : next(ctx);
}

/**
 * Serves a folder. A file goes before a route of the same path, but the disk is asked first only for
 * paths that start with a name in the folder's listing, so that other routes pay no system call.
 */
export class StaticFiles {
  readonly #root: string;
  readonly #tried = new WeakSet<Context>();
  #names: Set<string>;
  #listedAt = Date.now();

  constructor(root: string) {
    this.#root = root;
    this.#names = new Set(asFolder(root) ? fs.readdirSync(root) : []);
  }

  /** The layer that serves listed files before any route is tried. */
  layer(next: Handler): Handler {
    return (ctx) => (isRead(ctx) && this.#isListed(pathOf(ctx)) ? this.#serve(ctx, next) : next(ctx));
  }

  /** Looks on the disk for a request that no route took, since its file may be newer than the listing. */
  fallback(next: Handler): Handler {
    return (ctx) => (isRead(ctx) && !this.#tried.has(ctx) ? this.#serve(ctx, next) : next(ctx));
  }

  async #serve(ctx: Context, next: Handler): Promise<void> {
    this.#tried.add(ctx);
    if (!(await sendFile(ctx, this.#root, pathOf(ctx)))) await next(ctx);
  }

  #isListed(urlPath: string): boolean {
    const now = Date.now();
    if (now - this.#listedAt > LISTING_LIFETIME) {
      this.#listedAt = now;
      fs.readdir(this.#root, (error, names) => (this.#names = new Set(error ? [] : names)));
    }
    const slash = urlPath.indexOf('/', 1);
    const first = slash < 0 ? urlPath.slice(1) : urlPath.slice(1, slash);
    return this.#names.has(first.includes('%') ? decodedPath(first) : first || 'index.html');
  }
}
