import type { Context } from '../../decorators/context';

/** A form's parts in the order they were sent. */
export type FormEntries = readonly (readonly [name: string, value: string | File])[];

const ENTRIES = Symbol('form entries');

/** Keeps the parts as they arrived, since middleware may change `ctx.request.body` before a digest is asked for. */
export function keepEntries(ctx: Context, entries: FormEntries): void {
  Object.assign(ctx, { [ENTRIES]: entries });
}

/**
 * A SHA-256 of the form that `@multipart` read, or `undefined` if it read none. It covers the names, text and
 * files, but not the boundary, which a client chooses afresh when it sends the same form again.
 */
export async function digestOfUpload(ctx: Context): Promise<string | undefined> {
  const entries = (ctx as { [ENTRIES]?: FormEntries })[ENTRIES];
  if (!entries) return undefined;
  const hash = (require('node:crypto') as typeof import('node:crypto')).createHash('sha256');
  for (const [name, value] of entries) {
    const isText = typeof value === 'string';
    hash.update(JSON.stringify(isText ? [name, value] : [name, value.name, value.type, value.size]));
    if (!isText) for await (const chunk of value.stream()) hash.update(chunk as Uint8Array);
  }
  return hash.digest('base64url');
}
