/**
 * `ctx.session`: data that lasts across one browser's requests. Declare its keys to give them types.
 *
 * @example
 * ```ts
 * import type { Context } from 'ravel';
 *
 * declare module 'ravel' {
 *   interface Session {
 *     visits?: number;
 *   }
 * }
 *
 * function countVisit(ctx: Context) {
 *   ctx.session.visits = (ctx.session.visits ?? 0) + 1;
 * }
 * ```
 */
export interface Session {
  [key: string]: unknown;
  /** Whether this request started the session. */
  readonly isNew: boolean;
  /** This session's lifetime in milliseconds, or `'session'` for as long as the browser runs. */
  maxAge: number | 'session';
  /**
   * Saves the session at once. Ravel saves a changed session before the response, so call this only if you
   * send the headers yourself.
   *
   * @example
   * ```ts
   * import type { Context } from 'ravel';
   *
   * async function download(ctx: Context) {
   *   ctx.session.hasDownloaded = true;
   *   await ctx.session.save();
   *   ctx.respond = false;
   *   ctx.res.writeHead(200).end('contents');
   * }
   * ```
   */
  save(): Promise<void>;
  /**
   * Moves the session's data to a new id, and ends the old id. `ctx.login()` does this by itself.
   *
   * @example
   * ```ts
   * import type { Context } from 'ravel';
   *
   * async function enterAdminMode(ctx: Context) {
   *   await ctx.session.regenerate();
   *   ctx.session.isAdminMode = true;
   * }
   * ```
   */
  regenerate(): Promise<void>;
  /** The session's data, as a plain object. */
  toJSON(): Record<string, unknown>;
}
