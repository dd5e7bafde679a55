import { ApplicationError, decorate, doc, mapping, Routes, type Context } from 'ravel';
import { JOBS_RUNTIME, type JobsRuntime } from '../runtime';
import { JOB_STATES } from '../types';
import { NOTICES, pageOf, POLICY, queryOf, type Filter, type Notice } from './page';

const PAGE_SIZE = 50;

function filterOf(ctx: Context): Filter {
  const query = new URLSearchParams(ctx.querystring);
  const read = (key: string): string | undefined => query.get(key)?.trim() || undefined;
  const wanted = read('state');
  const state = JOB_STATES.find((each) => each === wanted);
  if (wanted && !state) throw new ApplicationError.IllegalValue(`state is one of ${JOB_STATES.join(', ')}.`);
  return { state, name: read('name'), id: read('id') };
}

/** The dashboard's path, from the public path of a request which goes `depth` segments below it. It has no slash at its end. */
function pathAbove(publicPath: string, depth: number): string {
  const segments = publicPath.split('/').filter(Boolean);
  return segments
    .slice(0, segments.length - depth)
    .map((segment) => `/${segment.replaceAll('\\', '%5C')}`)
    .join('');
}

/**
 * Serves a page of counts, jobs and errors, with retry and cancel. The class that extends it must itself have
 * `@authorize`, or `@allowAnonymous` if something else guards it.
 *
 * @example
 * ```ts
 * import { authorize } from 'ravel';
 * import { JobsDashboard } from 'ravel/jobs';
 *
 * @authorize({ role: 'admin' })
 * export default class AdminJobs extends JobsDashboard {
 *   constructor() {
 *     super('/admin/jobs');
 *   }
 * }
 * ```
 */
export class JobsDashboard extends Routes {
  /** `GET` at the base path: the page. The query may have `state`, `name` or `id`. */
  async page(ctx: Context): Promise<string> {
    const { engine, handlers } = this.#runtime;
    const filter = filterOf(ctx);
    const { state, name, id } = filter;
    const counts = await engine.queue.boundedCounts(name);
    const jobs = id
      ? [(await engine.queue.get(id)) ?? []].flat()
      : await engine.queue.list({ state, name, limit: PAGE_SIZE + 1 });
    ctx.type = 'html';
    ctx.set({
      'Cache-Control': 'no-store',
      'Content-Security-Policy': POLICY,
      // With no referrer at all, a browser would send the page's forms with `Origin: null`.
      'Referrer-Policy': 'same-origin',
      'X-Content-Type-Options': 'nosniff',
    });
    return pageOf({
      path: pathAbove(this.#runtime.host.app.publicPath(ctx.path), 0),
      counts,
      filter,
      jobs: jobs.slice(0, PAGE_SIZE),
      hasMore: jobs.length > PAGE_SIZE,
      names: handlers.all.map((handler) => handler.name),
      notice: (Object.keys(NOTICES) as Notice[]).find((each) => each === ctx.query.notice),
    });
  }

  /** `POST` at `:id/retry`. It redirects to the page. */
  retry(ctx: Context): Promise<void> {
    return this.#act(ctx, 'retry', 'retried');
  }

  /** `POST` at `:id/cancel`. It redirects to the page. */
  cancel(ctx: Context): Promise<void> {
    return this.#act(ctx, 'cancel', 'cancelled');
  }

  get #runtime(): JobsRuntime {
    return this.app.resolve(JOBS_RUNTIME);
  }

  async #act(ctx: Context, action: 'retry' | 'cancel', notice: Notice): Promise<void> {
    // A session's cookie has this check anyway. A proxy's sign-in or an internal network has none.
    this.#runtime.host.refuseCrossSite(ctx);
    const filter = filterOf(ctx);
    const isChanged = await this.#runtime.engine.queue[action](String(ctx.params.id));
    ctx.status = 303;
    ctx.redirect(
      (pathAbove(this.#runtime.host.app.publicPath(ctx.path), 2) || '/') +
        queryOf({ ...filter, notice: isChanged ? notice : 'unchanged' }),
    );
  }
}

decorate(JobsDashboard, [doc({ hidden: true })], {
  page: [mapping('GET', '/')],
  retry: [mapping('POST', ':id/retry')],
  cancel: [mapping('POST', ':id/cancel')],
});
