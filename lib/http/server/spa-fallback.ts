import path from 'node:path';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { asFile } from '../../core/config';
import { isRead, type Handler } from './handler';
import type { HttpNeeds } from './needs';
import { sendFile } from './static-files';
import { hasAnswered } from './status';

/** Whether the Accept header names HTML. A script, an image and `fetch` send only a wildcard, and should get their 404. */
const wantsPage = (ctx: Context): boolean => ctx.accepts().some((type) => type.toLowerCase() === 'text/html');

/** The file that 'spa fallback' names, as a URL path below the public folder. */
export function locateSpaPage(
  { parameters, logs }: HttpNeeds,
  folder: string | undefined,
): string | undefined {
  const given = parameters.get<string | undefined>('spa fallback');
  if (!given) return undefined;
  const names = given.split(/[/\\]/).filter((name) => name && name !== '.');
  if (!folder || names.some((name) => name.startsWith('.'))) {
    throw new UsageError(
      'RAVEL_PARAMETER_INVALID',
      "'spa fallback' must name a file in the 'koa public directory', such as 'index.html'. Set both.",
    );
  }
  if (!asFile(path.join(folder, ...names)))
    logs.root.warn("The 'spa fallback' '%s' was not found in %s.", given, folder);
  return `/${names.map(encodeURIComponent).join('/')}`;
}

/** Serves a single-page app's page to a browser whose request nothing else has answered. */
export function spaFallback(folder: string, page: string, unmatched: Handler): Handler {
  return async (ctx) => {
    await unmatched(ctx);
    if (!isRead(ctx) || hasAnswered(ctx)) return;
    ctx.vary('Accept');
    if (wantsPage(ctx)) await sendFile(ctx, folder, page);
  };
}
